"""Finds the tags on the air without knowing who they are.

As x² = 1, the square of a tag's signal is a pure tone at twice its subcarrier's frequency. So each
tag shows as a line in the spectrum of the squared signal, and the line gives its clock.
"""

import math
from dataclasses import dataclass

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


@dataclass(frozen=True, slots=True)
class Line:
    band: int
    subchannel: int
    first: int  # of the window that shows it
    omega: float
    power: float
    combiner: np.ndarray  # [rows]: gives the tag at about unit amplitude


class LineFinder:
    """Each subchannel's range of clocks is searched as one or more narrow bands."""

    def __init__(self, link: Link) -> None:
        self._per_symbol = steps_per_symbol(link)
        self._symbols = min(link.format.shortest, _LONGEST_WINDOW_SYMBOLS)
        self.window = self._symbols * self._per_symbol
        bands = []
        for subchannel, cycles in enumerate(link.subcarriers):
            reach = _SPARE_TOLERANCE * link.clock_tolerance * cycles + 0.5 / self._symbols
            count = math.ceil(reach / _BAND_REACH)
            middles = cycles + reach * ((2 * np.arange(count) + 1) / count - 1)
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

    def find(self, samples: np.ndarray, bands: np.ndarray, firsts: np.ndarray) -> list[Line]:
        """The highest line in each strong direction of each window, the strongest first."""
        parts, count = samples.view(np.float32), samples.shape[2]
        powers, axes = np.linalg.eigh((parts @ parts.transpose(0, 2, 1)).astype(float) / count)
        # Float32 resolves no more than 60 dB of covariance.
        powers = powers + 1e-6 * powers[:, -1:] + 1e-60
        whiteners = (axes / np.sqrt(powers)[:, None]).transpose(0, 2, 1).astype(np.float32)
        white = (whiteners @ parts).view(np.complex64)
        strong = white[:, -_DIRECTIONS:]
        spectra = np.abs(fft.fft(strong * strong, self._size)[..., self._bins])
        inner = spectra[..., 1:-1] * self._within[bands, None]
        peaks, heights = inner.argmax(axis=2), inner.max(axis=2) / count
        crowded = powers[:, -_DIRECTIONS:] > _FAR_ABOVE * powers[:, :1]
        least = np.where(crowded, _FAINT, _CLEAR) / math.sqrt(self._symbols)
        lines = []
        for window, direction in np.argwhere(heights > least).tolist():
            peak, band = peaks[window, direction], int(bands[window])
            below, top, above = spectra[window, direction, peak : peak + 3].tolist()
            if top <= max(below, above):
                continue
            between = (above - below) / (4 * top - 2 * above - 2 * below)
            offset = 2 * np.pi * (self._bins[peak + 1] + between) / self._size
            axis = direction - strong.shape[1]
            lines.append(
                Line(
                    band,
                    int(self.subchannels[band]),
                    int(firsts[window]),
                    float(self._omegas[band] + offset / self._per_symbol),
                    float(powers[window, axis] * heights[window, direction]),
                    _direction(white[window], strong[window, direction], offset)
                    @ whiteners[window],
                )
            )
        return sorted(lines, key=lambda line: -line.power)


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
def _direction(white: np.ndarray, guide: np.ndarray, line: float) -> np.ndarray:
    """The whitened g, at unit length, of the tag whose line `guide`² shows at that frequency."""
    turned, turn, step = np.empty_like(guide), 1 + 0j, np.exp(-1j * line)
    own = 0j
    for m in range(len(guide)):
        turned[m], turn = guide[m] * turn, turn * step
        own += turned[m] * guide[m]
    direction, length = np.empty(len(white), np.float32), 1e-60
    for row in range(len(white)):
        product = np.complex64(0)
        for m in range(len(guide)):
            product += white[row, m] * turned[m]
        direction[row] = (product * np.conj(own)).real
        length += direction[row] ** 2
    for row in range(len(white)):
        direction[row] /= np.sqrt(length)
    return direction
