"""Finds the tags' subcarriers in frames, by comparing packets with the quiet guard before them.

Transformed one symbol at a time, a tag's spectrum has a known shape whatever it sends: a sinc
with nulls on all other subchannels, repeated at the square wave's odd harmonics. Peeling these
off, strongest first, tells a weak tag from a strong one's sidelobe or harmonic.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage

from bsn_rx.model.link import ADDRESS_SYMBOLS, GUARD_SYMBOLS, MAX_SUBCHANNELS

# The guard and the shortest packet: whatever the link, tags are on until then.
_EARLY_SYMBOLS = GUARD_SYMBOLS + 1 + ADDRESS_SYMBOLS + 8 * (1 + 4)
_LONGEST_PACKET_SYMBOLS = 128 + ADDRESS_SYMBOLS + 8 * (1 + 255 + 4)
_PADDING = 4
_MOST_VALUES = 1 << 20
# Neighbours bend a peak by up to this many cycles a symbol.
_ON_GRID = 0.1
_HARMONICS = np.arange(1, 128, 2)


@dataclass(frozen=True)
class Subcarrier:
    frequency: float  # cycles per sample
    snr: float  # over the noise in its own band, at one antenna


def usable_frames(frames: np.ndarray, symbol: float, antennas: int) -> np.ndarray:
    """The first rows of `frames` [frames, 2] (time zero, end) that can hold a packet."""
    needed = 1.08 * _EARLY_SYMBOLS * symbol
    whole = frames[frames[:, 1] - frames[:, 0] > needed]
    return whole[: 1 + int(_MOST_VALUES / (needed * antennas))]


def _symbols(steady: np.ndarray, zero: float, symbol: float, count: int, width: int) -> np.ndarray:
    """[count, antennas, width] from time zero, each symbol less its mean, the carrier."""
    starts = np.ceil(zero + symbol * np.arange(count)).astype(int)
    pieces = np.lib.stride_tricks.sliding_window_view(steady, width, axis=0)[starts]
    return pieces - pieces.mean(2, keepdims=True)


def refine_symbol(steady: np.ndarray, frames: np.ndarray, symbol: float) -> float:
    """The period near `symbol` at which the packets' spectra are sharpest.

    A gap gives the period only as well as the carrier's rise matches its fall, and an error of
    0.5% moves the later symbols by a third of their length.
    """
    width, count = round(symbol), _EARLY_SYMBOLS
    size = 2 * scipy.fft.next_fast_len(width)
    zeros = frames[: 1 + (1 << 17) // (count * width * steady.shape[1]), 0]

    def sharpness(period: float) -> float:
        pieces = np.concatenate(
            [_symbols(steady, zero, period, count, width)[GUARD_SYMBOLS:] for zero in zeros]
        )
        power = (np.abs(scipy.fft.fft(pieces, size)) ** 2).mean((0, 1), dtype=float)
        return float(np.sum(np.minimum(power[1:], power[:0:-1]) ** 2))

    best = symbol
    for step, reach in ((3e-3, 4 + int(100 / symbol)), (6e-4, 3), (1e-4, 3)):
        best = max(best * (1 + step * np.arange(-reach, reach + 1)), key=sharpness)
    return float(best) if sharpness(best) > 1.02 * sharpness(symbol) else symbol


def packet_subcarriers(steady: np.ndarray, frames: np.ndarray, symbol: float) -> list[Subcarrier]:
    """Strongest first. `steady` [n, antennas] has no DC and its carrier at rest."""
    size = 2 * scipy.fft.next_fast_len(_PADDING * round(symbol) // 2)
    quiet, busy = np.zeros((2, size))
    for zero in frames[:, 0]:
        pieces = _symbols(steady, zero, symbol, _EARLY_SYMBOLS, round(symbol))
        power = (np.abs(scipy.fft.fft(pieces, size)) ** 2).mean(1)
        # The first symbol holds the carrier's edge, and the last may hold an early tag.
        quiet += power[1 : GUARD_SYMBOLS - 1].mean(0)
        busy += power[GUARD_SYMBOLS:].mean(0)
    sides = np.stack([np.arange(size // 2), -np.arange(size // 2)])
    quiet, busy = quiet[sides] + 1e-30, busy[sides]
    # The guard is short, so its chance lows are raised to the level around them.
    noise = np.maximum(quiet, ndimage.median_filter(quiet, (1, 8 * _PADDING + 1)))
    # A tag has two equal sidebands. Trust the quieter one, and refuse what has only one.
    weights = (noise.min(0) / noise) ** 2
    excess = np.minimum(((busy - noise) * weights).sum(0) / weights.sum(0), 2 * busy.min(0))
    noise = noise.min(0)
    doubt = noise * (0.1 + 5 / np.sqrt((GUARD_SYMBOLS - 2) * len(frames)))
    return _peel(excess, doubt, noise, symbol, size)


def _peel(
    excess: np.ndarray, doubt: np.ndarray, noise: np.ndarray, symbol: float, size: int
) -> list[Subcarrier]:
    cycles = np.arange(len(excess)) * symbol / size
    # Late tags and symbols cut at whole samples spread a little of each tag everywhere.
    spread = 2 * (0.015 + 1 / symbol) ** 2
    open_bins = (cycles > 0.7) & (cycles < cycles[-2])
    strongest = excess[open_bins].max(initial=0)
    found: list[Subcarrier] = []
    while len(found) < 2 * MAX_SUBCHANNELS:
        standing = np.where(open_bins & (excess > doubt), excess, 0)
        peak = int(standing.argmax())
        if not standing[peak]:
            break
        left, power, right = excess[peak - 1 : peak + 2]
        if max(left, right) > power:
            open_bins[peak] = False
            continue
        shift = 0.5 * (right - left) / max(2 * power - left - right, 1e-30)
        count = (peak + shift) * symbol / size
        # A weak peak's place is in doubt, so it must lie further off to count as off the grid.
        if abs(count - round(count)) < _ON_GRID + 0.3 * doubt[peak] / power:
            count = round(count)
        elif found and power < strongest / 6:
            # Over few symbols, a strong tag's sidelobes stray from their mean height.
            open_bins[peak] = False
            continue
        found.append(Subcarrier(count / symbol, float(power / noise[peak])))
        own, folded = _square_wave(cycles, count, symbol)
        excess = excess - power * own
        doubt = doubt + power * (0.3 * own + 1.5 * folded + spread)
        open_bins &= np.abs(cycles - count) > 0.7
    return found


def _square_wave(cycles: np.ndarray, count: float, symbol: float) -> tuple[np.ndarray, np.ndarray]:
    """A tag's spectrum: the harmonics in the band, and those that a poor filter would fold in."""
    lines = np.concatenate([_HARMONICS, -_HARMONICS])
    distance = (cycles - count * lines[:, None] + symbol / 2) % symbol - symbol / 2
    dirichlet = np.sinc(distance * round(symbol) / symbol) / np.sinc(distance / symbol)
    shapes = (dirichlet / lines[:, None]) ** 2
    in_band = np.abs(count * lines) < symbol / 2
    return shapes[in_band].sum(0), shapes[~in_band].sum(0)


