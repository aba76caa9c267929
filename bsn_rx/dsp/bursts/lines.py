"""Finds the tags on the air without knowing who they are.

As x² = 1, the square of a tag's signal is a pure tone at twice its subcarrier's frequency. So each
tag shows as a line in the spectrum of the squared signal, and the line gives its clock.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from bsn_rx.dsp.bursts.products import projection
from bsn_rx.dsp.detect import linalg
from bsn_rx.dsp.jit import inner, kernel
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
        # A symbol's sum is taken twice a symbol, and its square has twice the frequency. So a bin's
        # cycles a sample are its offset in cycles a symbol.
        self._size = fft.next_fast_len(4 * self._symbols)
        self._last_bins = (reaches * self._size + 1).astype(np.int64)
        turns = np.exp(-1j * np.outer(self._omegas, np.arange(self.window)))
        self._turns = turns.astype(np.complex64)

    def sample(self, signal: np.ndarray, firsts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the window from each first step, and each band: a symbol's sum twice a symbol.

        Returns those sums, [windows, bands, rows, samples], and their powers, [windows, bands].
        """
        shape = len(firsts), len(self._turns), signal.shape[1], 2 * self._symbols - 1
        sums, powers = np.empty(shape, np.complex64), np.empty(shape[:2])
        _sum_symbols(signal, self.subchannels, self._turns, firsts, sums, powers)
        return sums, powers

    def find(
        self, samples: np.ndarray, bands: np.ndarray, firsts: np.ndarray, cancelled: np.ndarray
    ) -> list[Line]:
        """The highest line in each strong direction of each of `samples` [windows, rows, samples].

        `cancelled` is the power of the strongest packet that has been taken out of each window.
        """
        parts = samples.view(np.float32)
        # Float32 resolves only 60 dB of covariance, and an interferer may be further up than that.
        exact = parts.astype(float)
        powers, axes = np.linalg.eigh(exact @ exact.transpose(0, 2, 1))
        windows, rows, _ = samples.shape
        white = _White(np.empty_like(samples), np.empty(axes.shape, np.float32), powers)
        squares = np.zeros((windows, min(rows, _DIRECTIONS), self._size), np.complex64)
        _whiten(parts, axes, white, squares)
        spectra = fft.fft(squares, overwrite_x=True)
        peaks, combiners = _find_peaks(spectra, self._last_bins[bands], cancelled, white)
        lines = []
        for (window, offset, power), combiner in zip(peaks.tolist(), combiners, strict=True):
            band, first = bands.item(int(window)), firsts.item(int(window))
            omega = self._omegas.item(band) + offset / self._per_symbol
            subchannel, whitener = self.subchannels.item(band), white.whiteners[int(window)]
            lines.append(Line(band, subchannel, first, omega, power, combiner, whitener))
        return lines


class _White(NamedTuple):
    """Each window in the directions of its covariance, the strongest last."""

    samples: np.ndarray  # complex64 [windows, directions, samples], at unit power
    whiteners: np.ndarray  # float32 [windows, directions, rows]
    powers: np.ndarray  # [windows, directions], as they were


@kernel
def _sum_symbols(
    signal: np.ndarray,
    subchannels: np.ndarray,
    turns: np.ndarray,
    firsts: np.ndarray,
    sums: np.ndarray,
    powers: np.ndarray,
) -> None:
    length, count = turns.shape[1], sums.shape[3]
    half = length // (count + 1)
    turned, running = np.empty(length, np.complex64), np.empty(length - 2 * half + 1, np.complex64)
    for window in range(len(firsts)):
        for band in range(len(turns)):
            for row in range(signal.shape[1]):
                steps, turn = signal[subchannels[band], row, firsts[window] :], turns[band]
                for k in range(length):
                    turned[k] = steps[k] * turn[k]
                # Summing from every step and keeping a few is quicker, as the loops are long.
                running[:] = 0
                for shift in range(2 * half):
                    later = turned[shift:]
                    for k in range(len(running)):
                        running[k] += later[k]
                kept = sums[window, band, row]
                for m in range(count):
                    kept[m] = running[np.uint64(m * half)]
            powers[window, band] = linalg.energy(sums[window, band], 2 * signal.shape[1] * count)


