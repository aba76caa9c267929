"""Blocks the carrier and every tone near it, without a filter that could ring after the gap.

A subcarrier averages to zero over each symbol, so the symbol means hold only what is to be
removed. From the means of neighbouring symbols, that signal is rebuilt within each symbol as
a + b·τ + c·τ², and the correlators' response to it is subtracted.
"""

import numpy as np

from bsn_rx.dsp.jit import inner

# Symbols to each side. The guard and the tail leave room for these and for measuring the noise.
REACH = 3
# Tones within this many cycles per symbol are blocked: two cores 1 ppm off at 915 MHz and 100 µs.
_BAND = 0.2


def shape_filters() -> np.ndarray:
    """[3, 2·REACH + 1]: takes the symbol means to a, b and c, for τ from -1/2 to 1/2."""
    cycles = np.linspace(-_BAND, _BAND, 81)[:, None]
    means = np.sinc(cycles) * np.exp(2j * np.pi * cycles * np.arange(-REACH, REACH + 1))
    # A correlator responds to the jumps in value and slope across the symbol, so match those.
    slope = 2j * np.sin(np.pi * cycles)
    curve = 1j * np.pi * cycles * slope
    # Tones at the very centre, where the own carrier is, must vanish best.
    weight = 1 / (np.abs(cycles) + 1e-3)
    b, c = np.linalg.lstsq(means * weight, np.hstack([slope, curve]) * weight, rcond=None)[0].real.T
    b, c = b - b.mean(), c - c.mean()
    return np.stack([np.eye(2 * REACH + 1)[REACH] - c / 12, b, c])


def moments(bank: np.ndarray, symbol: float) -> np.ndarray:
    """[bank rows, 3]: each correlator's response to 1, t and t², with t in symbols from tap 0."""
    return bank @ (np.arange(bank.shape[1])[:, None] / symbol) ** np.arange(3.0)


@inner
def overlap(tap: int, offset: float, symbol: float) -> float:
    """The share of a tap that lies in its symbol, which starts `offset` before tap 0."""
    return max(0.0, min(tap + offset + 0.5, symbol) - max(tap + offset - 0.5, 0.0))


@inner
def response(
    bank: np.ndarray, moments: np.ndarray, offset: float, symbol: float, out: np.ndarray
) -> None:
    """Fill `out` [correlators, 3] with their response to 1, τ and τ² over one symbol."""
    shift, taps = offset / symbol - 0.5, bank.shape[1]
    for row in range(len(out)):
        m0, m1, m2 = moments[row, 0], moments[row, 1], moments[row, 2]
        flat, slope, curve = m0, m1 + shift * m0, m2 + 2 * shift * m1 + shift * shift * m0
        for tap in (0, taps - 2, taps - 1):
            outside, tau = (1 - overlap(tap, offset, symbol)) * bank[row, tap], tap / symbol + shift
            flat, slope, curve = flat - outside, slope - outside * tau, curve - outside * tau * tau
        out[row, 0], out[row, 1], out[row, 2] = flat, slope, curve
