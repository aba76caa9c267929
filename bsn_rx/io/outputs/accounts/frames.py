"""Counts the frames that should have been there, and the time in which each core heard nothing."""

from collections import deque

from bsn_rx.io.outputs.accounts.tag import WRAP
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Health

_PERIODS_KEPT = 32
# The frame period is not fixed, so by time alone only a pause this many periods long hides a frame.
_LONG_PAUSE = 1.75
_DEAD_DBFS = -200.0  # only samples that are all zero are this quiet


class FrameCount:
    """With free timing a frame is one of the receiver's blocks."""

    def __init__(self, site: Site) -> None:
        self.found = self.missing = 0
        self.start_s = self.time_s = 0.0  # the start of the first frame and of the last
        self.period_s = site.link.slot_s
        self.deaf_s = [0.0] * len(site.receivers)  # by core index
        self._core_ids = [core.id for core in site.receivers]
        self._health: dict[int, Health] = {}
        self._periods: deque[float] = deque(maxlen=_PERIODS_KEPT)
        self._shortest_s = site.link.format.shortest * site.link.symbol_s
        # Dead samples begin and end anywhere in a block, and cut the packets that overlap them.
        self._edge_s = (self.period_s + self._shortest_s) / 2 if site.link.timing == "free" else 0.0

    @property
    def total(self) -> int:
        return self.found + self.missing

    @property
    def elapsed_s(self) -> float:
        return self.time_s - self.start_s + self.period_s if self.found else 0.0

    def beyond(self, since_s: float, until_s: float) -> tuple[int, int]:
        """The whole frames that fit in this time before the first one found, and after the last."""
        if not self.found:
            return 0, 0
        before_s = max(self.start_s - since_s, 0)
        after_s = max(until_s - self.time_s - self._shortest_s, 0)
        return int(before_s / self.period_s), int(after_s / self.period_s)

    def add(self, report: FrameReport, seq_step: int | None) -> None:
        """`seq_step` is how far the tags that answer every frame counted since the last found."""
        if not self.found:
            self.start_s = report.time_s
        elif (pause_s := report.time_s - self.time_s) > 0:
            self._miss(self._missing(pause_s, seq_step, bool(report.message)))
        self.found += 1
        self.time_s = report.time_s
        for index, core in enumerate(self._core_ids):
            health = report.health.get(core)
            self.deaf_s[index] += self._deaf_s(health, self._health.get(core))
            if health:
                self._health[core] = health

    def _deaf_s(self, health: Health | None, before: Health | None) -> float:
        """The time that a core lost with this frame."""
        if health is None or health.damaged_frames > (before.damaged_frames if before else 0):
            return self.period_s
        dead = health.carrier_dbfs < _DEAD_DBFS
        edge = before is not None and dead != (before.carrier_dbfs < _DEAD_DBFS)
        return dead * self.period_s + edge * self._edge_s

    def _miss(self, frames: int) -> None:
        if frames:
            self.missing += frames
            self.deaf_s = [deaf_s + frames * self.period_s for deaf_s in self.deaf_s]

    def _missing(self, pause_s: float, seq_step: int | None, commands: bool) -> int:
        counted = seq_step is not None and seq_step <= max(pause_s / self._shortest_s, 1)
        if not commands:  # which take the time of some frames
            self._periods.append(pause_s / seq_step if seq_step and counted else pause_s)
            self.period_s = sorted(self._periods)[len(self._periods) // 4]  # most may hide frames
        periods = pause_s / self.period_s
        if seq_step and counted:
            wrapped = seq_step + WRAP * max(round((periods - seq_step) / WRAP), 0)
            # A step of 1 is far likelier a pause than an outage of just whole wraps.
            return wrapped - 1 if seq_step > 1 or abs(wrapped - periods) < 0.5 else 0
        return round(periods) - 1 if periods > _LONG_PAUSE and not commands else 0
