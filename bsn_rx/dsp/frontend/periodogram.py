"""Power spectra of short segments, with all antennas side by side in one radix-2 FFT.

Numpy's FFT needs the samples transposed and in double precision, and scipy's is slow to import.
"""

import numpy as np

from bsn_rx.dsp.frontend.carrier import turned
from bsn_rx.dsp.jit import inner, kernel
from bsn_rx.dsp.simd import lanes_of, load, splat, store, total
from bsn_rx.model.streams import SPECTRUM_BINS

# Blackman's window, squared: a carrier 80 dB above the tags must not hide them.
TAPER = (np.blackman(SPECTRUM_BINS) ** 2 / np.sum(np.blackman(SPECTRUM_BINS) ** 2)).astype("f4")
_TWIDDLES = np.exp(-2j * np.pi * np.arange(SPECTRUM_BINS // 2) / SPECTRUM_BINS).astype("c8")
# Where the FFT leaves each bin, from the lowest frequency up: at its index with the bits reversed.
_BITS = SPECTRUM_BINS.bit_length() - 1
_PLACES = np.roll(np.arange(SPECTRUM_BINS).reshape([2] * _BITS).T.ravel(), SPECTRUM_BINS // 2)


def ranked_powers(values: np.ndarray) -> np.ndarray | None:
    """[segments, bins]: the mean power over antennas, with each bin's segments in rising order.

    `values` is [segments × bins, I and Q of each antenna]. None if a power is not finite.
    """
    powers = np.empty((len(values) // SPECTRUM_BINS, SPECTRUM_BINS), np.float32)
    return powers if _rank_powers(values, lanes_of(values.shape[1]), powers) else None


@kernel
def _rank_powers(values: np.ndarray, lanes: tuple[int, ...], powers: np.ndarray) -> bool:
    width, summed = len(lanes), 0.0
    bins = np.empty((SPECTRUM_BINS, width), np.float32)
    for segment in range(len(powers)):
        for n in range(SPECTRUM_BINS):
            sample = load(values, (segment * SPECTRUM_BINS + n) * width, lanes)
            store(bins, n * width, sample * splat(TAPER[n], lanes))
        _transform(bins, lanes)
        for n in range(SPECTRUM_BINS):
            one = load(bins, _PLACES[n] * width, lanes)
            powers[segment, n] = total(one * one) * np.float32(2 / width)
            summed += powers[segment, n]
        # An insertion sort of all bins at once.
        for row in range(segment, 0, -1):
            lower, upper = powers[row - 1], powers[row]
            for n in range(SPECTRUM_BINS):
                lower[n], upper[n] = min(lower[n], upper[n]), max(lower[n], upper[n])
    return np.isfinite(summed)


@inner
def _transform(bins: np.ndarray, lanes: tuple[int, ...]) -> None:
    """In place, by decimation in frequency."""
    width = len(lanes)
    for stage in range(_BITS):
        half = SPECTRUM_BINS >> stage + 1
        for pair in range(SPECTRUM_BINS // 2):
            within = pair & half - 1
            early = (2 * pair - within) * width
            a, b = load(bins, early, lanes), load(bins, early + half * width, lanes)
            store(bins, early, a + b)
            store(bins, early + half * width, turned(a - b, _TWIDDLES[within << stage], lanes))
