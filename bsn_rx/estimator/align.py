"""Matches up the cores' frames.

Cores on one clock are matched by time. Recordings each have a clock of their own, so the offsets
between them are found from what the frames hold, and found again when samples go missing.
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from bsn_rx.dsp.detect.signature import signature
from bsn_rx.estimator import offsets
from bsn_rx.model.link import Link
from bsn_rx.model.streams import CoreFrame, Progress

# Recordings may start this many frames apart.
LOOKAHEAD_FRAMES = 48
# Samples cut by a whole number of frames leave the timing intact, so the content is checked too.
_CHECK_EVERY = 4
_RETRY_EVERY = 64


@dataclass(frozen=True, slots=True)
class FrameSet:
    time_s: float
    frames: list[CoreFrame | None]  # by core index
    groups: np.ndarray  # cores with equal labels are known to be matched rightly


class _Queued:
    def __init__(self, frame: CoreFrame) -> None:
        self.frame = frame

    @cached_property
    def signature(self) -> np.ndarray | None:
        return None if self.frame.vectors is None else signature(self.frame.vectors)


class Aligner:
    def __init__(self, link: Link, core_ids: list[int], shared_clock: bool) -> None:
        cores = len(core_ids)
        self.losses: Counter[str] = Counter()
        self._link, self._ids = link, core_ids
        self._index = {core: index for index, core in enumerate(core_ids)}
        self.tolerance_s = 0.4 * link.slot_s
        self._own_clocks = not shared_clock and cores > 1
        self._queues: list[deque[_Queued]] = [deque() for _ in core_ids]
        self._reported = [-np.inf] * cores  # by each core's own clock
        self._awaited = [True] * cores
        self._offsets = [0.0] * cores
        self._groups = np.zeros(cores, np.int64)
        self._unsure = self._own_clocks
        self._last: FrameSet | None = None
        self._sets = 0
        self._likeness = np.zeros(cores)

    @property
    def reported_s(self) -> float:
        """On a shared clock: every core still awaited has reported up to this time."""
        times = zip(self._reported, self._awaited, strict=True)
        return min((time_s for time_s, awaited in times if awaited), default=np.inf)

    def add(self, record: CoreFrame | Progress) -> None:
        index = self._index[record.core]
        self._awaited[index], self._reported[index] = True, record.time_s
        if isinstance(record, CoreFrame):
            self._queues[index].append(_Queued(record))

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
            for index, queue in enumerate(self._queues):
                passed = self._reported[index] + self._offsets[index] >= until
                if self._awaited[index] and not queue and not passed:
                    return
            members = [index for index, time_s in enumerate(times) if time_s < until]
            if self._own_clocks and not realigned and self._doubt(times, members):
                self._unsure = True
            elif not self._drop_late(times, members):
                yield self._take(times, members)

    def _drop_late(self, times: list[float], members: list[int]) -> bool:
        """Drop frames that were reported without this core, when it was thought absent."""
        last = self._last
        if last is None or self._own_clocks:
            return False
        late = [
            index
            for index in members
            if last.frames[index] is None and times[index] < last.time_s + self.tolerance_s
        ]
        for index in late:
            self._queues[index].popleft()
            self.losses[f"frames of core {self._ids[index]} that came too late"] += 1
        return bool(late)

    def _take(self, times: list[float], members: list[int]) -> FrameSet:
        time_s = sorted(times[index] for index in members)[len(members) // 2]
        frames: list[CoreFrame | None] = [None] * len(times)
        for index in members:
            frames[index] = self._queues[index].popleft().frame
            if self._own_clocks and abs(time_s - times[index]) > self._link.symbol_s / 2:
                self._offsets[index] += time_s - times[index]
        for core, frame in zip(self._ids, frames, strict=True):
            if frame is None:
                self.losses[f"frames missed by core {core}"] += 1
        self._sets += 1
        self._last = FrameSet(time_s, frames, self._groups)
        return self._last

    def _doubt(self, times: list[float], members: list[int]) -> bool:
        """Whether these frames might not belong together."""
        known = [time_s for time_s in times if time_s < np.inf]
        if max(known) - min(known) > 2 * self._link.symbol_s:
            return True
        if self._sets % _RETRY_EVERY == 0 and self._groups.any():
            return True
        if self._sets % _CHECK_EVERY or len(members) < len(times):
            return False
        prints = [queue[0].signature for queue in self._queues]
        heard = [each for each in prints if each is not None]
        if len(heard) < len(prints):
            return False
        likeness = np.array(heard) @ np.array(heard).T
        np.fill_diagonal(likeness, 0)
        closest, before = likeness.max(axis=1), self._likeness
        self._likeness = np.where(before > 0, 0.8 * before + 0.2 * closest, closest)
        return bool(np.any((closest < 0.4 * before) | (before <= 0)))

    def _realign(self) -> bool:
        """Find the offsets afresh. False if more frames must come first."""
        clocks = list(zip(self._queues, self._offsets, strict=True))
        first = min(queue[0].frame.time_s + offset for queue, offset in clocks if queue)
        horizon = first + 2 * LOOKAHEAD_FRAMES * self._link.slot_s
        tracks = []
        for index, (queue, offset) in enumerate(clocks):
            enough = len(queue) >= LOOKAHEAD_FRAMES or self._reported[index] + offset >= horizon
            if self._awaited[index] and not enough:
                return False
            # Cut at the same place however far the core has got, so that replays repeat exactly.
            ahead = [
                (queued.frame.time_s + offset, queued)
                for queued in islice(queue, LOOKAHEAD_FRAMES)
                if queued.frame.time_s + offset < horizon
            ]
            tracks.append(
                offsets.Track(
                    [time_s for time_s, _ in ahead], [each.signature for _, each in ahead]
                )
            )
        shifts, groups = offsets.find(tracks, self.tolerance_s)
        moved = [core for core, shift in enumerate(shifts) if shift > self._link.symbol_s]
        for core in moved:
            self._offsets[core] += shifts[core]
        # A match stands while nothing moves, even through frames too quiet to show it again.
        if moved or self._last is None or len(set(groups)) < len(set(self._groups)):
            self._groups = groups
        self._unsure = False
        return True
