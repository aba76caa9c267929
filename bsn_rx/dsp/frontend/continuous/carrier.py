"""Finds a carrier, and moves it to 0 Hz.

The model is x[n] = dc + s[n] + β·conj(s[n]) with s[n] = c[n]·exp(jωn) + tags, where c changes
slowly against a symbol, ω is in radians per sample and β is the receiver's I/Q imbalance.
`values` is [samples, I and Q of each antenna], as float32 or int16.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from bsn_rx.dsp.frontend.carrier import turned
from bsn_rx.dsp.jit import inner, kernel
from bsn_rx.dsp.simd import lanes_of, load, multiply_add, splat, store, swap

# A line must stand this far above the spectrum's median, which noise alone never does.
_LINE_OVER_NOISE = 100
# A tag has a line on each side of the carrier, and a carrier only a faint image.
_LINE_OVER_MIRROR = 4
_MAIN_LOBE_BINS = 3
# A line at 0 Hz that is weaker than this may be the receiver's DC, if it hides a carrier...
_STRONGEST_DC = 0.1
# ...with at least this share of its power.
_CARRIER_UNDER_DC = 0.01
# From this many turns of the carrier in a window, DC and image can be told from it.
_TURNS_TO_SEPARATE = 3
_PAIR = lanes_of(2)
# The rotation is a table of this many phases, turned on from one stretch to the next.
_STRETCH = 128


@lru_cache(maxsize=16)
def taper(count: int) -> np.ndarray:
    weights = np.hanning(count + 2)[1:-1]
    return (weights / weights.sum()).astype(np.float32)


def find_frequency(values: np.ndarray) -> float:
    """The carrier's ω, or NaN if there is no carrier."""
    rows = np.zeros((values.shape[1] // 2, fft.next_fast_len(len(values))), np.complex64)
    _taper_rows(values, taper(len(values)), rows)
    return _carrier_line(fft.fft(rows, overwrite_x=True))


@kernel
def _taper_rows(values: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> None:
    for antenna in range(len(rows)):
        for n in range(len(values)):
            sample = load(values, n * values.shape[1] + 2 * antenna, _PAIR)
            store(rows, 2 * (antenna * rows.shape[1] + n), sample * splat(weights[n], _PAIR))


@kernel
def _carrier_line(spectra: np.ndarray) -> float:
    """`find_frequency`, from each antenna's spectrum."""
    count, share = spectra.shape[1], np.float32(1 / len(spectra))
    power = np.full(count, 1e-30, np.float32)
    for spectrum in spectra:
        for n in range(count):
            power[n] += (spectrum[n].real ** 2 + spectrum[n].imag ** 2) * share
    middle, peak, height = -_MAIN_LOBE_BINS, 0, 0.0
    for n in range(-_MAIN_LOBE_BINS, _MAIN_LOBE_BINS + 1):
        middle = n if power[n] > power[middle] else middle
    for n in range(_MAIN_LOBE_BINS + 1, count - _MAIN_LOBE_BINS):
        if power[n] > height and power[n] > _LINE_OVER_MIRROR * power[count - n]:
            peak, height = n, power[n]
    may_be_dc = middle == 0 and power[0] < _STRONGEST_DC**2
    if height < power[middle] * (_CARRIER_UNDER_DC if may_be_dc else 1):
        peak = middle
    # Counting the bins that come near it spares finding the median.
    near = 0
    for n in range(0, count, 8):
        near += power[peak] < _LINE_OVER_NOISE * power[n]
    if 16 * near > count:
        return np.nan
    below, top, above = np.log(power[peak - 1]), np.log(power[peak]), np.log(power[peak + 1])
    cycles = (peak + (above - below) / (2 * (2 * top - above - below) + 1e-30)) / count
    return 2 * np.pi * (cycles - np.rint(cycles))


@kernel
def to_baseband(
    values: np.ndarray, omega: float, weights: np.ndarray, lanes: tuple[int, ...], out: np.ndarray
) -> float:
    """Fill `out` with the carrier at 0 Hz and without DC or image. Returns the DC's power.

    `weights` is the `taper` of this many samples.
    """
    width, dc_power = len(lanes), 0.0
    # A sample becomes (x − dc)·straight + swap(x − dc)·crossed, with these three rows.
    mend = np.zeros((3, width), np.float32)
    for lane in range(width):
        mend[1, lane] = 1
    if min(abs(omega), np.pi - abs(omega)) * len(values) > 2 * np.pi * _TURNS_TO_SEPARATE:
        _fit_dc_and_image(values, weights, lanes, mend)
        for lane in range(width):
            dc_power += mend[0, lane] ** 2 * 2 / width
    dc, straight, crossed = load(mend, 0, lanes), load(mend[1], 0, lanes), load(mend[2], 0, lanes)
    turns = np.empty(_STRETCH, np.complex64)
    for n in range(_STRETCH):
        turns[n] = np.exp(-1j * omega * n)
    for first in range(0, len(values), _STRETCH):
        start: Any = np.complex64(np.exp(-1j * omega * first))
        for n in range(first, min(first + _STRETCH, len(values))):
            sample = load(values, n * width, lanes) - dc
            sample = multiply_add(swap(sample), crossed, sample * straight)
            store(out, n * width, turned(turned(sample, turns[n - first], lanes), start, lanes))
    return dc_power


@inner
def _fit_dc_and_image(
    values: np.ndarray, weights: np.ndarray, lanes: tuple[int, ...], mend: np.ndarray
) -> None:
    width = len(lanes)
    dc = squares = products = splat(0.0, lanes)
    for n in range(len(values)):
        dc += load(values, n * width, lanes) * splat(weights[n], lanes)
    for n in range(len(values)):
        sample = load(values, n * width, lanes) - dc
        weighted = sample * splat(weights[n], lanes)
        squares, products = squares + weighted * sample, products + weighted * swap(sample)
    for row, sums in enumerate((dc, squares, products)):
        store(mend, row * width, sums)
    # A turning carrier's square averages to zero. What is left is its product with its image.
    for lane in range(0, width, 2):
        twice_power = 2 * (mend[1, lane] + mend[1, lane + 1]) + 1e-30
        real, imag = (
            (mend[1, lane] - mend[1, lane + 1]) / twice_power,
            2 * mend[2, lane] / twice_power,
        )
        mend[1, lane], mend[1, lane + 1] = 1 - real, 1 + real
        mend[2, lane] = mend[2, lane + 1] = -imag
