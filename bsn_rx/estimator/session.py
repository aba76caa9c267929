"""The estimator's side of a run, whatever feeds it."""

import logging
import math
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from threadpoolctl import threadpool_limits

from bsn_rx.estimator.align import Aligner, FrameSet
from bsn_rx.estimator.choose import make_aligner, make_estimator
from bsn_rx.estimator.control.controller import Controller
from bsn_rx.estimator.control.planner import Policy
from bsn_rx.estimator.control.planning import Submit
from bsn_rx.estimator.cuts import CutWatch
from bsn_rx.estimator.health import HealthLosses
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.estimator.storage import Storage
from bsn_rx.model.decision import Decision
from bsn_rx.model.downlink import Message
from bsn_rx.model.link import Link
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.receiver import ReceiverSite
from bsn_rx.model.streams import CoreFrame, Progress

_log = logging.getLogger(__name__)
_MOST_WARNINGS = 10
# For the summary; the log has them all.
_KEPT_DECISIONS = 10_000


class Session:
    """Takes the cores' records and drives the estimator, the controller and the observers.

    With `send`, the controller's messages go to it, at least `lead_slots` before their time;
    without, the controller only measures and recommends. Use it from one thread, as a context.
    `policy` takes the place of Max-Sum, and `redetect` revises each report: both are a user's own.
    A live run passes `submit`, to have its plans made in the background.
    The cells are decoded on up to `threads` threads, whose number does not change the results.
    """

    def __init__(
        self,
        site: ReceiverSite,
        detector: str,
        observers: Sequence[Observer],
        *,
        shared_clock: bool,
        send: Callable[[Message], object] | None = None,
        lead_slots: int = 2,
        store: Storage | None = None,
        policy: Policy | None = None,
        submit: Submit | None = None,
        redetect: Callable[[FrameSet, FrameReport], FrameReport] | None = None,
        threads: int = 1,
    ) -> None:
        self.frames = self.readings = 0
        self.observers = observers
        self._core_ids = [core.id for core in site.receivers]
        self.aligner = make_aligner(site, shared_clock)
        self._link, self._detector, self._send = site.link, detector, send
        self._statistics = Statistics(site.link.subchannels)
        self._controller = Controller(
            site,
            self._statistics,
            detector,
            transmits=send is not None,
            lead_slots=lead_slots,
            store=store,
            policy=policy,
            submit=submit,
        )
        self._estimator = make_estimator(site, detector, self._controller.placements(), threads)
        self._redetect = redetect
        self._decisions: deque[Decision] = deque(maxlen=_KEPT_DECISIONS)
        self._losses: Counter[str] = Counter()
        self._health = HealthLosses()
        self._span_s = (0.0, 0.0)
        self._due_s = math.inf, -math.inf
        self._cuts = CutWatch(site.link) if site.link.timing == "frames" else None
        self._unmatched = False
        _warn_of_harmonics(site.link)
        _warn_of_overlaps(site.link)

    def __enter__(self) -> "Session":
        # The matrices are small: BLAS threads would only take processors from the front ends.
        self._blas = threadpool_limits(1)
        return self

    def __exit__(self, *_: object) -> None:
        self._blas.restore_original_limits()
        self._controller.close()

    @property
    def reached_s(self) -> float:
        """The time at which the last frame reported ends."""
        return self._span_s[1]

    @property
    def frame_losses(self) -> Counter[str]:
        """Those noticed in matching and decoding the frames so far, by cause."""
        return self._losses + self.aligner.losses

    def add(self, *records: CoreFrame | Progress) -> None:
        """Give all that have arrived at once: one frame is then decoded as the last is reported."""
        for record in records:
            self._health.add(record.core, record.health)
            if record.spectrum:
                # Live, only the record's own time has been put on the host's clock.
                spectrum = replace(record.spectrum, time_s=record.time_s)
                for observer in self.observers:
                    observer.on_spectrum(spectrum)
            self.aligner.add(record)
        self._process()

    def take(self, report: FrameReport) -> None:
        """Pass on a frame that has been decoded, here or by another process."""
        start_s = self._span_s[0] if self.frames else report.time_s
        self._span_s = start_s, report.time_s + self._link.slot_s
        self.frames += 1
        self.readings += len(report.readings)
        self._statistics.add(report.tags)
        for observer in self.observers:
            observer.on_frame(report)
        self._tell(report, isinstance(self.aligner, Aligner) and self.aligner.unmatched)
        self._control(report)

    def set_absent(self, core: int) -> None:
        """Stop waiting for a core that has ended or gone quiet, until its next record."""
        self.aligner.stop_waiting(core)
        self._process()

    def request(self) -> None:
        """Ask for a reallocation. Safe from any thread or signal handler."""
        self._controller.request()

    def tell_progress(self, fraction: float) -> None:
        for observer in self.observers:
            observer.on_progress(fraction)

    def expect_frames(self, since_s: float, until_s: float) -> None:
        """Frames were on the air over this time, so the account counts those not found."""
        self._due_s = min(self._due_s[0], since_s), max(self._due_s[1], until_s)

    def finish(self, losses: Mapping[str, int] | None = None, *, drain: bool = True) -> Summary:
        """Tell the observers how the run ended. `losses` adds the caller's own.

        With `drain`, frames that some cores have yet to report are processed without them.
        """
        for core in self._core_ids if drain else ():
            self.set_absent(core)
        summary = Summary(
            frames=self.frames,
            readings=self.readings,
            air_time_s=self._span_s[1] - self._span_s[0],
            detector=self._detector,
            statistics=self._statistics,
            recommend=self._controller.recommend,
            decisions=list(self._decisions),
            losses=dict(self._health.losses + self.frame_losses + Counter(losses)),
            due_s=self._due_s,
        )
        for observer in self.observers:
            observer.on_end(summary)
        return summary

    def _process(self) -> None:
        for frames, report in self._estimator.reports(self.aligner.ready()):
            if self._redetect:
                report = self._redetect(frames, report)
            for warning in self._cuts.check(frames, report) if self._cuts else ():
                self._losses["frames cut short"] += 1
                if self._losses["frames cut short"] <= _MOST_WARNINGS:
                    _log.warning("%s", warning)
            self.take(report)

    def _control(self, report: FrameReport) -> None:
        messages, decisions = self._controller.observe(report)
        if self._send:
            for message in messages:
                self._send(message)
        for decision in decisions:
            _log.info("frame %d: %s: %s", decision.frame, decision.action, decision.reason)
            self._decisions.append(decision)
            for observer in self.observers:
                observer.on_decision(decision)

    def _tell(self, report: FrameReport, unmatched: bool) -> None:
        for notice in report.notices:
            _log.info("frame %d: %s", report.frame, notice)
        if unmatched and report.readings and not self._unmatched:
            self._unmatched = True
            _log.warning(
                "some recordings hold no frames in common, so those cores decode their own tags "
                "alone; recordings of one site should start within half a second of each other"
            )


