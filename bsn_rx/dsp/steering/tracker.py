"""Follows the leader's carrier and slot grid, as they appear in this core's received samples.

What this core transmits does not enter the measurement, so the radio's latency cannot make the
loops ring.
"""

import math
from dataclasses import replace

import numpy as np

from bsn_rx.dsp.steering import pilot
from bsn_rx.dsp.steering.timing import History, SlotGrid
from bsn_rx.model.downlink import slots_since
from bsn_rx.model.link import SPARE_SYMBOLS, Link

# The loops start as running least-squares fits and settle at these gains: a memory of ten slots.
_TIME_GAIN, _PERIOD_GAIN, _FREQUENCY_GAIN = 0.2, 0.02, 0.1
# A shallow gap, beating with the receiver's DC, gives the time only to about T/4.
_SEARCH_SYMBOLS = sorted(np.arange(-0.3, 0.31, 0.05), key=abs)


class Tracker:
    """Starts from one frame's sync gap and carrier, with a guess at its slot number.

    grid    the leader's slots in received samples
    omega   the leader's carrier in radians per sample
    fixes   pilots found so far
    misses  slots since the last of them
    """

    def __init__(self, link: Link, grid: SlotGrid, omega: float) -> None:
        self._slot_symbols = link.slot_symbols
        self.grid, self.omega = grid, omega
        self.fixes = self.misses = 0
        self._slot = grid.slot
        self._last: tuple[np.ndarray, float] | None = None
        self._slip = 0.0

    def update(self, history: History) -> None:
        """Uses every pilot that has arrived."""
        self._slot = max(self._slot, self.grid.slot_at(history.end) - 2)
        while self.grid.start_of(self._slot + 1) < history.end:
            self.misses = 0 if self._measure(history) else self.misses + 1
            self._slot += 1

    def _measure(self, history: History) -> bool:
        if not self.fixes:
            self._search(history)
        symbol = self.grid.period / self._slot_symbols
        heard, middle = self._hear(history, self.grid)
        fix = heard.fix(self._slot) if heard else None
        last, self._last = self._last, None
        if fix is None:
            return False
        self.fixes += 1
        self._steer_time(fix.late_symbols * symbol)
        if last:
            self._steer_frequency(fix, *last, middle, symbol)
        self._last = fix.channel, middle
        return True

    def _search(self, history: History) -> None:
        """Takes the slot number from the pilot, and the delay at which its check holds."""
        for late in _SEARCH_SYMBOLS:
            grid = self.grid.shifted(late * self.grid.period / self._slot_symbols)
            heard, _ = self._hear(history, grid)
            if heard and (number := heard.slot()) is not None and (fix := heard.fix(number)):
                grid = grid.shifted(fix.late_symbols * grid.period / self._slot_symbols)
                renumbering = slots_since(number, self._slot)
                self.grid = replace(grid, slot=grid.slot + renumbering)
                self._slot += renumbering
                return

    def _hear(self, history: History, grid: SlotGrid) -> tuple[pilot.Heard | None, float]:
        """The current slot's pilot where `grid` puts it, and the sample at its middle."""
        symbol = grid.period / self._slot_symbols
        start = grid.start_of(self._slot + 1) - SPARE_SYMBOLS * symbol
        middle = start + pilot.SYMBOLS / 2 * symbol
        first, end = math.ceil(start), math.ceil(start + pilot.SYMBOLS * symbol)
        samples = history.between(first, end)
        if samples is None:
            return None, middle
        index = np.arange(first, end)
        still = samples * np.exp(-1j * self.omega * (index - middle))[:, None]
        return pilot.Heard(still, (index - start) / symbol, -self.omega * symbol), middle

    def _steer_time(self, late: float) -> None:
        # The first pilot only sets the start: it takes two to tell the period.
        count, pairs = self.fixes, self.fixes * (self.fixes + 1)
        start = self.grid.start_of(self._slot) + max((4 * count - 2) / pairs, _TIME_GAIN) * late
        stretch = max(6 / pairs, _PERIOD_GAIN) * late / (1 + self.misses) if count > 1 else 0
        self.grid = SlotGrid(self._slot, start, self.grid.period + stretch)

    def _steer_frequency(
        self, fix: pilot.Fix, channel_before: np.ndarray, before: float, now: float, symbol: float
    ) -> None:
        span = now - before
        turn = np.vdot(channel_before, fix.channel) * np.exp(-1j * self.omega * span)
        self.omega += max(1 / (self.fixes - 1), _FREQUENCY_GAIN) * float(np.angle(turn)) / span
        # Whole turns between pilots do not show above, but they do, coarsely, within one pilot.
        self._slip += _FREQUENCY_GAIN * (fix.radians_per_symbol / symbol * span - self._slip)
        if abs(self._slip) > 1.5 * np.pi:
            self.omega += math.copysign(2 * np.pi, self._slip) / span
            self._slip = 0.0
