"""Measure, allocate, operate, watch: the loop that turns frame reports into commands."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bsn_rx.estimator.control.dispatcher import Dispatcher
from bsn_rx.estimator.control.keeper import SAVE_EVERY_S, Keeper
from bsn_rx.estimator.control.mailbox import Mailbox
from bsn_rx.estimator.control.planner import HISTORY_FRAMES, Plan, Planner, Policy, Scope
from bsn_rx.estimator.control.sleepers import SleepersPlanner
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
# Live, the air moves on while a plan is made. A fixed allowance keeps seeded runs repeatable.
_PLANNING_S_PER_TAG, _MOST_PLANNING_SLOTS = 0.5e-3, 8


class Controller:
    """Without `transmits` it only measures and recommends. Only `request` is thread-safe.

    With `store`, its statistics are added to `statistics` and its assignments are resumed.
    Closing the controller closes the store. A `policy` takes the place of the paper's.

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
    ) -> None:
        self._link, self._settings = site.link, site.control
        self._statistics, self._lead_slots = statistics, lead_slots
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
        self._heard = np.zeros(0, np.int64)  # rows, in the latest frame
        assigned = np.isin(roster.ids, list(stored))
        self._planner = Planner(site, detector, roster, policy)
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
        chosen = self._spreader.plan(current, np.full(len(sleepers), revise), steady)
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
        if revise and self._settings.policy == "paper":
            return self._planner.paper(current, scope, self._statistics).layout
        return self._planner.coordinated(current, scope).layout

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
        if reason := self._spreader.review_due(report.time_s):
            if requested:
                mailbox.forgive()
            current, ids = mailbox.layout(), self._sleepers.ids
            # A command names the training row too, so a tag must be placed before it gets one.
            movable = current.complete() & ~mailbox.deaf & ~self._sleepers.on_probation()
            chosen = self._spreader.plan(current, movable, dispatcher.layout())
            moved = movable & (chosen != current.subchannels)
            mailbox.assign(ids[moved], chosen[moved])
            moves = np.transpose([ids, current.subchannels, chosen])[moved].tolist()
            if moves:
                self._save()
                self._log_moves(
                    report, f"{reason}: new places for {counted(len(moves), 'sleeping tag')}", moves
                )
            else:
                self._log(report, "keep", f"{reason}: no sleeping tag is worth moving")
        free_slot = max(report.slot + self._lead_slots, dispatcher.free_slot)
        if messages := mailbox.send(report.slot, free_slot):
            dispatcher.free_slot = messages[-1].slot + 1
            self._messages += messages

    def _forget_silent_strangers(self) -> None:
        if len(gone := self._sleepers.age()):
            self._statistics.forget(gone)
            self._mailbox.forget(gone)
        if len(gone := self._roster.age()):
            self._statistics.forget(gone)
            self._follow_roster()

    def _follow_roster(self) -> None:
        """Tags have been found or forgotten."""
        roster, history = self._roster, self._planner.history
        rows, sources = roster.rows(self._ids), np.full(len(roster), UNKNOWN)
        sources[rows[rows != UNKNOWN]] = np.flatnonzero(rows != UNKNOWN)
        self._ids, self._row_is_given = roster.ids.copy(), carried(self._row_is_given, sources)
        self._dispatcher.follow(sources)
        self._watch.follow(sources)
        if UNKNOWN in rows:
            history.extend([roster.known_part(history.popleft()) for _ in range(len(history))])

    def _take_in(self, report: FrameReport) -> None:
        self._heard = self._roster.take_in(report.tags, report.hopping)[report.tags.heard]
        if len(self._roster) > len(self._ids):
            self._follow_roster()
        self._planner.history.append(report)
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
        dispatcher, lead = self._dispatcher, self._lead_slots
        plan_for = self._measure(report) if self._measurement else self._operate(report)
        if plan_for:
            self._reallocate(report, plan_for)
            planning_s = _PLANNING_S_PER_TAG * len(self._roster)
            lead += min(math.ceil(planning_s / self._link.slot_s), _MOST_PLANNING_SLOTS)
        if not self._measurement:
            messages, reason = dispatcher.send(report.slot, report.slot + lead)
            self._messages += messages
            self._log(report, "resend", reason)

    def _operate(self, report: FrameReport) -> Alarm | None:
        """Follows the tags, and returns the cause if a plan is to be made at once."""
        dispatcher = self._dispatcher
        if not report.hopping:
            dispatcher.hear(self._heard, report.slot)
            self._log(report, "confirmed", dispatcher.confirmation(report.slot))
        if dispatcher.busy(report.slot):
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

    def _reallocate(self, report: FrameReport, cause: Alarm) -> None:
        roster, current = self._roster, self._dispatcher.layout()
        measurement, self._measurement = self._measurement, None
        scope = self._scope(cause.cores, free_rows=True)
        if not len(roster):
            plan = Plan(current, "no tag is listed or has been heard")
        elif measurement and self._settings.policy == "paper":
            plan = self._planner.paper(current, scope, measurement.table)
        else:
            plan = self._planner.coordinated(current, scope)
        self._dispatcher.assign(plan.layout)
        self._save()
        self._watch.restart(self._planner.noise(), cause.cores)
        self._allocated = True
        if cause.cores.all():
            self._reviewed_s = report.time_s
        if self._deferred and not (self._deferred.cores & ~cause.cores).any():
            self._deferred = None
        elif plan.in_doubt and not self._deferred:
            self._deferred = Alarm("the last review was in doubt", cause.cores)
            self._frames_to_wait = HISTORY_FRAMES

        changed = plan.layout.differs(current)
        if not changed.any():
            self._log(report, "keep", f"{cause.reason}: {plan.verdict}")
            return
        self._row_is_given |= scope.movable & roster.seen.complete()
        columns = roster.ids, current.subchannels, plan.layout.subchannels
        moved = np.transpose(columns)[changed & (current.subchannels != UNKNOWN)].tolist()
        reason = f"{cause.reason}: {plan.verdict}; new places for {counted(changed.sum(), 'tag')}"
        self._log_moves(report, reason, moved)

    def _log_moves(self, report: FrameReport, reason: str, moved: list[list[int]]) -> None:
        moves = {tag: (old, new) for tag, old, new in moved}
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
        """Before any command goes out, so that the file does not lag behind the tags."""
        roster, layout = self._roster, self._dispatcher.layout()
        # A core that was only guessed for an unheard tag must not pass for a fact after a restart.
        known = layout.complete() & self._dispatcher.assigned & ~roster.on_probation()
        columns = roster.ids, layout.cores, layout.training, layout.subchannels
        steady = {tag: (b, m, c) for tag, b, m, c in np.transpose(columns)[known].tolist()}
        self._keeper.save(self._on_probation(), steady | self._mailbox.placements())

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