def _warn_of_harmonics(link: Link) -> None:
    cycles = link.subcarriers
    clashes = [
        f"{n} × {cycles[low]} = {cycles[high]}" for low, n, high in link.harmonic_collisions()
    ]
    if clashes:
        _log.warning(
            "odd harmonics of some subcarriers land on others (%s%s); a plan whose highest "
            "subcarrier is under 3 times its lowest avoids that",
            ", ".join(clashes[:6]),
            ", ..." if len(clashes) > 6 else "",
        )


def _warn_of_overlaps(link: Link) -> None:
    """Tags are still read, as each packet names its tag, but subchannels no longer part them."""
    pairs = pairwise(sorted(link.subcarriers))
    # At the ends of the tolerance, neighbours must stay half a cycle a symbol apart.
    widest = [((high - low - 0.5) / (high + low), low, high) for low, high in pairs]
    if link.own_clocks and widest and (closest := min(widest))[0] < link.clock_tolerance:
        _log.warning(
            "`clock_ppm = %g` is too wide for these subcarriers: tags on %d and on %d can drift "
            "onto each other, and then lose packets. They allow up to %d ppm; `bsn init "
            "--clock-ppm %g` writes subcarriers that are spaced for yours",
            *(link.clock_ppm, *closest[1:], closest[0] * 1e6, link.clock_ppm),
        )
