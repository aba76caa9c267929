"""Cuts recordings into stretches of time that can be decoded apart, and joins the results."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bsn_rx.estimator.align import LOOKAHEAD_FRAMES
from bsn_rx.estimator.health import HealthLosses
from bsn_rx.estimator.session import Session
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.model.observer import Observer
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import CoreFrame, Progress, Spectrum
from bsn_rx.pipeline.frontends import play

# Longer stretches waste less on their overlap, but all of a stretch's reports travel at once.
_SHORTEST_SLOTS, _LONGEST_SLOTS = 128, 768
# In the slots before its own, a stretch's detector learns where the tags are and how they count.
_LEAD_SLOTS, _TAIL_SLOTS = 32, 4


@dataclass
class Decoded:
    """What one stretch holds, in order. Its frames are numbered as its own session saw them."""

    events: list[FrameReport | Spectrum] = field(default_factory=list)
    losses: Counter[str] = field(default_factory=Counter)


def plan(site: Site, recordings: Sequence[Recording], workers: int) -> list[tuple[float, float]]:
    """Each stretch's start and end. The last is open, as matching may move frames later."""
    slot_s = site.link.slot_s
    slots = max(recording.duration_s for recording in recordings) / slot_s
    length = min(max(math.ceil(slots / workers), _SHORTEST_SLOTS), _LONGEST_SLOTS)
    starts_s = [first * slot_s for first in range(0, max(math.floor(slots), 1), length)]
    return list(zip(starts_s, [*starts_s[1:], math.inf], strict=True))


def decode(
    site: Site, recordings: Sequence[Recording], detector: str, span_s: tuple[float, float]
) -> Decoded:
    slot_s, apart = site.link.slot_s, LOOKAHEAD_FRAMES * (len(recordings) > 1)
    first_s = max(span_s[0] - (_LEAD_SLOTS + apart) * slot_s, 0.0)
    end_s = span_s[1] + (_TAIL_SLOTS + apart) * slot_s
    parts, starts_s = zip(*(each.excerpt(first_s, end_s) for each in recordings), strict=True)
    # A block's time is a whole number of slots, so the border lies between two.
    keeper = _Keeper(*(edge_s - slot_s / 2 for edge_s in span_s))
    with Session(site.for_receiver(), detector, [keeper], shared_clock=False) as session:
        keeper.session = session
        ids = [core.id for core in site.receivers]
        for _ in play(site, parts, _Delayed(session, dict(zip(ids, starts_s, strict=True)))):
            pass
    return keeper.decoded


class Joiner:
    """Hands the stretches to a session as if it had decoded them itself."""

    def __init__(self, session: Session, slot_s: float) -> None:
        self.losses: Counter[str] = Counter()
        self._session, self._slot_s = session, slot_s
        self._at_seam: dict[tuple[int, int, bytes], float] = {}

    def add(self, decoded: Decoded) -> None:
        self.losses += decoded.losses
        for event in decoded.events:
            if isinstance(event, Spectrum):
                for observer in self._session.observers:
                    observer.on_spectrum(event)
            else:
                self._session.take(self._renumbered(event))
        reports = [event for event in decoded.events if isinstance(event, FrameReport)]
        self._at_seam = {
            (each.tag, each.seq, each.payload): each.time_s
            for report in reports[-_TAIL_SLOTS:]
            for each in report.readings
        }

    def _renumbered(self, report: FrameReport) -> FrameReport:
        """Two stretches may read a packet at their seam in different blocks."""
        readings = [
            each
            for each in report.readings
            if abs(self._at_seam.get((each.tag, each.seq, each.payload), math.inf) - each.time_s)
            > self._slot_s / 8
        ]
        for reading in readings:
            reading.frame = self._session.frames
        return replace(report, frame=self._session.frames, readings=readings)


class _Keeper(Observer):
    session: Session

    def __init__(self, first_s: float, end_s: float) -> None:
        self.decoded, self._first_s, self._end_s = Decoded(), first_s, end_s
        self._health, self._earlier_losses = HealthLosses(), Counter[str]()

    def on_frame(self, report: FrameReport) -> None:
        for core, health in report.health.items():
            self._health.add(core, health)
        losses = self._health.losses + self.session.frame_losses
        if report.time_s < self._first_s:
            self._earlier_losses = losses
        elif report.time_s < self._end_s:
            self.decoded.events.append(report)
            self.decoded.losses = losses - self._earlier_losses

    def on_spectrum(self, spectrum: Spectrum) -> None:
        if self._first_s <= spectrum.time_s < self._end_s:
            self.decoded.events.append(spectrum)


class _Delayed:
    """Puts the records of excerpts back on their recordings' clocks."""

    def __init__(self, session: Session, starts_s: dict[int, float]) -> None:
        self._session, self._starts_s = session, starts_s

    def add(self, *records: CoreFrame | Progress) -> None:
        starts_s = self._starts_s
        self._session.add(*(replace(r, time_s=r.time_s + starts_s[r.core]) for r in records))

    def set_absent(self, core: int) -> None:
        self._session.set_absent(core)
