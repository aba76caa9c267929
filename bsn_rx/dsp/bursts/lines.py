"""Finds the tags on the air without knowing who they are.

As x² = 1, the square of a tag's signal is a pure tone at twice its subcarrier's frequency. So each
tag shows as a line in the spectrum of the squared signal, and the line gives its clock.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from bsn_rx.dsp.jit import kernel
from bsn_rx.model.link import Link
from bsn_rx.model.steps import steps_per_symbol

# A symbol's sum passes this many cycles a symbol to each side, within 1.3 dB.
_BAND_REACH = 0.3
# A clock at the very edge of the tolerance must still be found when it wanders.
_SPARE_TOLERANCE = 1.15
_LONGEST_WINDOW_SYMBOLS = 96
# Weaker directions get their turn when the tags in these have been cancelled.
_DIRECTIONS = 4
# A line's height is 1 for a lone tag. These are in units of its scatter, 1/√symbols. A faint line
# counts only in a direction that is far above the weakest, where several tags may share the power.
_CLEAR, _FAINT, _FAR_ABOVE = 4.6, 2.9, 10
# Cancelling leaves up to this share of a packet's power, which shows many lines of its own.
_LEFT_OVER, _UNMISTAKABLE = 4e-4, 0.75


class Line(NamedTuple):
    band: int
    subchannel: int
    first: int  # of the window that shows it
    omega: float
    power: float
    combiner: np.ndarray  # complex64 [rows]: gives the tag at about unit amplitude
    whitener: np.ndarray  # float32 [rows, rows], for the window


class LineFinder:
    """Each subchannel's range of clocks is searched as one or more narrow bands."""

    def __init__(self, link: Link) -> None:
        self._per_symbol = steps_per_symbol(link)
        self._symbols = min(link.format.shortest, _LONGEST_WINDOW_SYMBOLS)
        self.window = self._symbols * self._per_symbol
        bands: list[tuple[int, float, float]] = []
        self.bands_of: list[slice] = []  # by subchannel
        for subchannel, cycles in enumerate(link.subcarriers):
            reach = _SPARE_TOLERANCE * link.clock_tolerance * cycles + 0.5 / self._symbols
            count = math.ceil(reach / _BAND_REACH)
            middles = cycles + reach * ((2 * np.arange(count) + 1) / count - 1)
            self.bands_of.append(slice(len(bands), len(bands) + count))
            bands += [(subchannel, middle, reach / count) for middle in middles]
        subchannels, middles, reaches = np.array(bands).T
        self.subchannels = subchannels.astype(np.int64)
        self._omegas = 2 * np.pi * middles / self._per_symbol
        # Two samples a symbol and twice the frequency: a bin's cycles a sample are its offset.
        self._size = fft.next_fast_len(4 * self._symbols)
        most = math.ceil(reaches.max() * self._size) + 2
        self._bins = np.arange(-most, most + 1)
        self._within = np.abs(self._bins[1:-1]) <= reaches[:, None] * self._size + 1

    def sample(self, signal: np.ndarray, bands: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        """[windows, rows, samples]: for each band and first step, a symbol's sum twice a symbol."""
        out = np.empty((len(bands), signal.shape[1], 2 * self._symbols - 1), np.complex64)
        _sum_symbols(
            signal, self.subchannels[bands], self._omegas[bands], firsts, self._per_symbol // 2, out
        )
        return out

    def find(
        self, samples: np.ndarray, bands: np.ndarray, firsts: np.ndarray, cancelled: np.ndarray
    ) -> list[Line]:
        """The highest line in each strong direction of each window.

        `cancelled` is the power of the strongest packet that has been taken out of each window.
        """
        parts, count = samples.view(np.float32), samples.shape[2]
        # Float32 resolves only 60 dB of covariance, and an interferer may be further up than that.
        exact = parts.astype(float)
        powers, axes = np.linalg.eigh(exact @ exact.transpose(0, 2, 1) / count)
        powers = powers + 1e-11 * powers[:, -1:] + 1e-60
        whiteners = (axes / np.sqrt(powers)[:, None]).transpose(0, 2, 1).astype(np.float32, "C")
        white = (whiteners @ parts).view(np.complex64)
        strong, weakest, powers = white[:, -_DIRECTIONS:], powers[:, :1], powers[:, -_DIRECTIONS:]
        spectra = np.abs(fft.fft(strong * strong, self._size).take(self._bins, axis=2))
        peaks = (spectra[..., 1:-1] * self._within[bands, None]).argmax(axis=2)
        below, top, above = np.take_along_axis(spectra, peaks[..., None] + np.arange(3), 2).T

        least = np.where(powers > _FAR_ABOVE * weakest, _FAINT, _CLEAR) / math.sqrt(self._symbols)
        least[powers < _LEFT_OVER * cancelled[:, None]] = _UNMISTAKABLE
        directions, windows = found = np.nonzero(top > np.max([least.T * count, below, above], 0))
        below, top, above = below[found], top[found], above[found]
        between = (above - below) / (4 * top - 2 * above - 2 * below)
        offsets = 2 * np.pi * (self._bins[peaks.T[found] + 1] + between) / self._size
        columns = (
            bands[windows].tolist(),
            self.subchannels[bands[windows]].tolist(),
            firsts[windows].tolist(),
            (self._omegas[bands[windows]] + offsets / self._per_symbol).tolist(),
            (powers.T[found] * top / count).tolist(),
            _combiners(white, whiteners, windows.copy(), directions - strong.shape[1], offsets),
            whiteners[windows],
        )
        return list(map(Line, *columns))


@kernel
def _sum_symbols(
    signal: np.ndarray,
    subchannels: np.ndarray,
    omegas: np.ndarray,
    firsts: np.ndarray,
    half: int,
    out: np.ndarray,
) -> None:
    turns = np.empty((out.shape[2] + 1) * half, np.complex64)
    for window in range(len(out)):
        turn, step = 1 + 0j, np.exp(-1j * omegas[window])
        for k in range(len(turns)):
            turns[k], turn = turn, turn * step
        for row in range(out.shape[1]):
            steps, earlier = signal[subchannels[window], row, firsts[window] :], np.complex64(0)
            for m in range(out.shape[2] + 1):
                later = np.complex64(0)
                for k in range(np.uint64(m * half), np.uint64((m + 1) * half)):
                    later += steps[k] * turns[k]
                if m:
                    out[window, row, m - 1] = earlier + later
                earlier = later


@kernel
def _combiners(
    white: np.ndarray,
    whiteners: np.ndarray,
    windows: np.ndarray,
    directions: np.ndarray,
    lines: np.ndarray,
) -> np.ndarray:
    """[lines, rows]: the MMSE combiner of each tag whose line a whitened direction shows.

    That direction times any other holds the same line, in proportion to the tag's g there.
    """
    _, rows, count = white.shape
    out = np.zeros((len(lines), rows), np.complex64)
    turned, products = np.empty(count, np.complex64), np.empty(rows, np.complex64)
    for line in range(len(lines)):
        own, turn, step = white[windows[line]], 1 + 0j, np.exp(-1j * lines[line])
        guide = own[directions[line]]
        for m in range(count):
            turned[m], turn = guide[m] * turn, turn * step
        for row in range(rows):
            product = np.complex64(0)
            for m in range(count):
                product += own[row, m] * turned[m]
            products[row] = product
        unit, length = np.conj(products[directions[line]]), 1e-60
        for row in range(rows):
            length += (products[row] * unit).real ** 2
        for row in range(rows):
            share = (products[row] * unit).real / np.sqrt(length)
            for column in range(rows):
                out[line, column] += share * whiteners[windows[line], row, column]
    return out
