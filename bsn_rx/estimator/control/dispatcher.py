"""Gets tags onto their assignments: sends, waits for the uplink to confirm, and sends again."""

import numpy as np

from bsn_rx.estimator.control.timetable import assign_messages
from bsn_rx.estimator.layout import UNKNOWN, Layout, carried
from bsn_rx.estimator.roster import Roster
from bsn_rx.estimator.wording import counted, named
from bsn_rx.model.downlink import MAX_PLACEMENTS, Message, Placement
from bsn_rx.model.link import Link

# After this many messages in a row, the frames get as much air time as the burst took.
_BURST_MESSAGES = 16
# A silent tag may only be in a fade. The wait doubles with each further command.
_SILENT_WAIT_SLOTS = 8
_MOST_DOUBLINGS = 13
# A tag heard in the wrong place is told again at once this many times, then ever more rarely.
_PROMPT_TRIES = 6
# With half of all commands lost, one working tag in 4,000 is wrongly taken for deaf.
_DEAF_TRIES = 12


class Dispatcher:
    """Each tag's assignment and how far it has got. Arrays are [tags] in the roster's order."""

    def __init__(self, link: Link, roster: Roster, assigned: np.ndarray) -> None:
        """The tags marked in `assigned` start with the roster's place as their assignment."""
        self._link = link
        self._roster = roster
        self._training = np.where(assigned, roster.seen.training, UNKNOWN)
        self._subchannels = np.where(assigned, roster.seen.subchannels, UNKNOWN)
        self._pending = np.zeros(len(roster), bool)
        self._fresh = np.zeros(len(roster), bool)  # has not been sent even once
        self._astray = np.zeros(len(roster), bool)  # heard elsewhere since its last command
        self._effective = np.zeros(len(roster), np.int64)  # slot of its last command
        self._unanswered = np.zeros(len(roster), np.int64)
        self._disobeyed = np.zeros(len(roster), np.int64)
        self._confirmed = 0
        self._rest_until = 0
        self.free_slot = 0  # the first that no message occupies or names

    @property
    def assigned(self) -> np.ndarray:
        return self._subchannels != UNKNOWN

    @property
    def deaf(self) -> np.ndarray:
        """Heard, but never where told: plans have to work around these tags."""
        return self._disobeyed >= _DEAF_TRIES

    def busy(self, slot: int) -> bool:
        """Whether a plan has yet to take effect."""
        return slot < self.free_slot - 1 or bool(self._fresh.any())

    def layout(self) -> Layout:
        """Where the tags will be once those that listen have obeyed."""
        seen, obeys = self._roster.seen, self.assigned & ~self.deaf
        training = np.where(obeys, self._training, seen.training)
        subchannels = np.where(obeys, self._subchannels, seen.subchannels)
        return Layout(seen.cores.copy(), training, subchannels)

    def assign(self, layout: Layout) -> None:
        """Tags whose place in `layout` is UNKNOWN get no assignment."""
        changed = layout.differs(self.layout()) & layout.complete()
        # A deaf tag that the plan leaves where it is needs no more commands.
        self._pending &= ~self.deaf
        self._pending |= changed
        self._fresh |= changed & ~self.deaf
        self._training, self._subchannels = layout.training.copy(), layout.subchannels.copy()

    def recall(self, tags: np.ndarray) -> None:
        """Tell silent tags again: they may have rebooted to a place where they cannot be heard."""
        self._pending |= tags & self.assigned & ~self.deaf

    def forgive(self) -> None:
        """Give deaf tags another chance."""
        self._disobeyed[self.deaf] = 0

    def follow(self, sources: np.ndarray) -> None:
        """The roster has changed: see `carried`."""
        self._training = carried(self._training, sources, UNKNOWN)
        self._subchannels = carried(self._subchannels, sources, UNKNOWN)
        self._pending = carried(self._pending, sources)
        self._fresh = carried(self._fresh, sources)
        self._astray = carried(self._astray, sources)
        self._effective = carried(self._effective, sources)
        self._unanswered = carried(self._unanswered, sources)
        self._disobeyed = carried(self._disobeyed, sources)

    def restart_clock(self) -> None:
        """The slot count has jumped back, so the slots remembered here mean nothing."""
        self._effective[:] = self.free_slot = self._rest_until = 0

    def hear(self, rows: np.ndarray, slot: int) -> None:
        """These tags answered in `slot`, at the place that the roster shows."""
        seen = self._roster.seen
        wrong = (seen.subchannels != self._subchannels) | (seen.training != self._training)
        rows = rows[(wrong | self._pending)[rows]]
        if not len(rows):
            return
        rows = rows[(self.assigned & ~self._fresh & (self._effective <= slot))[rows]]
        self._pending[rows] = self._astray[rows] = wrong[rows]
        arrived = rows[~wrong[rows]]
        self._unanswered[arrived] = self._disobeyed[arrived] = 0
        self._confirmed += len(arrived)

    def send(self, slot: int, earliest_slot: int) -> tuple[list[Message], str | None]:
        """The messages that are due, and the reason if some repeat an earlier one."""
        if not self._pending.any() or slot < self._rest_until:
            return [], None
        tries = np.where(self._astray, self._disobeyed - _PROMPT_TRIES, self._unanswered)
        wait = np.where(self._astray, 1, _SILENT_WAIT_SLOTS) << tries.clip(0, _MOST_DOUBLINGS)
        rows = np.flatnonzero(self._fresh | self._pending & (self._effective + wait <= slot + 1))
        if not len(rows):
            return [], None
        # Tags that may be swapping places belong in one burst.
        rows = rows[np.lexsort((self._training[rows], self._roster.seen.cores[rows]))]
        rows = rows[: _BURST_MESSAGES * MAX_PLACEMENTS]
        columns = self._roster.ids[rows], self._subchannels[rows], self._training[rows]
        placements = [Placement(*fields) for fields in np.transpose(columns).tolist()]
        start = max(earliest_slot, self.free_slot)
        messages = assign_messages(placements, start, self._link)
        effective = messages[-1].slot
        self.free_slot = effective + 1
        self._rest_until = effective + (effective - start) * (len(messages) == _BURST_MESSAGES)

        again = rows[~self._fresh[rows]]
        astray, silent = again[self._astray[again]], again[~self._astray[again]]
        self._disobeyed[astray] += 1
        self._unanswered[silent] += 1
        self._effective[rows] = effective
        self._fresh[rows] = self._astray[rows] = False
        causes = [
            f"{named(self._roster.ids[group], 'tag')} {cause}"
            for group, cause in ((astray, "answered in the wrong place"), (silent, "went unheard"))
            if len(group)
        ]
        return messages, "; ".join(causes) or None

    def confirmation(self, slot: int) -> str | None:
        """A sentence on the tags that have arrived, once none is left but the silent or deaf."""
        if not self._confirmed:
            return None
        recent = self._effective + _SILENT_WAIT_SLOTS > slot + 1
        if (self._pending & ~self.deaf & (self._fresh | self._astray | recent)).any():
            return None
        text = f"{counted(self._confirmed, 'tag')} answered in the place assigned"
        self._confirmed = 0
        if self._pending.any():
            text += f"; still waiting for {named(self._roster.ids[self._pending], 'tag')}"
        return text
