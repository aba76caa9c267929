"""Keeps exceptions out of GNU Radio's threads, where they would hang the flowgraph."""

import ctypes
import functools
import threading
from collections.abc import Callable
from typing import Any

WORK_DONE = -1
_thread = threading.local()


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
        _keep_thread_state()
        try:
            return work(block, *buffers)
        except Exception as error:
            block.faults.add(error)
            return WORK_DONE

    return wrapper


def _keep_thread_state() -> None:
    """GNU Radio makes and frees Python's state for its thread at every call into a block.

    That maps and unmaps memory, which interrupts the other processors. One more hold on the state,
    never released, keeps it for the thread's life. It does not hold the interpreter's lock.
    """
    if not hasattr(_thread, "kept"):
        _thread.kept = True
        ctypes.pythonapi.PyGILState_Ensure()
