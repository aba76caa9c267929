"""Measure, allocate, operate, watch: the loop that turns frame reports into commands."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bsn_rx.estimator.control.dispatcher import Dispatcher
from bsn_rx.estimator.control.keeper import SAVE_EVERY_S, Keeper
from bsn_rx.estimator.control.mailbox import Mailbox
from bsn_rx.estimator.control.planner import HISTORY_FRAMES, Plan, Planner, Policy, Scope
from bsn_rx.estimator.control.planning import Planning, Submit
from bsn_rx.estimator.control.sleepers import SleepersPlanner
from bsn_rx.estimator.control.survey import Measured
from bsn_rx.estimator.control.timetable import hop_messages
from bsn_rx.estimator.control.watch import Alarm, Watch
from bsn_rx.estimator.layout import UNKNOWN, Layout, Placements, carried
from bsn_rx.estimator.roster import Roster
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.estimator.storage import Storage
from bsn_rx.estimator.wording import counted
from bsn_rx.model.decision import Decision
from bsn_rx.model.downlink import Assign, Message
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.receiver import ReceiverSite

_HOP_ATTEMPTS = 3
# What a simulation allows for making and saving a plan: once, and for each steady or sleeping tag.
# `bsn bench planning` compares it with the time that a live run needs.
PLANNING_S, PLANNING_S_PER_TAG, _PLANNING_S_PER_SLEEPER = 0.05, 2e-3, 2e-5


class Controller:
    """Without `transmits` it only measures and recommends. Only `request` is thread-safe.

    With `store`, its statistics are added to `statistics` and its assignments are resumed.
    Closing the controller closes the store. A `policy` takes the place of the paper's.
    A live run passes `submit`, and `observe` then never waits for a plan or for the store.

    Steady tags, which answer every frame, are measured, watched and placed apart. Sleeping tags are
    then spread around them.
    """

    def __init__(
        self,
        site: ReceiverSite,
        statistics: Statistics,
        detector: str,
        *,
        transmits: bool,
        lead_slots: int,
        store: Storage | None = None,
        policy: Policy | None = None,
        submit: Submit | None = None,
    ) -> None:
        self._link, self._settings = site.link, site.control
        self._statistics, self._lead_slots = statistics, lead_slots
        self._detector, self._policy, self._live = detector, policy, submit is not None
        # A user's own function may be one that cannot be pickled.
        self._planning = Planning(site.link.slot_s, None if policy else submit)
        self._commands = transmits and site.control.policy != "none" and site.link.timing != "free"
        self._keeper = Keeper(
            store, statistics, f"{site.control.policy} policy, {detector} detector"
        )
        self._sleeps = np.full(1 << 16, site.sleeps(None))  # by tag id
        self._sleeps[[tag.id for tag in site.tags]] = [site.sleeps(tag) for tag in site.tags]
        self._any_sleep = bool(self._sleeps.any())
        sleepers_site, stored = self._part(site, sleeping=True)
        self._sleepers = Roster(sleepers_site, stored)
        self._spreader = SleepersPlanner(site, self._sleepers, statistics, detector, policy)
        self._mailbox = Mailbox(site.link, self._sleepers, stored)

        steady_site, stored = self._part(site, sleeping=False)
        self._roster = roster = Roster(steady_site, stored)
        self._ids = roster.ids.copy()  # as the arrays over the steady tags have them
        self._row_is_given = roster.seen.training != UNKNOWN  # by the site or by an earlier plan
        self._rows = np.zeros(0, np.int64)  # of the latest frame's tags
        assigned = np.isin(roster.ids, list(stored))
        self._antennas = np.array([core.antennas for core in site.receivers])
        self._history: deque[Measured] = deque(maxlen=HISTORY_FRAMES)
        self._dispatcher = Dispatcher(site.link, roster, assigned)
        self._watch = Watch(site, roster, assigned)
        self._everywhere = np.ones(len(site.receivers), bool)

        self._allocated = bool(stored) and self._keeper.same_basis
        # A review that waits for a full history of new frames.
        self._deferred: Alarm | None = None
        self._frames_to_wait = HISTORY_FRAMES
        if self._allocated and site.control.policy == "coordinated":
            self._deferred = Alarm("the air may have changed since the last run", self._everywhere)
        self._requested = False
        self._measurement: _Measurement | None = None
        self._slot: int | None = None
        self._reviewed_s = self._saved_s = 0.0
        self._messages: list[Message] = []
        self._decisions: list[Decision] = []

    def placements(self) -> Placements:
        """Core index, training row and subchannel by tag id, as the state file had them."""
        return dict(self._keeper.placements)

    def observe(self, report: FrameReport) -> tuple[list[Message], list[Decision]]:
        """Call once a frame, after `Statistics.add`. Returns what to send and what to log."""
        self._messages, self._decisions = [], []
        if self._any_sleep:
            report = self._take_in_sleepers(report)
        self._take_in(report)
        self._planning.poll(report)
        if self._commands and (len(self._roster) or not self._any_sleep):
            self._act(report)
        # An assignment would also end a hop.
        if self._commands and self._any_sleep and not self._measurement:
            self._direct_sleepers(report)
        self._forget_silent_strangers()
        if abs(report.time_s - self._saved_s) >= SAVE_EVERY_S:
            self._saved_s = report.time_s
            self._keeper.save(self._on_probation())
        return self._messages, self._decisions

    def request(self) -> None:
        """Ask for a new measurement and allocation. Safe from any thread or a signal handler."""
        self._requested = self._spreader.requested = True

    def recommend(self) -> dict[int, int]:
        """A subchannel for every tag, by id: the allocation in force, if we made one."""
        steady, sleepers = self._steady_plan(), self._sleepers
        current = self._mailbox.layout() if self._commands else sleepers.seen
        revise = self._settings.policy != "none" and not (
            self._commands and self._spreader.has_planned
        )
        chosen = self._spreader.job(current, np.full(len(sleepers), revise), steady)()
        ids = [*self._roster.ids.tolist(), *sleepers.ids.tolist()]
        return dict(zip(ids, [*steady.subchannels.tolist(), *chosen.tolist()], strict=True))

    def close(self) -> None:
        self._keeper.close(self._on_probation())

    def _part(self, site: ReceiverSite, *, sleeping: bool) -> tuple[ReceiverSite, Placements]:
        """The site and the stored places, of only the sleeping tags or only the others."""
        tags = tuple(tag for tag in site.tags if self._sleeps[tag.id] == sleeping)
        places = self._keeper.placements.items()
        stored = {tag: at for tag, at in places if self._sleeps[tag] == sleeping}
        return replace(site, tags=tags), stored

    def _steady_plan(self) -> Layout:
        if not len(self._roster):
            return self._roster.seen
        in_force = self._commands and self._allocated
        current = self._dispatcher.layout() if in_force else self._roster.seen
        revise = not in_force and self._settings.policy != "none"
        # The answer has no place for training rows, so it must hold with them as they are.
        scope = self._scope(self._everywhere & revise, free_rows=False)
        table = self._statistics if revise else None
        return self._job(self._planner(), current, scope, table)().layout

    def _planner(self) -> Planner:
        return Planner(self._link, self._antennas, self._detector, self._ids, self._history)

    def _job(
        self, planner: Planner, current: Layout, scope: Scope, table: Statistics | None
    ) -> Callable[[], Plan]:
        """The paper's policy needs a `table` of SINRs."""
        if table and self._settings.policy == "paper":
            sinr = table.average(self._detector, self._ids)
            return partial(planner.paper, current, scope, sinr, self._policy)
        return partial(planner.coordinated, current, scope)

    def _on_probation(self) -> np.ndarray:
        rosters = self._roster, self._sleepers
        return np.concatenate([roster.ids[roster.on_probation()] for roster in rosters])

    def _take_in_sleepers(self, report: FrameReport) -> FrameReport:
        """Returns the steady tags' part of the report."""
        sleeping = self._sleeps[report.tags.ids]
        tags = report.tags.only(sleeping)
        self._sleepers.take_in(tags, report.hopping)
        self._spreader.add(report)
        if self._commands and not report.hopping:
            self._mailbox.hear(tags.ids[tags.heard], tags.subchannels[tags.heard], report.slot)
        return report.only(~sleeping)

    def _direct_sleepers(self, report: FrameReport) -> None:
        mailbox, dispatcher, requested = self._mailbox, self._dispatcher, self._spreader.requested
        if not self._planning.busy and (reason := self._spreader.review_due(report.time_s)):
            if requested:
                mailbox.forgive()
            current, ids = mailbox.layout(), self._sleepers.ids.copy()
            # A command names the training row too, so a tag is best heard before it gets one. But
            # one that starts on a jammed subchannel never will be.
            movable = current.complete() | self._spreader.jammed
            movable &= ~mailbox.deaf & ~self._sleepers.on_probation()
            self._planning.start(
                self._spreader.job(current, movable, dispatcher.layout()),
                PLANNING_S + _PLANNING_S_PER_SLEEPER * len(ids),
                partial(self._adopt_for_sleepers, reason, ids, current.subchannels, movable),
            )
        if self._keeper.holds_commands():
            return
        free_slot = max(report.slot + self._lead_slots, dispatcher.free_slot)
        if messages := mailbox.send(report.slot, free_slot):
            dispatcher.free_slot = messages[-1].slot + 1
            self._messages += messages

    def _adopt_for_sleepers(
        self,
        reason: str,
        ids: np.ndarray,
        old: np.ndarray,
        movable: np.ndarray,
        report: FrameReport,
        new: np.ndarray,
    ) -> None:
        moved = movable & (new != old) & (self._sleepers.rows(ids) != UNKNOWN)
        if not moved.any():
            self._log(report, "keep", f"{reason}: no sleeping tag is worth moving")
            return
        self._mailbox.assign(ids[moved], new[moved])
        self._save()
        reason = f"{reason}: new places for {counted(moved.sum(), 'sleeping tag')}"
        self._log_moves(report, reason, np.transpose([ids, old, new])[moved])

    def _forget_silent_strangers(self) -> None:
        if len(gone := self._sleepers.age()):
            self._statistics.forget(gone)
            self._mailbox.forget(gone)
        if len(gone := self._roster.age()):
            self._statistics.forget(gone)
            self._follow_roster()

    def _follow_roster(self) -> None:
        """Tags have been found or forgotten."""
        sources = self._sources(self._ids)
        self._ids, self._row_is_given = (
            self._roster.ids.copy(),
            carried(self._row_is_given, sources),
        )
        self._dispatcher.follow(sources)
        self._watch.follow(sources)

    def _sources(self, ids: np.ndarray) -> np.ndarray:
        """For `carried`: where each tag of the roster is in `ids`, or UNKNOWN."""
        rows, sources = self._roster.rows(ids), np.full(len(self._roster), UNKNOWN)
        sources[rows[rows != UNKNOWN]] = np.flatnonzero(rows != UNKNOWN)
        return sources

    def _take_in(self, report: FrameReport) -> None:
        self._rows = self._roster.take_in(report.tags, report.hopping)
        if len(self._roster) > len(self._ids):
            self._follow_roster()
        self._history.append(Measured(report.tags, report.paths, report.noise))
        if self._slot is None:
            self._reviewed_s = self._saved_s = report.time_s
        elif report.slot < self._slot:
            self._dispatcher.restart_clock()
            self._mailbox.restart_clock()
            self._requested |= self._measurement is not None
            self._measurement = None
        self._slot = report.slot
        if not self._commands and report.message:
            # A recording of a controlled network: its allocation is not arbitrary.
            self._allocated |= any(isinstance(each, Assign) for each in report.message.commands)

    def _act(self, report: FrameReport) -> None:
        if cause := self._measure(report) if self._measurement else self._operate(report):
            self._review(report, cause)
        if not (self._measurement or self._keeper.holds_commands()):
            messages, reason = self._dispatcher.send(report.slot, report.slot + self._lead_slots)
            self._messages += messages
            self._log(report, "resend", reason)

    def _operate(self, report: FrameReport) -> Alarm | None:
        """Follows the tags, and returns the cause if a plan is to be made at once."""
        dispatcher = self._dispatcher
        if not report.hopping:
            dispatcher.hear(self._rows[report.tags.heard], report.slot)
            self._log(report, "confirmed", dispatcher.confirmation(report.slot))
        if self._planning.busy or dispatcher.busy(report.slot):
            return None
        if not self._allocated:
            self._start_measuring(report, "first allocation")
        elif self._requested:
            dispatcher.forgive()
            self._start_measuring(report, "an allocation was requested")
        elif not report.hopping and (alarms := self._alarms(report)):
            reason = "; ".join(alarm.reason for alarm in alarms)
            # Only the paper's policy has to hear each tag on each subchannel.
            if self._settings.policy == "coordinated":
                return Alarm(reason, np.any([alarm.cores for alarm in alarms], axis=0))
            self._start_measuring(report, reason)
        return None

    def _alarms(self, report: FrameReport) -> list[Alarm]:
        alarms = self._watch.add(report, self._dispatcher.deaf)
        if alarms:
            self._dispatcher.recall(self._watch.absent)
        if 0 < self._settings.interval_s <= report.time_s - self._reviewed_s:
            alarms.append(Alarm(f"{self._settings.interval_s:g} s have passed", self._everywhere))
        self._frames_to_wait -= 1
        if self._deferred and self._frames_to_wait <= 0:
            alarms.append(self._deferred)
        return alarms

    def _start_measuring(self, report: FrameReport, reason: str, attempt: int = 1) -> None:
        laps = math.ceil(self._settings.measure_frames / self._link.subchannels)
        slots = laps * self._link.subchannels
        start = max(report.slot + self._lead_slots, self._dispatcher.free_slot)
        self._messages += hop_messages(slots, start, self._link)
        first = self._messages[-1].slot
        self._dispatcher.free_slot = first + 1
        table = Statistics(self._link.subchannels)
        self._measurement = _Measurement(reason, first + slots - 1, attempt, table)
        self._requested = False
        self._log(report, "measure", f"{reason}: tags hop for {counted(slots, 'frame')}")

    def _measure(self, report: FrameReport) -> Alarm | None:
        """Returns the measurement's cause once it is complete."""
        measurement = self._measurement
        assert measurement
        if report.hopping:
            measurement.table.add(report.tags)
            measurement.hopped = True
        if report.slot < measurement.last_slot:
            return None
        if not measurement.hopped and measurement.attempt < _HOP_ATTEMPTS:
            self._start_measuring(report, "no core heard the hop command", measurement.attempt + 1)
            return None
        return Alarm(measurement.reason, self._everywhere)

    def _review(self, report: FrameReport, cause: Alarm) -> None:
        measurement, self._measurement = self._measurement, None
        planner, current = self._planner(), self._dispatcher.layout()
        scope = self._scope(cause.cores, free_rows=True)
        # Whatever changes from now on, the plan does not know of it, so the watch must tell.
        self._watch.restart(planner.noise(), cause.cores)
        if cause.cores.all():
            self._reviewed_s = report.time_s
        placed = scope.movable & self._roster.seen.complete()
        adopt = partial(self._adopt, cause, self._ids, placed)
        if len(self._ids):
            job = self._job(planner, current, scope, measurement.table if measurement else None)
            self._planning.start(job, PLANNING_S + PLANNING_S_PER_TAG * len(self._ids), adopt)
        else:
            adopt(report, Plan(current, "no tag is listed or has been heard"))

    def _adopt(
        self, cause: Alarm, ids: np.ndarray, placed: np.ndarray, report: FrameReport, plan: Plan
    ) -> None:
        """`plan` and `placed` are over `ids`. Tags may have been found or forgotten since."""
        sources, current = self._sources(ids), self._dispatcher.layout()
        columns = plan.layout.cores, plan.layout.training, plan.layout.subchannels
        layout = Layout(*carried(np.array(columns), sources, UNKNOWN))
        self._dispatcher.assign(layout)
        self._save()
        self._allocated = True
        if self._deferred and not (self._deferred.cores & ~cause.cores).any():
            self._deferred = None
        elif plan.in_doubt and not self._deferred:
            self._deferred = Alarm("the last review was in doubt", cause.cores)
            self._frames_to_wait = HISTORY_FRAMES

        changed = layout.differs(current) & layout.complete()
        if not changed.any():
            self._log(report, "keep", f"{cause.reason}: {plan.verdict}")
            return
        self._row_is_given |= carried(placed, sources)
        columns = self._ids, current.subchannels, layout.subchannels
        moved = np.transpose(columns)[changed]
        reason = f"{cause.reason}: {plan.verdict}; new places for {counted(changed.sum(), 'tag')}"
        self._log_moves(report, reason, moved)

    def _log_moves(self, report: FrameReport, reason: str, moved: np.ndarray) -> None:
        """Each row of `moved` has a tag, its old subchannel and its new one."""
        moves = {tag: (old, new) for tag, old, new in moved.tolist() if old != UNKNOWN}
        self._decisions.append(Decision(report.frame, report.time_s, "reallocate", reason, moves))

    def _scope(self, cores: np.ndarray, *, free_rows: bool) -> Scope:
        roster, deaf = self._roster, self._dispatcher.deaf
        homes = roster.seen.cores
        return Scope(
            movable=np.where(homes == UNKNOWN, cores.all(), cores[homes]) & ~deaf,
            deaf=deaf,
            free_row=~self._row_is_given & ~deaf & free_rows,
            present=~self._watch.absent,
            first=not self._allocated,
        )

    def _save(self) -> None:
        """Commands wait for it, so that the file does not lag behind the tags."""
        roster, layout = self._roster, self._dispatcher.layout()
        # A core that was only guessed for an unheard tag must not pass for a fact after a restart.
        known = layout.complete() & self._dispatcher.assigned & ~roster.on_probation()
        columns = roster.ids, layout.cores, layout.training, layout.subchannels
        steady = {tag: (b, m, c) for tag, b, m, c in np.transpose(columns)[known].tolist()}
        self._keeper.save(self._on_probation(), steady | self._mailbox.placements())
        if not self._live:
            # The slot of a simulation's command must not depend on the disk's speed.
            self._keeper.wait()

    def _log(self, report: FrameReport, action: str, reason: str | None) -> None:
        if reason:
            self._decisions.append(Decision(report.frame, report.time_s, action, reason))


@dataclass
class _Measurement:
    reason: str
    last_slot: int
    attempt: int
    table: Statistics  # of the frames hopped, for the paper's policy
    hopped: bool = False
