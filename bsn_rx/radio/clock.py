"""Relates a radio's samples to the host's clock. Host times are monotonic and given by the caller.

A stream time is a sample's index, lost samples included, over the sample rate.
"""

import math

# Crystals differ by less than this, so a larger change in 10 s is a jump, which is not followed.
_DRIFT_PERIOD_S, _MOST_DRIFT_S = 10.0, 2e-3


class ArrivalClock:
    """When received samples were on the air.

    Samples can be delayed but never early, so the least of (arrival - stream time) over a recent
    span is the best estimate, and it follows the drift between the two clocks.
    """

    def __init__(self, slot_s: float) -> None:
        self._span_s = max(2.0, 40 * slot_s)
        self._quiet_s, self._step_s = max(0.02, slot_s), slot_s / 16
        self._earlier = self._recent = self._anchor = math.inf
        self._span_end = self._fell_at = -math.inf
        self.settled = False  # the stream has caught up since its start or its last `restart`

    @property
    def offset_s(self) -> float:
        """Host time minus stream time."""
        return min(self._earlier, self._recent)

    def note(self, stream_s: float, now_s: float) -> None:
        """The stream had reached `stream_s` at the host time `now_s`."""
        if now_s > self._span_end:
            self._earlier, self._recent = self._recent, math.inf
            self._span_end = now_s + self._span_s
        self._recent = min(self._recent, now_s - stream_s)
        if self.offset_s < self._anchor - self._step_s:
            self._anchor, self._fell_at = self.offset_s, now_s
        elif now_s - self._fell_at > self._quiet_s:
            self.settled = True

    def restart(self) -> None:
        """Samples were lost and nobody knows how many."""
        self.settled = False
        self._earlier = self._recent = self._anchor = math.inf


class Pacer:
    """Keeps transmit samples `buffer_s` ahead of the air, however deep the radio's buffers are.

    Further ahead, commands would come too late for their slots. `origin_s` is the host time at
    which stream time 0 is on the air. A `timed` radio drops late samples; others send them late.
    """

    def __init__(self, origin_s: float, buffer_s: float, timed: bool) -> None:
        self.origin_s, self.underflows = origin_s, 0
        self._buffer_s, self._timed = buffer_s, timed
        self._starved = False
        self._last_drift: tuple[float, float] | None = None

    def room_s(self, stream_s: float, now_s: float) -> float:
        """How much may be sent after `stream_s`; negative if it is too early."""
        ahead_s = self.origin_s + stream_s - now_s
        starved = ahead_s < 0 < stream_s
        self.underflows += starved and not self._starved
        self._starved = starved
        if starved and not self._timed:
            self.origin_s, ahead_s = now_s - stream_s, 0.0
        return self._buffer_s - ahead_s

    def follow(self, offset_s: float, now_s: float) -> None:
        """Move with `offset_s`, any measure of host time minus the radio's time."""
        if self._last_drift is not None:
            then_s, before_s = self._last_drift
            if now_s - then_s < _DRIFT_PERIOD_S:
                return
            if abs(offset_s - before_s) < _MOST_DRIFT_S:
                self.origin_s += offset_s - before_s
        self._last_drift = now_s, offset_s