def packet_extent(
    steady: np.ndarray, frames: np.ndarray, symbol: float, subcarriers: list[Subcarrier]
) -> tuple[int, int] | None:
    """The symbols after time zero at which the tags start and stop; None if that is unclear."""
    lengths = (frames[:, 1] - frames[:, 0]) / symbol - 1
    count = int(min(np.median(lengths), 2 * GUARD_SYMBOLS + _LONGEST_PACKET_SYMBOLS))
    frequencies = np.array([tag.frequency for tag in subcarriers[:4]])
    width = round(symbol)
    tones = np.exp(2j * np.pi * np.outer(np.arange(width), [frequencies, -frequencies]))
    profiles = [
        (np.abs(_symbols(steady, zero, symbol, count, width) @ tones) ** 2).mean(1)
        for zero in frames[lengths >= count, 0]
    ]
    # The weaker sideband is the one without an interferer.
    profile = np.mean(profiles, 0).reshape(count, 2, -1).min(1).sum(1)
    profile[0] = quiet = np.median(profile[1:GUARD_SYMBOLS])
    busy = np.median(profile[GUARD_SYMBOLS:_EARLY_SYMBOLS])
    lead = np.concatenate([[0], np.cumsum(profile - (quiet + busy) / 2)])
    end = int(lead.argmax())
    return (int(lead[: end + 1].argmin()), end) if busy > 2 * quiet and end < count else None
