"""Finds the gaps, edges and messages that an interferer hides from the search in `gaps`.

It runs that same search again on the carrier's narrow band. Positions count samples of `values`
[samples, I and Q of each antenna], and `symbol` is T in samples.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bsn_rx.dsp.frontend import carrier, gaps, narrowband
from bsn_rx.dsp.frontend.narrowband import Band, as_samples, taper
from bsn_rx.dsp.simd import lanes_of
from bsn_rx.model.link import GAP_SYMBOLS

# The search looks this far back from a gap's end.
REACH_SYMBOLS = GAP_SYMBOLS + 2
_LINE_SYMBOLS = 16
# With less than this share of the power outside its band, nothing masks a carrier.
_LEAST_MASKING = 0.002
# A smaller step than this share of the band's power may be phase noise.
_SMALLEST_STEP = 0.05
# What a 15 dB gap leaves of a turning carrier makes its power seem to vary by a factor of 2.1.
_WAVERING = 2.4


def find_frame(
    values: np.ndarray, first: int, last: int, symbol: float, block: int, lit_symbols: int
) -> tuple[float, float] | None:
    """The first time zero from about `first` to `last`, and the ω of the carrier that it brings.

    That must stay on for `lit_symbols`: an interferer may have gaps too, but not whole frames.
    """
    samples, lanes = as_samples(values), lanes_of(values.shape[1])
    blocks, step = symbol / block, max(1, int(symbol / 3))
    steady = int(gaps.STEADY_SYMBOLS * blocks) + 1
    count = min(last // block + steady, len(samples) // block)
    centre = np.zeros(len(lanes), np.float32)
    for omega in narrowband.lines(samples[last : last + int(_LINE_SYMBOLS * symbol)], symbol):
        band = Band(samples, omega, symbol)
        if band.outside < _LEAST_MASKING:
            break
        sums, end = band.sums(block, count), first // block - 1
        while (end := gaps.find_sync(sums, end + 1, count - steady, blocks, lanes, centre)) >= 0:
            near, frame_end = end * block, end * block + int(lit_symbols * symbol)
            lit = band.at(slice(near + int(symbol), frame_end, step))
            if _stays_lit(lit, centre.view(np.complex64), int(5 * symbol / step)):
                omega = narrowband.refine(lit - centre.view(np.complex64), omega, step)
                return rising_edge(values[:frame_end], near, symbol, omega), omega
    return None


def _stays_lit(lit: np.ndarray, gap_mean: np.ndarray, guard: int) -> bool:
    """Whether most of `lit` is as far from the gap as its first `guard` rows are."""
    distances = (abs(lit[: len(lit) // guard * guard] - gap_mean) ** 2).sum(axis=1)
    levels = np.median(distances.reshape(-1, guard), axis=1)
    alike = (levels < _WAVERING * levels[0]) & (levels[0] < _WAVERING * levels)
    power = np.vdot(lit, lit).real / len(lit)
    return bool(alike.mean() > 0.75 and levels[0] > _SMALLEST_STEP * power)


def rising_edge(values: np.ndarray, near: float, symbol: float, omega: float = math.nan) -> float:
    """When the carrier returns, within T/2 of `near`. `values` reach to the guard's end or further.

    As on clean air, the area under the edge gives its time. A wide, smooth window around it keeps
    out tones and chirps, and a narrow one lets in less noise, so the quietest is taken.
    """
    dc = np.empty(values.shape[1] // 2, np.complex64)
    omega = carrier.estimate(values, near, symbol, lanes_of(values.shape[1]), dc, omega)
    first = max(0, int(near - (GAP_SYMBOLS - 0.5) * symbol))
    samples, edge = as_samples(values[first : int(near + 6 * symbol)]), near - first
    still = (samples - dc) * np.exp(-1j * omega * np.arange(len(samples)))[:, None]
    dark, lit = still[: int(edge - symbol / 2)], still[int(edge + symbol / 2) :]
    low, high = taper(len(dark)) @ dark, taper(len(dark)) @ lit[: len(dark)]
    unwanted, step = np.concatenate([dark - low, lit - high]), high - low
    weights = narrowband.suppressor(unwanted, float(np.vdot(step, step).real)) @ step.conj()
    weights /= step @ weights + 1e-30
    level, noise = ((still - low) @ weights).real, (unwanted @ weights).real
    reaches = np.maximum(symbol * np.array([1.5, 0.6, 0.25, 0.1]), 2)
    reach = min(reaches, key=lambda reach: _leak(noise, reach))
    times, edge = np.arange(len(still)), np.cumsum(level - 0.5).argmin() + 0.5
    for _ in range(2):
        edge += (np.clip(times + 0.5 - edge, 0, 1) - level) @ _flat_top((times - edge) / reach)
    return float(np.clip(first + edge, near - symbol / 2, near + symbol / 2))


def _leak(noise: np.ndarray, reach: float) -> float:
    shape = _flat_top(np.arange(-int(reach), int(reach) + 1) / reach)
    sums = sliding_window_view(noise, len(shape))[:: int(reach / 8) | 1] @ shape
    return float(sums @ sums) / len(sums)


def _flat_top(place: np.ndarray) -> np.ndarray:
    """1 from -1/4 to 1/4, falling smoothly to 0 at ±1."""
    return np.sin(np.pi / 2 * np.clip((1 - abs(place)) / 0.75, 0, 1)) ** 2


def read_message(
    values: np.ndarray, time_zero: float, symbol: float, block: int, omega: float
) -> bytes:
    """The bytes keyed before a sync gap; unchecked. `values` reach to the guard's end."""
    lanes, dc = lanes_of(values.shape[1]), np.empty(values.shape[1] // 2, np.complex64)
    omega = carrier.estimate(values, time_zero, symbol, lanes, dc, omega)
    sync_end, blocks = round(time_zero / block), symbol / block
    sums = Band(as_samples(values), omega, symbol).sums(block, sync_end)
    gap = sums[-round((GAP_SYMBOLS - 0.75) * blocks) : -round(0.75 * blocks), : len(lanes)]
    return gaps.read_message(sums, sync_end, blocks, lanes, gap.mean(axis=0))
