"""The correlator bank of the paper's Theorem 1, with sine outputs beside its cosine ones.

    r[c, 0, :, i] = sqrt(2/T) ∫ y(t) cos(2π l_c t / T) dt over symbol i, and r[c, 1] with sin

Symbols are laid side by side so that the bank is a matrix product. Sample n stands for the time
from n - 1/2 to n + 1/2 and counts by its overlap with a symbol, so T need not be whole samples.
"""

import math

import numpy as np

from bsn_rx.dsp.frontend import carrier
from bsn_rx.dsp.frontend.outputs import Outputs, correlate
from bsn_rx.dsp.frontend.product import make_bank, make_scratch, samples_read
from bsn_rx.dsp.frontend.sync import WINDOW_TAIL_SYMBOLS
from bsn_rx.dsp.frontend.window import Correlated, Window
from bsn_rx.dsp.simd import lanes_of
from bsn_rx.model.link import GUARD_SYMBOLS, Link


class Correlator:
    """Compensates CFO and CPO, blocks DC and correlates, one frame at a time."""

    def __init__(self, link: Link, antennas: int, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._shape = link.subchannels, 2, antennas, link.packet_symbols
        self._lanes = lanes_of(2 * antennas)
        symbols = GUARD_SYMBOLS + link.packet_symbols + WINDOW_TAIL_SYMBOLS
        self._bank = make_bank(link, sample_rate_hz, symbols)
        self._scratch = make_scratch(self._bank, antennas)
        self._dc = np.empty(antennas, np.complex64)

    def process(self, window: Window) -> Correlated:
        if not len(window.values):
            return Correlated(None, np.full(self._shape[0], np.nan, np.float32))
        values, time_zero, symbol = window.values, window.time_zero, self._bank.symbol
        omega = carrier.estimate(values, time_zero, symbol, self._lanes, self._dc, window.omega)
        whole_symbols = int((len(values) - 0.5 - time_zero) / symbol)
        if (missing := samples_read(self._bank, time_zero) - len(values)) > 0:
            # A stream may end within the last symbol; its final sample then stands in.
            values = np.pad(values, [(0, missing), (0, 0)], "edge")
        out = Outputs(
            np.empty(self._shape, np.complex64),
            np.empty(self._shape[0], np.float32),
            np.empty(self._shape[2], np.complex64),
        )
        turn, carrier_power, dc_power, has_phase_noise = correlate(
            values,
            whole_symbols,
            time_zero,
            omega,
            self._dc,
            self._bank,
            self._scratch,
            self._lanes,
            out,
        )
        cfo_hz = (omega + turn / symbol) * self._rate_hz / (2 * math.pi)
        return Correlated(
            out.vectors,
            out.noise,
            cfo_hz,
            carrier_power,
            dc_power,
            out.phase_noise if has_phase_noise else None,
        )
