"""Peaks in a spectrum centred on the carrier: a tag shows on both sides, an interferer on one."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from bsn_rx.dsp.analysis.packets import Subcarrier
from bsn_rx.dsp.analysis.spectrum import MAIN_LOBE_BINS, Spectrum

_MOST_PEAKS = 32


def _chance(spectrum: Spectrum) -> float:
    """A ratio between two bins that noise alone does not reach."""
    return float(1.5 * np.exp(4.5 / np.sqrt(spectrum.averages)))


def _sides(spectrum: Spectrum) -> np.ndarray:
    """[2, bins] above and below the carrier, by distance from it."""
    bins = np.arange(len(spectrum.density) // 2)
    return spectrum.density[np.stack([bins, -bins])]


def _lobes(density: np.ndarray, candidates: np.ndarray) -> Iterator[tuple[int, float, int]]:
    """Top bin, centre and width at -6 dB of each separate lobe, strongest first."""
    taken = np.zeros(len(density), bool)
    tops = np.flatnonzero(candidates & (density >= ndimage.maximum_filter1d(density, 3)))
    for top in tops[np.argsort(-density[tops])][: 20 * _MOST_PEAKS]:
        low = np.flatnonzero(np.concatenate([[True], density < density[top] / 4, [True]])) - 1
        lobe = np.arange(low[low < top][-1] + 1, low[low > top][0])
        # A lobe that reaches a stronger bin is a ripple on that one's flank.
        if not taken[lobe].any() and density[lobe].max() <= density[top]:
            yield top, float(np.average(lobe, weights=density[lobe] - density[top] / 4)), len(lobe)
        taken[lobe] = True


def sideband_pairs(spectrum: Spectrum) -> list[Subcarrier]:
    """Subcarriers, strongest first, without those that a stronger one's harmonics explain."""
    both, size = _sides(spectrum).min(0), len(spectrum.density)
    bins, padding = np.arange(len(both)), size // spectrum.segment
    # The lowest level so far, going outwards, follows the carrier's skirt but not the tags.
    smoothing = 2 * round(4 * padding / np.sqrt(spectrum.averages)) + 1
    floor = np.minimum.accumulate(ndimage.median_filter(both, smoothing, mode="mirror"))
    threshold = np.maximum(_chance(spectrum) * floor, 1e-10 * both[0])
    found: list[Subcarrier] = []
    for top, centre, width in _lobes(both, (both > threshold) & (bins > MAIN_LOBE_BINS * padding)):
        if both[top] < threshold[top] or len(found) == _MOST_PEAKS:
            continue
        found.append(Subcarrier(centre / size, float(both[top] / spectrum.noise_density)))
        for harmonic in range(1, 64):
            folded = abs((harmonic * centre + size / 2) % size - size / 2)
            # Data spreads a lobe's sidelobes; an uneven square wave has weak even harmonics too.
            reach = width * (0.6 + 0.03 * harmonic)
            shape = np.minimum(1, (reach / np.maximum(np.abs(bins - folded), 0.1)) ** 2)
            strength = 0.5 if harmonic == 1 else (3 if harmonic % 2 else 0.2) / harmonic**2
            threshold += both[top] * strength * shape
    return found


def lone_peaks(spectrum: Spectrum) -> list[tuple[float, float]]:
    """(frequency from the carrier, ratio to the noise floor) of what has no mirror image."""
    sides, size = _sides(spectrum), len(spectrum.density)
    floor = max(spectrum.noise_density, 1e-10 * sides[0, 0])
    found = []
    for sign, side, mirror in ((1, sides[0], sides[1]), (-1, sides[1], sides[0])):
        alone = side > 6 * _chance(spectrum) * np.maximum(mirror, floor)
        found += [
            (sign * at / size, float(side[top] / floor)) for top, at, _ in _lobes(side, alone)
        ]
    return sorted(found, key=lambda peak: -peak[1])
