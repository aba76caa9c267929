"""When sleeping tags wake. The work follows the packets, not the number of tags."""

import heapq
from collections.abc import Iterator

import numpy as np

from bsn_rx.model.errors import InputError
from bsn_rx.model.site.model import Site

# With free timing and no `interval_s`: twenty tags then keep about two packets on the air.
_USUAL_INTERVAL_SLOTS = 8


def intervals_s(site: Site) -> np.ndarray:
    """[tags] the mean time between packets; 0 for a tag that answers every frame."""
    usual_s = _USUAL_INTERVAL_SLOTS * site.link.slot_s if site.link.timing == "free" else 0.0
    return np.array([site.interval_s(tag) or usual_s for tag in site.tags])


def packets_per_slot(site: Site) -> np.ndarray:
    """[tags] on average, and at most 1."""
    return site.link.slot_s / np.maximum(intervals_s(site), site.link.slot_s)


class FrameTimetable:
    """Each sleeping tag answers each frame with one fixed chance."""

    def __init__(self, site: Site, rng: np.random.Generator) -> None:
        self._rng, self._chances = rng, packets_per_slot(site)
        rows = np.flatnonzero(intervals_s(site))
        firsts = rng.geometric(self._chances[rows]) - 1
        self._alarms = sorted(zip(firsts.tolist(), rows.tolist(), strict=True))

    def due(self, frame: int) -> Iterator[int]:
        """The rows of the tags that wake for this frame."""
        while self._alarms and self._alarms[0][0] <= frame:
            row = self._alarms[0][1]
            heapq.heapreplace(self._alarms, (frame + self._rng.geometric(self._chances[row]), row))
            yield row


class FreeTimetable:
    """Each tag sends, then sleeps for an exponentially distributed time."""

    def __init__(self, site: Site, rng: np.random.Generator) -> None:
        self._rng, self._tags, self._intervals_s = rng, site.tags, intervals_s(site)
        firsts_s = rng.exponential(self._intervals_s)
        self._alarms = sorted(zip(firsts_s.tolist(), range(len(firsts_s)), strict=True))

    def due(self, until_s: float) -> list[tuple[float, int]]:
        """The time and row of each tag that wakes before then. Each needs `sleep` called."""
        woken = []
        while self._alarms and self._alarms[0][0] < until_s:
            woken.append(heapq.heappop(self._alarms))
        return woken

    def sleep(self, row: int, woke_s: float, busy_s: float) -> None:
        asleep_s = self._intervals_s[row] - busy_s
        if asleep_s < 0:
            raise InputError(
                f"tag {self._tags[row].id} needs {busy_s:.3g} s for a packet and the pause after "
                f"it, so it cannot send every {self._intervals_s[row]:g} s: raise `interval_s`"
            )
        heapq.heappush(self._alarms, (woke_s + busy_s + self._rng.exponential(asleep_s), row))
