"""Each reallocation, with the SINR that its tags had just before it and soon after."""

from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np

from bsn_rx.io.outputs.history.packets import Packets
from bsn_rx.io.outputs.text import counted
from bsn_rx.model.decision import Decision
from bsn_rx.model.site.model import MAX_TAGS

KEPT = 200
# "Before" must lie within the fault, which lasts some more frames than this before tags are moved.
BEFORE_FRAMES = 16
# "After" covers about this many packets a tag.
AFTER_PACKETS = 16
# Commands take time to reach the tags, so it ends this many of its windows after the decision.
SETTLING_WINDOWS = 4
STAYED = -1


@dataclass(frozen=True)
class Group:
    """The tags that left one subchannel, or all that stayed. SINR is NaN where not measured."""

    left: int  # the subchannel, or STAYED
    tags: int
    before_db: float
    after_db: float = np.nan


@dataclass(frozen=True)
class Reallocation:
    number: int  # from 1
    time_s: float
    decision: Decision
    groups: list[Group]  # the weakest before comes first, and those that stayed last

    @property
    def headline(self) -> str:
        moved = [group for group in self.groups if group.left != STAYED]
        if not moved:
            return "tags placed"
        others = f", {more:,} more move" if (more := sum(g.tags for g in moved[1:])) else ""
        verb = "leaves" if moved[0].tags == 1 else "leave"
        return f"{counted(moved[0].tags, 'tag')} {verb} subchannel {moved[0].left}{others}"


class Reallocations:
    def __init__(self, slot_s: float, interval_s: float) -> None:
        """`interval_s` is between the packets of a typical tag."""
        self.kept: list[Reallocation] = []  # replaced whole, so that any thread may read it
        self._before_s = BEFORE_FRAMES * slot_s
        self._window_s = max(AFTER_PACKETS * interval_s, self._before_s)
        # Batches of packets sent while not hopping: their times, ids, subchannels and SINR.
        self._recent: deque[tuple[np.ndarray, ...]] = deque(maxlen=1000)
        self._settling = False

    def add_packets(self, time_s: float, packets: Packets) -> None:
        if (steady := ~packets.hopping).any():
            columns = time_s - packets.ages_s, packets.ids, packets.subchannels, packets.sinr_db
            self._recent.append(tuple(column[steady] for column in columns))
            while self._recent[0][0][-1] < self._recent[-1][0][-1] - self._window_s:
                self._recent.popleft()
        if self._settling and time_s >= self.kept[-1].time_s + SETTLING_WINDOWS * self._window_s:
            self.settle()

    def add(self, time_s: float, decision: Decision, tags: int) -> None:
        """`tags` is how many the site has."""
        self.settle()
        before = self._means(decision, self._before_s, moved=False)
        sizes = Counter(old for old, _ in decision.moves.values())
        order = sorted(sizes, key=lambda left: before.get(left, np.inf))
        sizes[STAYED] = tags - len(decision.moves)
        groups = [
            Group(left, sizes[left], before.get(left, np.nan))
            for left in (*order, STAYED)
            if sizes[left] > 0
        ]
        number = self.kept[-1].number + 1 if self.kept else 1
        self.kept = [*self.kept[1 - KEPT :], Reallocation(number, time_s, decision, groups)]
        self._recent.clear()
        self._settling = True

    def settle(self) -> None:
        """Takes the SINR after the last reallocation now, unless that is done."""
        if self._settling:
            last, self._settling = self.kept[-1], False
            after = self._means(last.decision, self._window_s, moved=True)
            groups = [replace(g, after_db=after.get(g.left, np.nan)) for g in last.groups]
            self.kept = [*self.kept[:-1], replace(last, groups=groups)]

    def _means(self, decision: Decision, window_s: float, *, moved: bool) -> dict[int, float]:
        """By group, of the recent packets sent from a tag's old place, or from its new one."""
        if not self._recent:
            return {}
        times_s, ids, subchannels, sinr_db = map(np.concatenate, zip(*self._recent, strict=True))
        places = np.full((MAX_TAGS + 1, 2), STAYED, np.int8)
        places[list(decision.moves)] = np.reshape(list(decision.moves.values()), (-1, 2))
        old, new = places[ids].T
        there = (old == STAYED) | (subchannels == (new if moved else old))
        taken = there & (times_s > times_s[-1] - window_s)
        groups = np.unique(old[taken]).tolist()
        return {left: float(sinr_db[taken & (old == left)].mean()) for left in groups}
