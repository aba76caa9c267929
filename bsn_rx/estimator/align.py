"""Matches up the cores' frames.

Cores on one clock are matched by time. Recordings each have a clock of their own, so the offsets
between them are found from what the frames hold, and found again when samples go missing.
"""

from collections import Counter, deque
from collections.abc import Iterator, Set
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from bsn_rx.estimator import offsets
from bsn_rx.model.link import Link
from bsn_rx.model.streams import CoreFrame, Progress

# Recordings may start this many frames apart.
LOOKAHEAD_FRAMES = 48
# Samples cut by a whole number of frames leave the timing intact, so the content is checked too.
_CHECK_EVERY = 4
_RETRY_EVERY = 64
# On a shared clock, this many of a core's frames wait for the other cores, and no more.
MOST_QUEUED = 256


@dataclass(frozen=True, slots=True)
class FrameSet:
    time_s: float
    frames: list[CoreFrame | None]  # by core index
    groups: np.ndarray  # cores with equal labels are known to be matched rightly
    stepped_s: float = 0.0  # how far the clock has been set since the last frames: no air passed


class Aligner:
    def __init__(self, link: Link, core_ids: list[int], shared_clock: bool) -> None:
        cores = len(core_ids)
        self.losses: Counter[str] = Counter()
        self._link, self._ids = link, core_ids
        self._slot_s = link.slot_s
        self._index = {core: index for index, core in enumerate(core_ids)}
        self.tolerance_s = 0.4 * link.slot_s
        self._own_clocks = not shared_clock and cores > 1
        self._queues: list[deque[offsets.Heard]] = [deque() for _ in core_ids]
        self._reported = [-np.inf] * cores  # by each core's own clock
        self._taken_s = [-np.inf] * cores  # the time of each one's last frame to go out
        self._awaited = [True] * cores
        self._offsets = [0.0] * cores
        self._groups = np.zeros(cores, np.int64)
        self._unsure = self._own_clocks
        self._last: FrameSet | None = None
        self._last_s = self._stepped_s = 0.0
        self._sets = self._checked_to = 0
        self._likeness = np.zeros(cores)

    @property
    def reported_s(self) -> float:
        """On a shared clock: every core still awaited has reported up to this time."""
        times = zip(self._reported, self._awaited, strict=True)
        return min((time_s for time_s, awaited in times if awaited), default=np.inf)

    @property
    def unmatched(self) -> bool:
        """Whether some recordings could not be matched to the others."""
        return self._own_clocks and bool(self._groups.any())

    def add(self, record: CoreFrame | Progress) -> None:
        index = self._index[record.core]
        self._awaited[index], self._reported[index] = True, record.time_s
        if isinstance(record, CoreFrame):
            queue = self._queues[index]
            queue.append(offsets.Heard(record, self._link))
            if len(queue) > MOST_QUEUED and not self._own_clocks:
                queue.popleft()
                self.losses[f"frames of core {record.core} that came too early"] += 1

    def shift(self, core: int, by_s: float) -> None:
        """On a shared clock: what this core has reported so far was out by that much."""
        index = self._index[core]
        self._reported[index] += by_s
        self._taken_s[index] += by_s
        for queued in self._queues[index]:
            queued.frame = replace(queued.frame, time_s=queued.frame.time_s + by_s)

    def step_clock(self, by_s: float) -> None:
        """The shared clock has been set on by that much."""
        for core in self._ids:
            self.shift(core, by_s)
        if self._last is not None:
            self._last_s, self._stepped_s = self._last_s + by_s, self._stepped_s + by_s

    def distrust(self, cores: Set[int]) -> None:
        """On a shared clock: these cores, and no others, may be out of step."""
        self._groups = np.array([(1 + at) * (core in cores) for at, core in enumerate(self._ids)])

    def stop_waiting(self, core: int) -> None:
        """The core has ended or gone quiet. Its next record, if any, brings it back."""
        self._awaited[self._index[core]] = False

    def ready(self) -> Iterator[FrameSet]:
        """The frames that every core has now reported or passed."""
        while any(self._queues):
            realigned = self._unsure
            if realigned and not self._realign():
                return
            times = [
                queue[0].frame.time_s + offset if queue else np.inf
                for queue, offset in zip(self._queues, self._offsets, strict=True)
            ]
            until = min(times) + self.tolerance_s
            if self._must_wait(until):
                return
            members = [index for index, time_s in enumerate(times) if time_s < until]
            if self._own_clocks and not realigned and self._doubt(times, members):
                self._unsure = True
            elif not self._drop_late(times, members):
                yield self._take(times, members)

    def _must_wait(self, until: float) -> bool:
        if not self._own_clocks and any(len(queue) >= MOST_QUEUED for queue in self._queues):
            return False
        # Recordings wait for the frames that `_doubt` looks at too.
        needed = _CHECK_EVERY if self._own_clocks else 1
        until += 2 * (needed - 1) * self._slot_s
        cores = zip(self._awaited, self._queues, self._reported, self._offsets, strict=True)
        return any(
            awaited and len(queue) < needed and reported + offset < until
            for awaited, queue, reported, offset in cores
        )

    def _drop_late(self, times: list[float], members: list[int]) -> bool:
        """Drop frames whose time has been reported, when their core was absent or its clock off."""
        last = self._last
        if last is None or self._own_clocks:
            return False
        # A false sync gap may bring one core's frames close together, but never out of order.
        late = [
            index
            for index in members
            if times[index] - self._last_s < self.tolerance_s * (-1 if last.frames[index] else 1)
        ]
        for index in late:
            self._queues[index].popleft()
            self.losses[f"frames of core {self._ids[index]} that came too late"] += 1
        return bool(late)

    def _take(self, times: list[float], members: list[int]) -> FrameSet:
        time_s = sorted(times[index] for index in members)[len(members) // 2]
        frames: list[CoreFrame | None] = [None] * len(times)
        for index in members:
            frames[index], self._taken_s[index] = self._queues[index].popleft().frame, time_s
            if self._own_clocks and abs(time_s - times[index]) > self._link.symbol_s / 2:
                self._offsets[index] += time_s - times[index]
        groups = self._groups
        for index in (index for index, frame in enumerate(frames) if frame is None):
            self.losses[f"frames missed by core {self._ids[index]}"] += 1
            if not self._own_clocks and self._taken_s[index] > time_s - self.tolerance_s:
                # It was out of step, and has delivered its tags of this frame already.
                groups = np.where(np.arange(len(groups)) == index, 1 + index, groups)
        self._sets += 1
        self._last = FrameSet(time_s, frames, groups, self._stepped_s)
        self._last_s, self._stepped_s = time_s, 0.0
        return self._last

    def _doubt(self, times: list[float], members: list[int]) -> bool:
        """Whether these frames might not belong together."""
        known = [time_s for time_s in times if time_s < np.inf]
        if max(known) - min(known) > 2 * self._link.symbol_s:
            return True
        if self._sets % _RETRY_EVERY == 0 and self._groups.any():
            return True
        if self._sets < self._checked_to:
            return False
        # Frames that fit vouch for those before them, so none goes out on trust.
        for ahead in _CHECK_EVERY - 1, 0:
            if self._alike(ahead, members):
                self._checked_to = self._sets + ahead + 1
                return False
        return True

    def _alike(self, ahead: int, members: list[int]) -> bool:
        """Whether the frames `ahead` in the queues are about as alike as usual."""
        for queue in (self._queues[index] for index in members):
            # Whether a later frame than this has come yet depends on the threads' timing.
            latest_s = queue[0].frame.time_s + (2 * ahead + 0.1) * self._slot_s
            if len(queue) <= ahead or queue[ahead].frame.time_s > latest_s:
                return False
        prints = {index: self._queues[index][ahead].signature for index in members}
        cores = [index for index in members if prints[index] is not None]
        if len(cores) < len(self._queues):
            return not ahead  # a core's only neighbour may be the one that is missing
        heard = np.array([prints[index] for index in cores])
        likeness = heard @ heard.T
        np.fill_diagonal(likeness, 0)
        closest, before = likeness.max(axis=1), self._likeness
        alike = not np.any((closest < 0.4 * before) | (before <= 0))
        if alike or not ahead:
            self._likeness = np.where(before > 0, 0.8 * before + 0.2 * closest, closest)
        return alike

    def _realign(self) -> bool:
        """Find the offsets afresh. False if more frames must come first."""
        clocks = list(zip(self._queues, self._offsets, strict=True))
        first = min(queue[0].frame.time_s + offset for queue, offset in clocks if queue)
        horizon = first + 2 * LOOKAHEAD_FRAMES * self._slot_s
        tracks = []
        for index, (queue, offset) in enumerate(clocks):
            enough = len(queue) >= LOOKAHEAD_FRAMES or self._reported[index] + offset >= horizon
            if self._awaited[index] and not enough:
                return False
            # Cut at the same place however far the core has got, so that replays repeat exactly.
            ahead = islice(queue, LOOKAHEAD_FRAMES)
            frames = [each for each in ahead if each.frame.time_s + offset < horizon]
            tracks.append(offsets.Track(frames, offset))
        shifts, groups = offsets.find(tracks, self.tolerance_s, self._groups)
        moved = [core for core, shift in enumerate(shifts) if shift > self._link.symbol_s]
        for core in moved:
            self._offsets[core] += shifts[core]
        # A match stands while nothing moves, even through frames too quiet to show it again.
        if moved or self._last is None or len(set(groups)) < len(set(self._groups)):
            self._groups = groups
        self._unsure = False
        return True
