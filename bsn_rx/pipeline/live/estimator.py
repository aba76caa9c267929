"""The estimator of a live site: cores come and go, and commands must be in time."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from bsn_rx.estimator.session import Session
from bsn_rx.io.state import Store
from bsn_rx.io.wire.codec import End, Status
from bsn_rx.io.wire.estimator_link import EstimatorLink
from bsn_rx.model.observer import Observer
from bsn_rx.pipeline.live.clocks import Clock, HostClocks
from bsn_rx.pipeline.live.downlink import Downlink
from bsn_rx.pipeline.live.planner import PlannerProcess
from bsn_rx.radio.plan import Plan

log = logging.getLogger(__name__)

_WAIT_S = 0.05


def status_losses(status: Status) -> Counter[str]:
    return Counter(
        {
            "commands too late to transmit": status.late_commands,
            "transmit underflows": status.underflows,
            "samples not recorded": status.unrecorded_samples,
        }
    )


@dataclass(frozen=True)
class Estimating:
    """What the estimator is to do."""

    observers: Sequence[Observer]
    detector: str = "best"
    state: Path | None = None
    requested: threading.Event = field(default_factory=threading.Event)  # asks for a reallocation
    # Without one, plans take a fixed air time, as a seeded simulation needs.
    open_planner: Callable[[], Executor] | None = PlannerProcess
    threads: int | None = None  # by default, the processors that the cores leave


class LiveEstimator:
    """Feeds a session from the link, and stops waiting for a core that says nothing."""

    def __init__(
        self,
        plan: Plan,
        wire: EstimatorLink,
        task: Estimating,
        clock: Clock = time,
        threads: int = 1,
    ) -> None:
        site = plan.site
        self._wire, self._requested, self._clock = wire, task.requested, clock
        self._downlink = Downlink(plan, wire, lambda: self._clocks.want_message, clock.monotonic)
        with ExitStack() as stack:
            plans = plan.keyed and site.control.policy != "none"
            planner = (
                stack.enter_context(task.open_planner()) if plans and task.open_planner else None
            )
            session = Session(
                site.for_receiver(),
                task.detector,
                [*task.observers, self._downlink] if plan.keyed else task.observers,
                shared_clock=True,
                send=self._downlink.send if plan.keyed else None,
                lead_slots=plan.lead_slots,
                store=Store(task.state, site) if task.state else None,
                submit=planner.submit if planner else None,
                threads=threads,
            )
            self.session = stack.enter_context(session)
            self._stack = stack.pop_all()
        self._clocks: HostClocks = HostClocks(plan, session.aligner, clock)
        self._patience_s = max(0.5, 2 * site.network.delay_s + 3 * site.link.slot_s)
        self._silent_s = {core.id: 0.0 for core in site.receivers}
        self._missing: dict[int, int] = {}  # how many frames there had been when each went
        self._runs: dict[int, int] = {}
        self._earlier_runs: Counter[str] = Counter()
        self._statuses: dict[int, Status] = {}
        self._stepped_at = clock.monotonic()

    def step(self, wait_s: float = _WAIT_S) -> bool:
        """Take one record, waiting a moment for it. False if none came."""
        if self._requested.is_set():
            self._requested.clear()
            self.session.request()
        record = self._wire.receive(wait_s)
        self._note_restarts()
        if isinstance(record, End):
            log.info("core %d has stopped", record.core)
            self._lose(record.core)
        elif record is not None and record.core in self._silent_s:
            if record.core in self._missing:
                missed = self.session.frames - self._missing.pop(record.core)
                log.info("core %d is reporting; frames missed: %d", record.core, missed)
            self._silent_s[record.core] = 0.0
            self.session.add(self._clocks.correct(record))
        self._count_silence()
        return record is not None

    def finish(self) -> None:
        losses = self._earlier_runs + self._wire.losses + self._downlink.losses
        self.session.finish(sum(map(status_losses, self._statuses.values()), losses))

    def close(self) -> None:
        self._stack.close()

    def _note_restarts(self) -> None:
        if self._runs != self._wire.runs:
            for core, run in self._wire.runs.items():
                if self._runs.get(core, run) != run:
                    log.info("core %d has restarted", core)
                    self._earlier_runs += status_losses(self._statuses.pop(core, Status(core)))
                    self._clocks.lose(core)
            self._runs = dict(self._wire.runs)
        self._statuses.update(self._wire.statuses)

    def _count_silence(self) -> None:
        now = self._clock.monotonic()
        # Time that this process spent stalled says nothing about the cores.
        waited_s, self._stepped_at = min(now - self._stepped_at, 2 * _WAIT_S), now
        for core in self._silent_s.keys() - self._missing.keys():
            self._silent_s[core] += waited_s
            if self._silent_s[core] > self._patience_s:
                if core in self._runs and self.session.frames:
                    log.warning("core %d has stopped reporting; carrying on without it", core)
                self._lose(core)

    def _lose(self, core: int) -> None:
        self._wire.statuses.pop(core, None)
        if core in self._silent_s:
            self._clocks.lose(core)
            self._missing.setdefault(core, self.session.frames)
            self.session.set_absent(core)
