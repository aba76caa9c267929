"""Compiles in a thread of its own, so that the caller can show progress and hear Ctrl-C."""

import atexit
import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from bsn_rx.model.errors import BsnError
from bsn_rx.model.interrupt import interrupted

_log = logging.getLogger(__name__)
_TELL_EVERY_S = 5.0
_QUIET_S = 2.0


class _Progress(event.Listener):
    """Numba calls this for each function that it compiles, and not for those in its cache."""

    def __init__(self) -> None:
        self.functions = self.depth = 0
        self._waited_s, self._due_s = 0.0, _QUIET_S

    def on_start(self, started: event.Event) -> None:
        self.depth += 1

    def on_end(self, ended: event.Event) -> None:
        self.functions, self.depth = self.functions + 1, self.depth - 1

    def waited(self, seconds: float, part: str) -> None:
        self._waited_s += seconds
        if self._waited_s < self._due_s:
            return
        why = "; this takes under a minute, and is kept for later runs" * (self._due_s == _QUIET_S)
        self._due_s = self._waited_s + _TELL_EVERY_S
        done = f"{self.functions} functions in {self._waited_s:.0f} s"
        _log.info("compiling the %s kernels for this machine: %s%s", part, done, why)


_progress = _Progress()
event.register("numba:compile", _progress)


def compile_aside(compile: Callable[[Any], Any], part: str, signature: Any) -> Any:
    """`compile(signature)`, which may also just load from the cache."""
    # A thread that compiles a caller of this kernel holds the lock that another would need.
    if global_compiler_lock.is_locked():
        return compile(signature)
    result: Future[Any] = Future()

    def work() -> None:
        try:
            result.set_result(compile(signature))
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    last_s = time.monotonic()
    while not wait([result], 0.1).done:
        if _progress.depth:
            if interrupted.is_set():
                atexit.register(_leave_at_once)
                raise BsnError("stopped while compiling; the next run goes on from here")
            _progress.waited(time.monotonic() - last_s, part)
        last_s = time.monotonic()
    return result.result()


def _leave_at_once() -> None:
    """The usual exit would take LLVM apart under the thread that is still in it."""
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(130)
