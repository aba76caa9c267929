"""Replays that advance only as their results are asked for."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from bsn_rx.estimator.session import Session
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.model.observer import Observer
from bsn_rx.model.reports import FrameReport, Reading
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import CoreFrame
from bsn_rx.pipeline.frontends import Receiver, play

_log = logging.getLogger(__name__)


def frames(site: Site, recordings: Sequence[Recording]) -> Iterator[CoreFrame]:
    """Each core's undamaged frames in order, with the cores roughly in step."""
    found = _Frames()
    for _ in _steps(site, recordings, found):
        while found.waiting:
            yield found.waiting.popleft()
    if found.damaged:
        _log.warning("%d damaged frames were left out", found.damaged)


def readings(
    site: Site,
    recordings: Sequence[Recording],
    detector: str,
    open_session: Callable[..., Session],
    threads: int,
) -> Iterator[Reading]:
    found = _Readings()
    with open_session(
        site.for_receiver(), detector, [found], shared_clock=False, threads=threads
    ) as session:
        for _ in _steps(site, recordings, session):
            while found.waiting:
                yield found.waiting.popleft()
        summary = session.finish()
        yield from found.waiting
    for cause, count in summary.losses.items():
        _log.warning("%s: %d", cause, count)
    if not summary.readings:
        _log.warning("nothing was decoded: `replay` looks for the cause")


def _steps(site: Site, recordings: Sequence[Recording], receiver: Receiver) -> Iterator[None]:
    """On the plain loop: a flowgraph's threads would run on while the caller is away."""
    return play(site, recordings, receiver, flowgraphs=False)


class _Frames:
    def __init__(self) -> None:
        self.waiting: deque[CoreFrame] = deque()
        self.damaged = 0

    def add(self, *records: object) -> None:
        frames = [each for each in records if isinstance(each, CoreFrame)]
        self.waiting += (each for each in frames if each.vectors is not None)
        self.damaged += sum(each.vectors is None for each in frames)

    def set_absent(self, core: int) -> None:
        pass


class _Readings(Observer):
    def __init__(self) -> None:
        self.waiting: deque[Reading] = deque()

    def on_frame(self, report: FrameReport) -> None:
        self.waiting += report.readings
