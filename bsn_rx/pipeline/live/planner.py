"""A process that makes a live site's plans.

A plan is thousands of small numpy calls. On a thread they would hold Python's lock, which decoding
has to take back after every kernel.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

log = logging.getLogger(__name__)

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import work; work()"
# Frames come first, but a plan still gets a quarter of a busy processor.
_NICENESS = 5


class PlannerProcess(Executor):
    """Waits for the process to load its libraries, which would delay a run's first readings."""

    def __init__(self) -> None:
        self._courier = ThreadPoolExecutor(1, "planner")
        self._closed = False
        self._process = _start()
        self.submit(int).result()  # any job is answered only after the imports

    def submit(self, job: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if self._process.poll() is not None:
            _end(self._process)
            self._process = _start()
        return self._courier.submit(self._run, partial(job, *args, **kwargs), self._process)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Abandons a plan that is under way."""
        self._closed = True
        self._process.kill()
        self._courier.shutdown(cancel_futures=True)
        _end(self._process)

    def _run(self, job: Callable[[], Any], process: "subprocess.Popen[bytes]") -> Any:
        assert process.stdin and process.stdout
        try:
            pickle.dump(job, process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _end(process)
        if self._closed:
            return None
        log.warning(
            "the planner's process ended with status %d; this plan is made beside the decoding, "
            "which may delay readings",
            process.returncode,
        )
        # If the job itself is at fault, this raises its error where it can be reported.
        return job()


def _start() -> "subprocess.Popen[bytes]":
    # The child inherits the mask: Ctrl-C and requests for a plan are for this process to handle.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGUSR1})
    try:
        return subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _end(process: "subprocess.Popen[bytes]") -> None:
    # Leaving the context closes the pipes and waits.
    with suppress(OSError), process:
        process.kill()


def work() -> None:
    """The process's whole life. It ends when it is killed, fails, or loses its parent."""
    os.nice(_NICENESS)
    for module in "bsn_rx.estimator.control.planner", "scipy.optimize":
        import_module(module)
    while True:
        job = pickle.load(sys.stdin.buffer)
        pickle.dump(job(), sys.stdout.buffer)
        sys.stdout.buffer.flush()
