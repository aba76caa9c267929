"""Notices from one core's own records that its host's clock may have been set."""

import math
from collections import deque

from bsn_rx.model.streams import CoreFrame, Health, Progress

# Frames are matched within 0.4 of a slot.
TOLERATED_SLOTS = 0.2
_PEAK_SPAN_S = 5.0
# After this many marks the air has been silent, and its slots may have begun afresh.
_SILENT_MARKS = 4
# Somebody else's transmitter is taken to keep a period after this many alike.
_STEADY_PERIODS = 4


class Peak:
    """The highest value of the last 5 to 10 seconds in which any came."""

    def __init__(self) -> None:
        self._earlier = self._recent = self._span_end = -math.inf

    @property
    def value(self) -> float:
        return max(self._earlier, self._recent)

    def note(self, value: float, now: float) -> None:
        if now > self._span_end:
            self._earlier, self._recent, self._span_end = self._recent, value, now + _PEAK_SPAN_S
        self._recent = max(self._recent, value)


class StepWatch:
    """`lead` is a record's time less that of its arrival. Delays only ever lower it.

    A record whose lead rises by `margin_s` has jumped. `on_grid` frames are whole slots apart.
    """

    def __init__(self, slot_s: float, margin_s: float, on_grid: bool) -> None:
        self.lead = Peak()
        self._slot_s, self._margin_s, self._on_grid = slot_s, margin_s, on_grid
        self._time_s, self._health = -math.inf, Health()
        self._frame: CoreFrame | None = None
        self._periods_s: deque[float] = deque(maxlen=_STEADY_PERIODS)
        self._marks, self._jumped, self._last_step_s = 0, False, 0.0

    def check(self, record: CoreFrame | Progress, now: float) -> float | None:
        """None if all is regular. Otherwise the likeliest step, or 0 if that cannot be told."""
        lead_s = record.time_s - now
        backwards = record.time_s < self._time_s - TOLERATED_SLOTS * self._slot_s
        # The record after a queue's overflow is fresher than those before it.
        early = -math.inf < self.lead.value < lead_s - self._margin_s
        jumped = backwards or (early and record.health.queue_drops == self._health.queue_drops)
        if jumped:
            self.lead, self._jumped = Peak(), True
        self.lead.note(lead_s, now)
        self._time_s, self._health = record.time_s, record.health
        step_s = None
        if isinstance(record, Progress):
            self._marks += 1
        else:
            if self._frame is not None:
                judge = self._step_between if self._on_grid else self._break_between
                step_s = judge(self._frame, record)
            self._frame, self._marks, self._jumped = record, 0, False
            self._last_step_s = step_s or 0.0
        return 0.0 if step_s is None and jumped else step_s

    def _step_between(self, before: CoreFrame, frame: CoreFrame) -> float | None:
        excess_s = frame.time_s - before.time_s - (frame.frame - before.frame) * self._slot_s
        if abs(excess_s) < TOLERATED_SLOTS * self._slot_s:
            return None
        if self._whole_slots(excess_s) and excess_s > 0 and not self._jumped:
            # A message, frames missed, or a step that happens to look like them.
            return None if frame.message else 0.0
        if self._last_step_s and self._whole_slots(excess_s + self._last_step_s):
            return -self._last_step_s  # the frame before came of a false sync gap
        broken = frame.health.overflows != before.health.overflows
        return 0.0 if broken or frame.message or self._marks >= _SILENT_MARKS else excess_s

    def _break_between(self, before: CoreFrame, frame: CoreFrame) -> float | None:
        period_s, earlier_s = frame.time_s - before.time_s, [*self._periods_s]
        self._periods_s.append(period_s)
        slack_s = TOLERATED_SLOTS * self._slot_s
        steady = len(earlier_s) == _STEADY_PERIODS and max(earlier_s) - min(earlier_s) < slack_s
        return 0.0 if steady and abs(period_s - earlier_s[-1]) > slack_s else None

    def _whole_slots(self, seconds: float) -> bool:
        return abs(math.remainder(seconds / self._slot_s, 1)) < TOLERATED_SLOTS
