"""Keeps exceptions out of GNU Radio's threads, where they would hang the flowgraph."""

import functools
import threading
from collections.abc import Callable
from typing import Any

WORK_DONE = -1


class Faults:
    """Blocks leave their errors here for the thread that runs the flowgraph."""

    def __init__(self) -> None:
        self._errors: list[Exception] = []
        self._added = threading.Event()

    def add(self, error: Exception) -> None:
        self._errors.append(error)
        self._added.set()

    @property
    def failed(self) -> bool:
        return bool(self._errors)

    def wait(self) -> None:
        """Sleep until there is an error, and raise it."""
        self._added.wait()
        self.check()

    def check(self) -> None:
        """Raise the first error, if there was one."""
        if self._errors:
            raise self._errors[0]


def guarded(work: Callable[..., int]) -> Callable[..., int]:
    """For the work method of a block with a `faults` attribute: an error ends the stream."""

    @functools.wraps(work)
    def wrapper(block: Any, *buffers: Any) -> int:
        try:
            return work(block, *buffers)
        except Exception as error:
            block.faults.add(error)
            return WORK_DONE

    return wrapper
