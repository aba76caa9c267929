"""Gathers the cores' blocks under free timing, where there are no frames to match."""

import math
from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from bsn_rx.estimator.align import FrameSet
from bsn_rx.model.link import Link
from bsn_rx.model.streams import CoreFrame, Progress

# Beyond this a core's clock is wrong, and its blocks go out whatever time they claim.
_MOST_QUEUED = 256


class BlockGatherer:
    """Stands where `Aligner` does."""

    def __init__(self, link: Link, core_ids: list[int]) -> None:
        self.losses: Counter[str] = Counter()
        self.tolerance_s = link.slot_s / 2
        self._queues: dict[int, deque[CoreFrame]] = {core: deque() for core in core_ids}
        self._reported = dict.fromkeys(core_ids, -math.inf)  # of the cores that are awaited

    @property
    def reported_s(self) -> float:
        return min(self._reported.values(), default=math.inf)

    def add(self, record: CoreFrame | Progress) -> None:
        self._reported[record.core] = record.time_s
        if isinstance(record, CoreFrame):
            self._queues[record.core].append(record)

    def stop_waiting(self, core: int) -> None:
        self._reported.pop(core, None)

    def ready(self) -> Iterator[FrameSet]:
        queues = self._queues.values()
        while any(queues) and (
            all(self._queues[core] for core in self._reported)
            or max(map(len, queues)) > _MOST_QUEUED
        ):
            time_s = min(queue[0].time_s for queue in queues if queue)
            blocks = [
                queue.popleft()
                if queue
                and (queue[0].time_s < time_s + self.tolerance_s or len(queue) > _MOST_QUEUED)
                else None
                for queue in queues
            ]
            yield FrameSet(time_s, blocks, np.zeros(len(blocks), np.int64))