@kernel
def _whiten(parts: np.ndarray, axes: np.ndarray, white: _White, squares: np.ndarray) -> None:
    """Fill `white`, whose powers come as sums, and square its strong directions."""
    windows, rows, count = white.samples.shape
    for window in range(windows):
        floor = 1e-11 * white.powers[window, -1]
        for direction in range(rows):
            power = (white.powers[window, direction] + floor) / count + 1e-60
            whitener, own = white.whiteners[window, direction], white.samples[window, direction]
            white.powers[window, direction] = power
            for row in range(rows):
                whitener[row] = axes[window, row, direction] / np.sqrt(power)
            own[:] = 0
            linalg.add_rows(parts[window], rows, whitener, 1.0, own.view(np.float32))
            if direction >= rows - squares.shape[1]:
                square = squares[window, direction - rows]
                for m in range(count):
                    square[m] = own[m] * own[m]


@kernel
def _find_peaks(
    spectra: np.ndarray, last_bins: np.ndarray, cancelled: np.ndarray, white: _White
) -> tuple[np.ndarray, np.ndarray]:
    """For each line: its window, its radians a sample and its power; and its combiner."""
    windows, strong, size = spectra.shape
    _, rows, count = white.samples.shape
    peaks, found = np.empty((windows * strong, 3)), 0
    combiners = np.zeros((len(peaks), rows), np.complex64)
    wave, shares = np.empty(count, np.complex64), np.empty(rows, np.complex128)
    for window in range(windows):
        for direction in range(-strong, 0):
            power, spectrum = white.powers[window, direction], spectra[window, direction]
            least = _FAINT if power > _FAR_ABOVE * white.powers[window, 0] else _CLEAR
            least /= np.sqrt((count + 1) / 2)
            least = _UNMISTAKABLE if power < _LEFT_OVER * cancelled[window] else least
            peak, most = 0, -1.0
            for at in range(-last_bins[window], last_bins[window] + 1):
                if spectrum[at].real ** 2 + spectrum[at].imag ** 2 > most:
                    peak, most = at, spectrum[at].real ** 2 + spectrum[at].imag ** 2
            below, top, above = (
                abs(spectrum[peak - 1]),
                abs(spectrum[peak]),
                abs(spectrum[peak + 1]),
            )
            if not top > max(least * count, below, above):
                continue
            line = 2 * np.pi * (peak + (above - below) / (4 * top - 2 * above - 2 * below)) / size
            peaks[found, 0], peaks[found, 1], peaks[found, 2] = window, line, power * top / count
            _line_shares(white.samples[window], direction, line, wave, shares)
            for row in range(rows):
                for column in range(rows):
                    combiners[found, column] += (
                        shares[row].real * white.whiteners[window, row, column]
                    )
            found += 1
    return peaks[:found], combiners[:found]


@inner
def _line_shares(
    white: np.ndarray, direction: int, line: float, wave: np.ndarray, shares: np.ndarray
) -> None:
    """Put in `shares` the tag's g in each whitened direction, at unit length: its MMSE combiner.

    The direction that shows its line, times any other, holds the same line in proportion to that.
    """
    turn, step = 1 + 0j, np.exp(1j * line)
    for m in range(len(wave)):
        wave[m], turn = np.conj(white[direction, m]) * turn, turn * step
    for row in range(len(shares)):
        shares[row] = projection(white[row], wave)[0]
    unit, length = np.conj(shares[direction]), 1e-60
    for row in range(len(shares)):
        shares[row] = (shares[row] * unit).real
        length += shares[row].real ** 2
    for row in range(len(shares)):
        shares[row] *= 1 / np.sqrt(length)
