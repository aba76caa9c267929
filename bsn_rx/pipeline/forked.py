"""Runs a job in a copy of this process.

A fork needs no imports of its own and no pickled job, so it starts in milliseconds and can use
arrays, archives and a user's classes. Only the calling thread is copied. A lock that another thread
held would stay locked, so the job must keep off this process's outputs: its log comes back here.
"""

import gc
import logging
import os
import signal
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import NoReturn

from numba.core.compiler_lock import global_compiler_lock

from bsn_rx.model.errors import BsnError

_log = logging.getLogger(__name__)


class Forked:
    """The job runs until it fails, is closed, or loses this process. `name` is for errors."""

    def __init__(self, name: str, job: Callable[[], None]) -> None:
        self._name = name
        # Ctrl-C reaches both processes, and is for this one to handle.
        usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
        try:
            # The job will need this lock to load its kernels, so no other thread may have it now.
            with global_compiler_lock:
                self._line, far_end = Pipe()
                self._pid = os.fork()
                (far_end if self._pid else self._line).close()
            if not self._pid:
                _work(job, far_end)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, usual)

    def check(self) -> None:
        """Pass on what the job has logged, and raise its error if it has failed."""
        while self._line.poll():
            try:
                message = self._line.recv()
            except (EOFError, OSError):
                why = f"the process of {self._name} ended with status {self._reap()}"
                raise BsnError(why) from None
            if isinstance(message, Exception):
                raise message
            _log.log(*message)

    def close(self) -> None:
        if self._pid:
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)
            self._reap()
        with suppress(BsnError, OSError):
            self.check()
        self._line.close()

    def _reap(self) -> int | None:
        pid, self._pid = self._pid, 0
        with suppress(ChildProcessError):  # a program may leave its children to the system
            return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) if pid else None
        return None


class _Upwards(logging.Handler):
    def __init__(self, line: Connection) -> None:
        super().__init__()
        self._line = line

    def emit(self, record: logging.LogRecord) -> None:
        self.send((record.levelno, record.getMessage()))

    def send(self, message: tuple[int, str] | Exception) -> None:
        assert self.lock
        with self.lock:
            self._line.send(message)


def _work(job: Callable[[], None], line: Connection) -> NoReturn:
    """The copy's whole life. It must never return into its parent's code, or run its clean-up."""
    try:
        gc.freeze()  # the parent's garbage is not ours to finalise
        log, upwards = logging.getLogger("bsn_rx"), _Upwards(line)
        log.handlers, log.propagate = [upwards], False
        warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
        # The parent sends nothing, so the line stirs only when the parent has gone.
        threading.Thread(target=lambda: (line.poll(None), os._exit(0)), daemon=True).start()
        try:
            job()
        except Exception as error:
            upwards.send(error if isinstance(error, BsnError | OSError) else BsnError(repr(error)))
    finally:
        os._exit(1)
