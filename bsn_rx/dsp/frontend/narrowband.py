"""Picks the carrier out from under an interferer, by its narrow band and by its direction.

Clean air never comes here, so this is plain numpy: nothing has to be compiled in the middle of a
run. `samples` are complex [samples, antennas], `symbol` is T in samples, and ω is in radians per
sample.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bsn_rx.dsp.frontend.scale import as_floats

# As long as still shows a message's gaps of T/2. It passes under -30 dB from 2.7/T away.
_FILTER_SYMBOLS = 0.75
# Directions that hold less than this share of the power are not worth nulling.
_LOADING = 0.01
# Room for the receiver's DC and two tones that are stronger than the carrier.
_MOST_LINES, _WEAKEST_LINE = 4, 0.01


def as_samples(values: np.ndarray) -> np.ndarray:
    """For float32 or int16 [samples, I and Q of each antenna]. What is not a number counts as 0."""
    if values.dtype == np.int16:
        return as_floats(values).view(np.complex64)
    # The bound keeps powers within float32.
    if not -1e12 < values.min() <= values.max() < 1e12:
        values = np.where(np.abs(values) < 1e12, values, np.float32(0))
    return values.view(np.complex64)


@lru_cache(maxsize=32)
def taper(length: int) -> np.ndarray:
    """A Hann window that sums to 1."""
    window = np.hanning(length + 2)[1:-1].astype(np.float32)
    return window / window.sum()


def suppressor(unwanted: np.ndarray, power: float) -> np.ndarray:
    """[antennas, antennas]: multiplied on the right, it nulls the directions of `unwanted`."""
    covariance = unwanted.conj().T.astype(np.complex128) @ unwanted / len(unwanted)
    return np.linalg.inv(covariance / (_LOADING * power + 1e-30) + np.eye(len(covariance)))


class Band:
    """The samples as they would be with nothing in them but the band around ω."""

    def __init__(self, samples: np.ndarray, omega: float, symbol: float) -> None:
        half = round(_FILTER_SYMBOLS * symbol / 2)
        taps = taper(2 * half + 1) * np.exp(-1j * omega * np.arange(-half, half + 1))
        self._taps = taps.astype(np.complex64)
        padded = np.concatenate(
            [samples[:1].repeat(half, 0), samples, samples[-1:].repeat(half, 0)]
        )
        self._windows = sliding_window_view(padded, len(taps), axis=0)
        # Differences over a short lag hold the interferer, and of the carrier only its edges.
        lag, stride = max(1, round(symbol / 16)), int(symbol / 8) | 1
        earlier = samples[:-lag:stride]
        changes = samples[lag::stride] - earlier * complex(np.exp(1j * omega * lag))
        power = float(np.vdot(earlier, earlier).real) / len(earlier)
        changes -= changes.mean(axis=0)
        # About the share of the power that lies outside the band.
        self.outside = float(np.vdot(changes, changes).real) / len(changes) / (power + 1e-30)
        self._nulls = suppressor(changes, power).astype(np.complex64)

    def at(self, positions: slice) -> np.ndarray:
        return (self._windows[positions] @ self._taps) @ self._nulls

    def sums(self, block: int, count: int) -> np.ndarray:
        """The first `count` blocks, as `block_sums` would give them."""
        means = self.at(slice(block // 2, count * block, block)).view(np.float32)
        return np.column_stack([means, (means * means).sum(axis=1), np.zeros_like(means[:, 0])])


def lines(samples: np.ndarray, symbol: float) -> list[float]:
    """The ω of the strongest tones, at least 1/T apart, strongest first."""
    power = _spectrum(samples, len(samples))
    omegas = 2 * np.pi * np.fft.fftfreq(len(power))
    found: list[float] = []
    least = max(_WEAKEST_LINE * power.max(), 10 * float(np.median(power)))
    while len(found) < _MOST_LINES and power.max() > least:
        found.append(float(omegas[power.argmax()]))
        power[np.cos(omegas - found[-1]) > np.cos(2 * np.pi / symbol)] = 0
    return found


def keyed_frequency(gap: np.ndarray, lit: np.ndarray, symbol: float) -> float:
    """The ω of the tone that lasts through `lit` and is missing from `gap`, both as values."""
    gap, lit = as_samples(gap), as_samples(lit)
    dc = taper(len(gap)) @ gap
    lit, size = lit - dc, 1 << int(4 * symbol).bit_length()
    starts = np.linspace(0, len(lit) - len(gap), min(8, len(lit) // len(gap) + 1)).astype(int)
    lasting = np.min([_spectrum(lit[start:][: len(gap)], size) for start in starts], axis=0)
    omega = 2 * np.pi * np.fft.fftfreq(size)[(lasting - 2 * _spectrum(gap - dc, size)).argmax()]
    step = max(1, int(symbol / 3))
    return refine(Band(lit, omega, symbol).at(slice(2 * step, -2 * step, step)), omega, step)


def refine(carrier: np.ndarray, omega: float, step: int) -> float:
    """A finer ω, from every `step`-th sample of the carrier's band less the DC."""
    # Each longer lag is finer, and unambiguous thanks to the last.
    for lag in 1, 7, 48:
        if lag < len(carrier) * 0.6:
            gained = np.vdot(carrier[:-lag], carrier[lag:]) * np.exp(-1j * omega * lag * step)
            omega += np.angle(gained) / (lag * step)
    return float(omega)


def _spectrum(samples: np.ndarray, size: int) -> np.ndarray:
    bins = np.fft.fft(samples.T * taper(len(samples)), size)
    return (bins.real**2 + bins.imag**2).sum(axis=0)
