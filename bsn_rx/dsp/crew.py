"""Threads that work on one job together. Kernels run without the GIL, so they do so in parallel."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def processors() -> int:
    """How many this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Crew:
    """The calling thread and `size` - 1 helpers, which start on first use and end with the crew."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(max(1, size - 1), "bsn-decode")

    def start(self, work: Callable[[int], _Result]) -> list[Future[_Result]]:
        """Each helper calls `work` with its number, from 1. Number 0 is left for the caller."""
        return [self._pool.submit(work, member) for member in range(1, self.size)]

    def map(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """The results in order. Each member takes the next item when it is free."""
        left = enumerate(list(items))

        def work(_member: int) -> dict[int, _Result]:
            return {index: function(item) for index, item in left}

        helpers = self.start(work)
        try:
            results = work(0)
        finally:
            shares = [helper.result() for helper in helpers]
        for share in shares:
            results |= share
        return [results[index] for index in range(len(results))]
