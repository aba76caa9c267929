"""Spectra and carrier frequency. Frequencies are in cycles per sample.

`runs` is int [runs, 2], the start and end of each stretch of samples to use. Keying spreads the
carrier far above the tags, so everything here looks only between the gaps.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

# Sidelobes near -106 dB keep the carrier out of the tags' bins.
_KAISER_BETA = 14
MAIN_LOBE_BINS = 4.6
_MOST_VALUES = 1 << 21


@dataclass(frozen=True)
class Spectrum:
    density: np.ndarray  # power per unit of frequency, mean over antennas, in FFT order
    segment: int  # samples in each transform, before padding
    averages: float  # about how many independent segments

    @property
    def noise_density(self) -> float:
        """The median, corrected to the mean that noise alone would have."""
        return float(np.median(self.density) / (1 - 1 / (9 * self.averages)) ** 3)


def derotate(samples: np.ndarray, frequency: float) -> np.ndarray:
    """[n, antennas] shifted down by `frequency`."""
    # An outer product of two short tables costs far less than an exponential for each sample.
    coarse = np.exp(-2j * np.pi * frequency * np.arange(0, len(samples), 1024))
    fine = np.exp(-2j * np.pi * frequency * np.arange(1024))
    turns = np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()
    return samples * turns[: len(samples), None]


def true_runs(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def within(samples: np.ndarray, runs: np.ndarray) -> np.ndarray:
    return np.concatenate([samples[start:end] for start, end in runs])


def welch(samples: np.ndarray, runs: np.ndarray, segment: int, padding: int = 4) -> Spectrum:
    """Averaged periodogram; at least one run must hold a segment."""
    starts = np.concatenate(
        [
            np.linspace(start, end - segment, 1 + 3 * (end - start - segment) // segment)
            for start, end in runs[runs[:, 1] - runs[:, 0] >= segment]
        ]
    ).astype(int)
    starts = starts[:: 1 + len(starts) * segment * samples.shape[1] // _MOST_VALUES]
    window = np.kaiser(segment, _KAISER_BETA).astype(np.float32)
    pieces = np.lib.stride_tricks.sliding_window_view(samples, segment, axis=0)[starts] * window
    size = padding * scipy.fft.next_fast_len(segment)
    density = np.zeros(size)
    for antenna in range(samples.shape[1]):
        density += (np.abs(scipy.fft.fft(pieces[:, antenna], size)) ** 2).mean(0)
    scale = samples.shape[1] * float(window @ window)
    return Spectrum(density / scale + 1e-30, segment, max(1.0, 0.8 * len(starts)))


def strongest_lines(samples: np.ndarray, count: int) -> list[float]:
    """The frequencies of the strongest well-separated peaks."""
    spectrum = welch(samples, np.array([[0, len(samples)]]), min(len(samples), 1 << 15), 2)
    density, frequencies = spectrum.density.copy(), np.fft.fftfreq(len(spectrum.density))
    lines = []
    for _ in range(count):
        lines.append(float(frequencies[density.argmax()]))
        density[np.abs(frequencies - lines[-1]) < max(2e-3, MAIN_LOBE_BINS / spectrum.segment)] = 0
    return lines


def dc_beside_carrier(samples: np.ndarray, runs: np.ndarray, frequency: float) -> np.ndarray | None:
    """Least-squares DC [antennas]; None if the carrier turns too slowly to be told from it."""
    total, weight = np.zeros(samples.shape[1], complex), 0.0
    for start, end in runs:
        tone = np.exp(2j * np.pi * frequency * np.arange(end - start))
        # The part of a constant that the carrier cannot imitate.
        unique = 1 - tone * tone.mean().conj()
        total, weight = total + unique.conj() @ samples[start:end], weight + unique.sum().real
    return (total / weight).astype(np.complex64) if weight > 0.7 * np.diff(runs).sum() else None


def refine_frequency(samples: np.ndarray, runs: np.ndarray, frequency: float) -> float:
    """The carrier's frequency, given it roughly and `samples` without DC.

    Each run is used alone, since a transmitter may change its phase in a gap.
    """
    steady = derotate(samples, frequency)
    lengths = runs[:, 1] - runs[:, 0]
    longest_lag = max(1, min(int(np.median(lengths)) // 2, 1 << 16))
    error = 0.0
    for lag in sorted({min(longest_lag, 4**power) for power in range(3, 9)}):
        turn = 0j
        for start, end in runs[lengths >= 2 * lag][:200]:
            # Tapered means over `lag` samples leave out the tags and any interferer.
            blocks = steady[start : start + (end - start) // lag * lag]
            taper = np.hanning(lag + 2)[1:-1].astype(np.float32)
            means = taper @ blocks.reshape(-1, lag, samples.shape[1])
            turn += np.vdot(means[:-1], means[1:])
        error += np.angle(turn * np.exp(-2j * np.pi * error * lag)) / (2 * np.pi * lag)
    return frequency + float(error)
