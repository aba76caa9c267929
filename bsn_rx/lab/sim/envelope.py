"""Tags' envelope detectors and timers: all that they know of the cores."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from bsn_rx.lab.sim.grid import Grid
from bsn_rx.model import downlink, keying
from bsn_rx.model.link import GAP_SYMBOLS

# How far to each side of an edge the levels are compared; well within a message's shortest gap.
_REACH_SYMBOLS = 0.15
# Within a gap, a signal below this share of the carrier that fell is not the carrier's return...
_FAINT = 0.7
# ...unless it comes this punctually: a standing wave may have moved.
_PUNCTUAL_SYMBOLS = 0.05


@dataclass(frozen=True, slots=True)
class Sync:
    time_s: float  # time zero
    message: downlink.Message | None


class EnvelopeDetectors:
    """Each takes a step of 6 dB or more for an edge, however strong its carrier is."""

    def __init__(self, count: int, symbol_s: float, rate_hz: float) -> None:
        self._symbol_s = symbol_s
        self._reach = max(1, round(_REACH_SYMBOLS * symbol_s * rate_hz))
        self._earlier = np.zeros((count, 2 * self._reach + 1), np.float32)
        self._falls = [(-np.inf, 0.0)] * count  # when, and from what level
        longest = 4 * downlink.MAX_MESSAGE_BYTES + 1
        self._gap_ends: list[deque[float]] = [deque(maxlen=longest) for _ in range(count)]

    def hear(self, amplitudes: np.ndarray, grid: Grid) -> list[Sync | None]:
        """For each row of `amplitudes` [detectors, samples], the last sync gap to end in it."""
        syncs: list[Sync | None] = [None] * len(amplitudes)
        for row, time_s, rising, level in self._edges(amplitudes, grid):
            fell_s, fell_from = self._falls[row]
            beyond_gap = (time_s - fell_s) / self._symbol_s - GAP_SYMBOLS
            punctual = rising and abs(beyond_gap) < _PUNCTUAL_SYMBOLS
            if beyond_gap < 1 and level < _FAINT * fell_from and not punctual:
                continue
            self._falls[row] = (-np.inf, 0.0) if rising else (time_s, level)
            if rising and abs(beyond_gap) < 1:
                syncs[row] = Sync(time_s, self._message(self._gap_ends[row]))
            elif rising and beyond_gap < 0:
                self._gap_ends[row].append(time_s / self._symbol_s)
        return syncs

    def _edges(self, amplitudes: np.ndarray, grid: Grid) -> list[tuple[int, float, bool, float]]:
        """Each edge's row, time at half height, direction and upper level, in order."""
        reach = self._reach
        joined = np.hstack([self._earlier, amplitudes])
        self._earlier = joined[:, -2 * reach - 1 :]
        before, after = joined[:, : -2 * reach], joined[:, 2 * reach :]
        edges = []
        for sign, steep in ((1, after > 2 * before), (-1, before > 2 * after)):
            rows, at = np.divmod(np.flatnonzero(steep[:, :-1] | steep[:, 1:]), grid.count)
            first, second = (
                sign * (joined[rows, n + reach] - (before[rows, n] + after[rows, n]) / 2)
                for n in (at, at + 1)
            )
            crossing = (first <= 0) & (second > 0)
            rows, at = rows[crossing], at[crossing]
            levels = after[rows, at + 1] if sign > 0 else before[rows, at]
            places = grid.first - reach - 1 + at + first[crossing] / (first - second)[crossing]
            found = zip(rows, places / grid.rate_hz, levels, strict=True)
            edges += [(row, time_s, sign > 0, level) for row, time_s, level in found]
        return sorted(edges)

    @staticmethod
    def _message(gap_ends: deque[float]) -> downlink.Message | None:
        ends = np.array(gap_ends)
        gap_ends.clear()
        return downlink.decode(keying.read_intervals(ends)) if len(ends) > 1 else None
