"""Finds a carrier, follows its level and phase, and notices where it breaks.

The model is x[n] = dc + s[n] + β·conj(s[n]) with s[n] = c[n]·exp(jωn) + tags, where c changes
slowly against a symbol, ω is in radians per sample and β is the receiver's I/Q imbalance.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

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
_REACH_SYMBOLS, _BAND_CYCLES_PER_SYMBOL = 3, 0.3
# A carrier that falls below this share of its amplitude within a few symbols is being keyed.
_DIP = 0.7
# The carrier's phase is worth following if its power is this many times that of its jitter.
_STEADY = 30


@lru_cache(maxsize=16)
def _taper(count: int) -> np.ndarray:
    weights = np.hanning(count + 2)[1:-1]
    return (weights / weights.sum()).astype(np.float32)


def find_frequency(samples: np.ndarray) -> float | None:
    """The carrier's ω in `samples` [samples, antennas], or None if there is no carrier."""
    count = fft.next_fast_len(len(samples))
    spectrum = fft.fft(samples.T * _taper(len(samples)), count)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0) + 1e-30
    central = np.arange(-_MAIN_LOBE_BINS, _MAIN_LOBE_BINS + 1)
    lines = np.where(power > _LINE_OVER_MIRROR * np.roll(power[::-1], 1), power, 0)
    lines[central] = 0
    peak, middle = int(lines.argmax()), int(central[power[central].argmax()])
    may_be_dc = middle == 0 and power[0] < _STRONGEST_DC**2
    if lines[peak] < power[middle] * (_CARRIER_UNDER_DC if may_be_dc else 1):
        peak = middle
    if power[peak] < _LINE_OVER_NOISE * np.median(power[::8]):
        return None
    below, top, above = np.log(power.take([peak - 1, peak, peak + 1], mode="wrap"))
    cycles = (peak + (above - below) / (2 * (2 * top - above - below) + 1e-30)) / count
    return 2 * np.pi * float(cycles - round(cycles))


def to_baseband(samples: np.ndarray, omega: float) -> tuple[np.ndarray, float]:
    """The samples with the carrier at 0 Hz and without DC or image; and the DC's power."""
    count, dc_power = len(samples), 0.0
    rows = np.ascontiguousarray(samples.T)
    if min(abs(omega), np.pi - abs(omega)) * count > 2 * np.pi * _TURNS_TO_SEPARATE:
        taper = _taper(count).astype(np.complex64)
        dc = rows @ taper
        rows = rows - dc[:, None]
        # A turning carrier's square averages to zero. What is left is its product with its image.
        tapered, mirrored = rows * taper, rows.conj()
        image = (tapered * rows).sum(axis=1) / (2 * (tapered * mirrored).real.sum(axis=1) + 1e-30)
        rows -= image[:, None] * mirrored
        dc_power = float(np.vdot(dc, dc).real) / len(dc)
    # Two short tables of phases cost far less than one for each sample.
    side = int(count**0.5) + 1
    coarse, fine = np.exp(-1j * omega * np.outer([side, 1], np.arange(side))).astype(np.complex64)
    return np.ascontiguousarray((rows * np.outer(coarse, fine).ravel()[:count]).T), dc_power


def follow(means: np.ndarray, per_symbol: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """From each step's mean sample, [steps, antennas]: c, the steps to use, and if c is steady.

    Steps near a gap or a reader's command are not to be used, as the carrier cannot be removed
    there. c is not steady if the radio has removed it, or if it is hardly above the noise.
    """
    # A whole symbol's mean is free of the tags.
    over_symbol = ndimage.uniform_filter1d(means.view(np.float32), per_symbol, axis=0)
    power = np.einsum("sa,sa->s", over_symbol, over_symbol)
    change = over_symbol[per_symbol:] - over_symbol[:-per_symbol]
    jitter = np.median(np.einsum("sa,sa->s", change, change)) / 2
    steady = bool(power.max() > _STEADY * jitter)
    usable = np.ones(len(means), np.float32)
    if steady:
        # A level counts once it has held for a while, as an interferer may add to it in passing.
        held = ndimage.minimum_filter1d(power, 2 * per_symbol + 1)
        nearby = ndimage.maximum_filter1d(held, 2 * (_REACH_SYMBOLS + 2) * per_symbol + 1)
        dips = (power < _DIP**2 * nearby) & (nearby > _STEADY * jitter)
        usable -= ndimage.maximum_filter1d(dips, 2 * per_symbol + 1)
    taps = _low_pass(per_symbol)
    kept = means.view(np.float32) * usable[:, None]
    sums = ndimage.convolve1d(kept, taps, axis=0, mode="constant")
    shares = ndimage.convolve1d(usable, taps, mode="constant")
    usable *= shares > 0.25
    return (sums / np.maximum(shares, 0.25)[:, None]).view(np.complex64), usable, steady


@lru_cache
def _low_pass(per_symbol: int) -> np.ndarray:
    symbols = np.arange(-_REACH_SYMBOLS * per_symbol, _REACH_SYMBOLS * per_symbol + 1) / per_symbol
    taps = np.sinc(2 * _BAND_CYCLES_PER_SYMBOL * symbols) * _taper(len(symbols))
    return taps / taps.sum()
