"""The correlator bank of the paper's Theorem 1, with sine outputs beside its cosine ones.

    r[c, 0, :, i] = sqrt(2/T) ∫ y(t) cos(2π l_c t / T) dt over symbol i, and r[c, 1] with sin

Symbols are laid side by side so that the bank is a matrix product. Sample n stands for the time
from n - 1/2 to n + 1/2 and counts by its overlap with a symbol, so T need not be whole samples.
"""

import math
import time
from collections import deque

import numpy as np

from bsn_rx.dsp.frontend import carrier
from bsn_rx.dsp.frontend.outputs import finish
from bsn_rx.dsp.frontend.product import make_bank, multiply, working_arrays
from bsn_rx.dsp.frontend.sync import WINDOW_TAIL_SYMBOLS, Window
from bsn_rx.dsp.simd import lanes_of
from bsn_rx.model.link import GUARD_SYMBOLS, Link
from bsn_rx.model.streams import CoreFrame, Health


class Correlator:
    """Compensates CFO and CPO, blocks DC and correlates, one frame at a time."""

    def __init__(self, link: Link, core: int, antennas: int, sample_rate_hz: float) -> None:
        self._link, self._core, self._rate_hz = link, core, sample_rate_hz
        self._lanes = lanes_of(2 * antennas)
        symbols = GUARD_SYMBOLS + link.packet_symbols + WINDOW_TAIL_SYMBOLS
        self._bank = make_bank(link, sample_rate_hz, symbols)
        self._tile, self._raw = working_arrays(self._bank, antennas)
        self._busy_s: deque[float] = deque(maxlen=15)

    def process(self, window: Window) -> CoreFrame:
        started_s, link = time.thread_time(), self._link
        noise = np.full(link.subchannels, np.nan, np.float32)
        vectors, phase_noise, levels = None, None, (0.0, _dbfs(0), _dbfs(0))
        if len(window.values):
            antennas = len(self._lanes) // 2
            vectors = np.empty((link.subchannels, 2, antennas, link.packet_symbols), np.complex64)
            phase_noise = np.zeros(antennas, np.complex64)
            levels = self._correlate(window, vectors, noise, phase_noise)
            phase_noise = phase_noise if np.count_nonzero(phase_noise) else None
        self._busy_s.append(window.busy_s + time.thread_time() - started_s)
        health = Health(
            *levels,
            clipped_fraction=window.clipped_fraction,
            # The median, because the first frame also loads the kernels.
            load=sorted(self._busy_s)[(len(self._busy_s) - 1) // 2] / link.slot_s,
            overflows=window.overflows,
            damaged_frames=window.damaged_frames,
        )
        return CoreFrame(
            self._core,
            window.frame,
            window.time_s,
            vectors,
            noise,
            window.message,
            health,
            phase_noise,
        )

    def _correlate(
        self, window: Window, vectors: np.ndarray, noise: np.ndarray, phase_noise: np.ndarray
    ) -> tuple[float, float, float]:
        """Fill the arrays. Returns the CFO in Hz, and the carrier and the DC in dBFS."""
        values, time_zero, symbol = window.values, window.time_zero, self._bank.symbol
        dc = np.empty_like(phase_noise)
        omega = carrier.estimate(values, time_zero, symbol, self._lanes, dc, window.omega)
        multiply(values, self._bank, time_zero, omega, dc, self._lanes, self._tile, self._raw)
        whole_symbols = int((len(values) - 0.5 - time_zero) / symbol)
        turn, carrier_power = finish(
            self._raw,
            self._bank,
            whole_symbols,
            time_zero,
            omega,
            self._lanes,
            vectors,
            noise,
            phase_noise,
        )
        cfo_hz = (omega + turn / symbol) * self._rate_hz / (2 * math.pi)
        return cfo_hz, _dbfs(carrier_power), _dbfs(float(np.vdot(dc, dc).real) / len(dc))


def _dbfs(power: float) -> float:
    return 10 * math.log10(power) if power > 1e-30 else -300.0
