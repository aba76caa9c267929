"""Predicts lost packets from the survey, for the detector in use.

The ratio of `allocator.Interference` is scaled to be the odds of losing a packet. The constants
are round compromises between maximum-likelihood fits to simulated packets, with 1 to 19 cores,
1 to 8 antennas, and flat and coloured noise. They only have to rank allocations.
"""

import numpy as np

from allocator import Interference
from bsn_rx.estimator.control.survey import Pairs
from bsn_rx.estimator.layout import Layout
from bsn_rx.model.link import Link

# `best` must spend a dimension on any tag with more than about this share of the victim's power.
_AUDIBLE = 0.003
# And on the harmonics of any tag with more than this.
_LOUD = 0.1
# The packet length of the fit. Shorter packets have room for fewer tags.
_FITTED_SYMBOLS = 96


def loss_model(
    detector: str, link: Link, layout: Layout, antennas: np.ndarray, pairs: Pairs, noise: np.ndarray
) -> Interference:
    """`antennas` is [cores] and `noise` is [cores, subchannels], finite."""
    homes = layout.cores[pairs.victims]
    same_row = layout.training[pairs.victims] == layout.training[pairs.sources]
    noise = noise[layout.cores] / pairs.power[:, None]
    leakage = np.zeros((link.subchannels, link.subchannels))
    for source, harmonic, target in link.harmonic_collisions():
        # To `best` a harmonic is one more wave to cancel, whatever its order.
        leakage[source, target] = 1 if detector == "best" else 1 / harmonic**2
    if detector == "best":
        terms = _cancelling(link, pairs, noise, antennas[homes], same_row)
    else:
        nulled = (homes == layout.cores[pairs.sources]) & (detector == "zf")
        terms = _linear(pairs, noise, antennas[homes], same_row, nulled)
    return Interference(victims=pairs.victims, sources=pairs.sources, leakage=leakage, **terms)


def _cancelling(
    link: Link, pairs: Pairs, noise: np.ndarray, antennas: np.ndarray, same_row: np.ndarray
) -> dict[str, np.ndarray]:
    """`best` cancels strong tags as well as weak ones. It loses a tag that fades to the floor."""
    # Cancelled tags leave a residue in every subchannel, and more of it in the higher ones, where
    # a clock error turns the phase further.
    residue = np.bincount(pairs.victims, 3e-6 * pairs.ratios * pairs.likeness, len(noise))
    cycles = np.array(link.subcarriers)
    floor = 2 * noise + residue[:, None] * (cycles / cycles.mean()) ** 0.25
    # Each audible tag on the subchannel raises the floor, the more if it is hard to tell apart.
    audible = pairs.ratios / (pairs.ratios + _AUDIBLE)
    crowding = audible * (0.16 / antennas + 0.07 * pairs.likeness + 0.03 * same_row)
    crowding *= max(1, _FITTED_SYMBOLS / link.packet_symbols)
    # Near the detector's capacity one tag more matters more, and strong tags are lost as well. So
    # the curve steepens there, about the point of an even spread.
    even = np.bincount(pairs.victims, crowding, len(noise)) / link.subchannels
    steepness = np.clip(even, 1, 3)
    floor += 2e-4 * (steepness[:, None] - 0.8)
    floor *= np.exp(even.clip(max=30) * (1 - steepness))[:, None]
    loud = pairs.ratios / (pairs.ratios + _LOUD)
    return {
        "noise": floor,
        "sharing": np.zeros(len(crowding)),
        "crowding": crowding * steepness[pairs.victims],
        "spill": floor.min(axis=1)[pairs.victims] * loud / antennas,
    }


def _linear(
    pairs: Pairs, noise: np.ndarray, antennas: np.ndarray, same_row: np.ndarray, nulled: np.ndarray
) -> dict[str, np.ndarray]:
    """Nulling a tag costs signal. Others get through, and on the same row spoil the estimate."""
    return {
        # The constant stands for the fades of the cosine correlator.
        "noise": 9 * noise + 0.07,
        "sharing": ~nulled * pairs.ratios * (3.8 * pairs.likeness + 1.5 * same_row),
        "crowding": nulled * (0.55 / antennas + 1.2 * pairs.likeness),
        "spill": 0.4 * pairs.ratios,
    }
