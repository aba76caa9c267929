"""Finds sync gaps without knowing the symbol period, the carrier's offset or the receiver's DC.

For each guess at DC and offset, the carrier is brought to rest and averaged over 1, 4, 16, ...
samples. At one of these scales a gap is a dip a few blocks long, clear of the noise and the tags.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bsn_rx.dsp.analysis.spectrum import derotate, strongest_lines, true_runs, within

_DIP = 0.6  # of the amplitude on either side; shallower than a receiver accepts, so as to say so
_SHORTEST_BLOCKS, _LONGEST_BLOCKS = 5, 28
_SHORTEST_SAMPLES = 11  # a symbol needs three samples to hold any subcarrier
# The shortest frame keeps the carrier on for 18 gap lengths, and its guard alone for 2.
_LIT_GAPS, _GUARD_GAPS = 16, 2


@dataclass(frozen=True)
class Keying:
    gaps: np.ndarray  # float [gaps, 2]: start and end of each sync gap, in samples
    lit_until: np.ndarray  # int [gaps]: where the carrier next dips, or the samples end
    dc: np.ndarray  # complex64 [antennas], as guessed
    frequency: float  # of the carrier, roughly, in cycles per sample

    @property
    def gap_samples(self) -> float:
        return float(np.median(self.gaps[:, 1] - self.gaps[:, 0]))

    @property
    def merit(self) -> float:
        """Real frames are many and fill the recording; chance dips seldom do both."""
        return float(np.sum(self.lit_until - self.gaps[:, 0]) * np.sqrt(len(self.gaps)))

    @property
    def insides(self) -> np.ndarray:
        """int [gaps, 2]: the gaps without their edges."""
        return np.ceil(self.gaps + np.array([1, -1]) * self.gap_samples / 8).astype(int)


def search_keying(samples: np.ndarray) -> Keying:
    """The sync gaps in [n, antennas] under the guess that explains them best."""
    mean = mean_sample(samples)
    strongest = strongest_lines(samples, 1)[0]
    # A carrier at rest hides the DC in the mean, but then a gap lies beside the largest step.
    guesses = [(0 * mean, strongest), *((side, 0.0) for side in _beside_largest_step(samples))]
    guesses += [(mean, frequency) for frequency in strongest_lines(samples - mean, 2)]
    rough = max((find_keying(samples, *guess) for guess in guesses), key=lambda k: k.merit)
    if not len(rough.gaps):
        return rough
    # DC that is left in turns against the carrier and shifts the edges.
    exact = find_keying(samples, mean_sample(within(samples, rough.insides)), rough.frequency)
    return exact if exact.merit > 0.8 * rough.merit else rough


def mean_sample(samples: np.ndarray) -> np.ndarray:
    return samples.mean(0, dtype=np.complex128).astype(np.complex64)


def _beside_largest_step(samples: np.ndarray) -> np.ndarray:
    blocks = _halve(_halve(samples))
    first = _norm(blocks[2:] - blocks[:-2]).argmax()
    return blocks[[first, first + 2]]


def find_keying(samples: np.ndarray, dc: np.ndarray, frequency: float) -> Keying:
    """The sync gaps of one length that explain the samples best, for a known DC and offset."""
    steady = blocks = derotate(samples - dc, frequency)
    width, by_scale = 1, [Keying(np.zeros((0, 2)), np.zeros(0, int), dc, frequency)]
    while len(blocks) > (_GUARD_GAPS + 1) * _SHORTEST_BLOCKS:
        timed = [_time_gap(steady, dip * width, width) for dip in _sync_dips(_norm(blocks))]
        found = np.array([gap for gap in timed if gap]).reshape(-1, 3)
        found = found[found[:, 1] - found[:, 0] > _SHORTEST_SAMPLES]
        if len(found):
            lengths = found[:, 1] - found[:, 0]
            found = found[np.abs(lengths / np.sort(lengths)[len(lengths) // 2] - 1) < 0.15]
            by_scale.append(Keying(found[:, :2], found[:, 2].astype(int), dc, frequency))
        blocks, width = _halve(_halve(blocks)), 4 * width
    return max(by_scale, key=lambda keying: keying.merit)


def _halve(samples: np.ndarray) -> np.ndarray:
    return (samples[:-1:2] + samples[1::2]) * np.float32(0.5)


def _norm(samples: np.ndarray) -> np.ndarray:
    values = samples.view(np.float32)
    return np.sqrt(np.einsum("ij,ij->i", values, values))


def _sync_dips(level: np.ndarray) -> np.ndarray:
    """int [dips, 3]: start, end and the next dip's start, for those shaped like a sync gap."""
    # Closing fills each dip to the lower of its two sides; the level may change between frames.
    dips = true_runs(level < _DIP * ndimage.grey_closing(level, 2 * _LONGEST_BLOCKS + 1))
    dips = np.column_stack([dips, np.append(dips[1:, 0], len(level))[: len(dips)]])
    length, lit = dips[:, 1] - dips[:, 0], dips[:, 2] - dips[:, 1]
    needed = np.where(dips[:, 2] == len(level), _GUARD_GAPS, _LIT_GAPS) * length
    fits = (length >= _SHORTEST_BLOCKS) & (length <= _LONGEST_BLOCKS) & (lit >= needed)
    # Commands have gaps at most half as long. Where all are alike, the protocol is another one.
    close = dips[1:, 0] - dips[:-1, 1] < 6 * length[1:]
    fits[1:] &= ~(close & (length[:-1] > 0.7 * length[1:]))
    fits &= dips[:, 0] > 2
    # One in a crowd of dips that are nearly as long fits only by chance.
    rivals = np.count_nonzero(length > 0.6 * np.median(length[fits])) if fits.any() else 0
    return dips[fits & (rivals < 20 * np.count_nonzero(fits))]


