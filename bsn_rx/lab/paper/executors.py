"""Where the sweeps run: local processes, or a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager

from bsn_rx.model.errors import BsnError, InputError

# Each worker imports the package afresh, which more of them would not pay back.
_MOST_WORKERS = 16
_SCHEDULER_WAIT_S = 10
_WORKER_WAIT_S = 10


@contextmanager
def local_processes() -> Iterator[Executor]:
    """One process for each core that this one may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Forking would copy the progress bar's thread and its locks.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(cores or 1, _MOST_WORKERS), context, _start_worker) as pool:
        try:
            yield pool
        except BrokenExecutor:
            raise BsnError("a worker process died: check that memory is not short") from None


def _start_worker() -> None:
    """Leaves Ctrl-C to the parent, and goes when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    """The workers of a running scheduler. They need this package installed."""
    try:
        import distributed
    except ImportError:
        raise InputError("--dask needs Dask: install bsn-rx with its [dask] extra") from None
    try:
        client = distributed.Client(address, timeout=_SCHEDULER_WAIT_S)
    except ValueError as error:
        raise InputError(f"--dask takes an address such as tcp://HOST:8786 ({error})") from None
    except OSError:
        raise BsnError(f"no Dask scheduler answers at {address}: start `dask scheduler`") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_S)
        except TimeoutError:
            raise BsnError(f"the cluster has no workers: start `dask worker {address}`") from None
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, distributed.KilledWorker, ImportError) as error:
            raise BsnError(
                f"the Dask cluster failed ({error!r}): check that it is up and that its workers "
                "have this version of bsn-rx"
            ) from None
