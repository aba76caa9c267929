"""A replay on a Dask cluster, which runs a lost worker's stretches again by itself."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from bsn_rx.io.recordings.recording import Recording
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.site.model import Site
from bsn_rx.pipeline import stretches

_log = logging.getLogger(__name__)
_PATIENCE_S, _WAIT_S = 20, 0.1
# Results wait in the workers' memory until their turn, so only this many each are asked for.
_AHEAD = 2


def run_on_cluster(
    site: Site,
    recordings: Sequence[Recording],
    detector: str,
    workers: int | str,
    joiner: stretches.Joiner,
) -> Generator[None, None, None]:
    """`workers` is a number of local processes or a scheduler's address. Yields now and then."""
    if not _can_travel(recordings):
        raise InputError(
            "workers can share only files of plain samples, not a pipe, an archive, a MATLAB file "
            "or text: leave out --workers"
        )
    with _connect(workers) as client:
        from distributed import KilledWorker

        count = max(sum(client.nthreads().values()), 1)
        spans = deque(stretches.plan(site, recordings, count))
        _log.info("stretches of time: %d, on %d Dask workers", len(spans), count)
        running: deque[Any] = deque()
        while spans or running:
            while spans and len(running) < _AHEAD * count:
                task = site, list(recordings), detector, spans.popleft()
                running.append(client.submit(_decode, _Opaque(task), pure=False))
            while not running[0].done():
                _wait_for_a_worker(client)
                time.sleep(_WAIT_S)
                yield
            try:
                joiner.add(running.popleft().result())
            except KilledWorker:
                raise BsnError("the workers keep dying on one stretch: see their logs") from None
            yield


def _can_travel(recordings: Sequence[Recording]) -> bool:
    """Not so for pipes and archives, whose readers live in this process."""
    try:
        pickle.dumps(list(recordings))
    except (AttributeError, TypeError, pickle.PicklingError):
        return False
    return all(each.rereadable for each in recordings)


class _Opaque:
    """Keeps Dask from searching a site's thousands of tags for its own keys."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


def _decode(task: _Opaque) -> stretches.Decoded:
    return stretches.decode(*task.arguments)


@contextmanager
def _connect(workers: int | str) -> Iterator[Any]:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError('workers need Dask: run `pip install "dask[distributed]"`') from None
    with ExitStack() as stack:
        address = workers
        if isinstance(workers, int):
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster).scheduler_address
        try:
            client = stack.enter_context(Client(address, timeout=_PATIENCE_S, set_as_default=False))
        except ValueError as error:
            raise InputError(f"{address} is not a Dask scheduler's address: {error}") from None
        except OSError:
            raise BsnError(f"no Dask scheduler answers at {address}: is it running?") from None
        _wait_for_a_worker(client)
        yield client


def _wait_for_a_worker(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE_S)
    except TimeoutError:
        raise BsnError(f"the Dask scheduler has had no worker for {_PATIENCE_S} s") from None
