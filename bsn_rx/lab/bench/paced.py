"""A site too large to decode in real time, played to the live estimator in slow motion.

Simulated frames go through each core's own link, at half the rate that this machine can decode.
A link's queue would then last for seconds, so it is cut to the time that it lasts at full rate.
"""

import math
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from bsn_rx.dsp.crew import processors
from bsn_rx.estimator.session import Session
from bsn_rx.io.wire.core_link import CoreLink
from bsn_rx.io.wire.estimator_link import EstimatorLink
from bsn_rx.io.wire.sockets import QUEUE_RECORDS
from bsn_rx.lab.bench.playback import with_radios
from bsn_rx.lab.bench.scaling import listen
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.decision import Decision
from bsn_rx.model.observer import Observer
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.control import Control
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.pipeline.live.estimator import Estimating, LiveEstimator
from bsn_rx.radio.plan import plan_site

_LOOPED_FRAMES = 64
_FRAMES_AFTER_PLAN = 32


@dataclass(frozen=True)
class Outcome:
    frames: int
    dropped: int
    longest_pause_s: float  # between two frames' readings


class PacedSite:
    def __init__(self, cores: int) -> None:
        site = paper_site(cores, simulation=Simulation(sample_rate_hz=5e5))
        self._slots = [frames for frames in listen(site, _LOOPED_FRAMES) if frames]
        # Recorded tags cannot hop, so the measurement is made three times: 64 frames or more.
        self._plan = plan_site(with_radios(site, Control(measure_frames=8)))
        self.tags, self.period_s = len(site.tags), 2 * min(self._decoding_s() for _ in range(2))

    def run(self, open_planner: Callable[[], Executor]) -> Outcome:
        """Until a little after the first allocation."""
        site, follower = self._plan.site, _Follower()
        clock = _SlowClock(site.link.slot_s / self.period_s)
        # ZeroMQ frees a name only some time after its socket is closed.
        endpoint = f"inproc://bsn-{uuid.uuid4()}"
        with ExitStack() as stack:
            wire = stack.enter_context(closing(EstimatorLink(endpoint, site)))
            task = Estimating([follower], open_planner=open_planner)
            estimator = LiveEstimator(self._plan, wire, task, clock, processors())
            stack.enter_context(closing(estimator))
            links = [CoreLink(endpoint, core.id, lossless=False) for core in site.cores]
            for link in links:
                stack.callback(link.close)
            feeder = threading.Thread(target=self._feed, args=(links, follower, clock))
            feeder.start()
            try:
                while estimator.step() or feeder.is_alive():
                    pass
            finally:
                follower.frames_left = 0
                feeder.join()
        return Outcome(follower.due, follower.due - follower.whole, follower.longest_pause_s)

    def _decoding_s(self) -> float:
        site = self._plan.site.for_receiver()
        with Session(site, "best", [], shared_clock=True, threads=processors()) as session:
            began_s = time.monotonic()
            for frames in self._slots[:16]:
                session.add(*frames)
            return (time.monotonic() - began_s) / session.frames

    def _feed(self, links: list[CoreLink], follower: "_Follower", clock: "_SlowClock") -> None:
        slot_s, sent = self._plan.site.link.slot_s, 0
        room = max(2, int(QUEUE_RECORDS * slot_s / self.period_s))
        began_s, first_s = time.monotonic(), clock.time()
        while follower.frames_left > 0:
            due = follower.due
            time.sleep(max(0, began_s + due * self.period_s - time.monotonic()))
            if sent - follower.decoded < room:
                for link, frame in zip(links, self._slots[due % len(self._slots)], strict=True):
                    link.send(replace(frame, frame=due, time_s=first_s + due * slot_s))
                sent += 1
            follower.due += 1


class _SlowClock:
    def __init__(self, speed: float) -> None:
        self._speed = speed

    def monotonic(self) -> float:
        return time.monotonic() * self._speed

    time = monotonic


class _Follower(Observer):
    def __init__(self) -> None:
        self.due = self.decoded = self.whole = 0
        self.frames_left, self.longest_pause_s, self._last_s = math.inf, 0.0, math.inf

    def on_frame(self, report: FrameReport) -> None:
        now_s = time.monotonic()
        self.longest_pause_s, self._last_s = max(self.longest_pause_s, now_s - self._last_s), now_s
        self.decoded += 1
        self.whole += len(report.health) == len(report.noise)
        self.frames_left -= 1

    def on_decision(self, decision: Decision) -> None:
        if decision.action in ("reallocate", "keep"):
            self.frames_left = min(self.frames_left, _FRAMES_AFTER_PLAN)