def _time_gap(steady: np.ndarray, dip: np.ndarray, width: int) -> tuple[float, float, int] | None:
    """The gap's edges to a fraction of a sample; None if it or the guard is not steady."""
    start, end, lit_until = (int(place) for place in dip)
    reach = min(max(width + width // 2, (end - start) // 12, 2), start // 2, (end - start) // 3)
    inside, guard = steady[start + reach : end - reach], steady[end + reach : 2 * end - start]
    dark = inside.mean(0)
    step = float(np.sum(np.abs(guard.mean(0) - dark) ** 2))
    # Bursts of modulation also average to steps, but noise and interferers are alike throughout.
    starts = range(end + len(guard), lit_until - len(guard), 4 * len(guard))[:4]
    later = [steady[at : at + len(guard)] for at in starts]
    spreads = [float(part.var(0).sum()) for part in (inside, guard, *later)]
    if not max(spreads[:2]) < 4 * min(spreads) + 0.1 * step:
        return None
    # A real carrier keeps its level. Under a wrong guess at DC, carrier and gap can swap roles,
    # and a turning carrier dips each time that it passes the guess.
    if not all(step / 4 < np.sum(np.abs(part.mean(0) - dark) ** 2) < 4 * step for part in later):
        return None
    # Where a radio's DC correction has removed the carrier, each edge leaves a pulse that decays.
    halves = [half.mean(0) for half in np.array_split(inside, 2)]
    if np.sum(np.abs(halves[0] - halves[1]) ** 2) > 0.02 * step + 30 * min(spreads) / len(inside):
        return None
    # Nor is the pause before a burst a gap: a carrier must stand clear of the noise before it.
    earlier = steady[start - 2 * reach : start - reach]
    if not np.sum(np.abs(earlier.mean(0) - dark) ** 2) > 8 * spreads[0] / reach:
        return None

    def lit_samples(edge: int, beside: np.ndarray) -> float:
        """The area under an edge, which a symmetric filter does not change."""
        rise = beside.mean(0) - dark
        along = (steady[edge - reach : edge + reach] - dark).sum(0)
        return float(np.vdot(rise, along).real / max(np.vdot(rise, rise).real, 1e-30))

    before = lit_samples(start, earlier)
    after = lit_samples(end, steady[end + reach : end + 2 * reach])
    if not (0 < before < 2 * reach and 0 < after < 2 * reach):
        return None
    # Sample n stands for the time from n - 1/2 to n + 1/2.
    return start - reach + before - 0.5, end + reach - after - 0.5, lit_until - width
