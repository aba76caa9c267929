"""Predicts lost packets from the survey, for the detector in use.

The ratio of `allocator.Interference` is scaled to be the odds of losing a packet. The coefficients
are round compromises between maximum-likelihood fits to simulated packets, with 1 to 19 cores,
1 to 8 antennas, and flat and coloured noise. They only have to rank allocations.
`bsn study losses` makes such a fit, and compares it with them.
"""

from typing import NamedTuple

import numpy as np

from allocator import Interference
from bsn_rx.estimator.control.survey import Pairs
from bsn_rx.estimator.layout import Layout
from bsn_rx.model.link import Link

# The packet length of the fit. Shorter packets have room for fewer tags.
_FITTED_SYMBOLS = 96


class Cancelling(NamedTuple):
    """The coefficients for `best`."""

    noise: float = 2.0  # odds for each unit of noise over signal
    fading: float = 2e-4  # the scale of the odds that remain without any noise
    residue: float = 3e-6  # of a cancelled tag's power
    audible: float = 0.003  # a tag with this share of the victim's power costs it a dimension
    loud: float = 0.1  # and so do the harmonics of one with this share
    sharing: float = 0.16  # ln of the odds' factor for each audible tag, with one antenna
    likeness: float = 0.07  # added to that if it comes from the same direction
    same_row: float = 0.03  # and if it is on the same training row


class Linear(NamedTuple):
    """The coefficients for `mrc` and `zf`."""

    noise: float = 9.0  # odds for each unit of noise over signal
    fading: float = 0.07  # odds from the fades of the cosine correlator
    likeness: float = 3.8  # odds for each unit of a tag that is not nulled, from the same direction
    same_row: float = 1.5  # and on the same training row
    harmonics: float = 0.4  # and of a harmonic
    nulling: float = 0.55  # ln of the odds' factor for each tag nulled, with one antenna
    nulling_alike: float = 1.2  # added to that if it comes from the same direction


def loss_model(
    detector: str,
    link: Link,
    layout: Layout,
    antennas: np.ndarray,
    pairs: Pairs,
    noise: np.ndarray,
    coefficients: Cancelling | Linear | None = None,
) -> Interference:
    """`antennas` is [cores] and `noise` is [cores, subchannels], finite."""
    homes = layout.cores[pairs.victims]
    same_row = layout.training[pairs.victims] == layout.training[pairs.sources]
    noise = noise[layout.cores] / pairs.power[:, None]
    leakage = np.zeros((link.subchannels, link.subchannels))
    for source, harmonic, target in link.harmonic_collisions():
        # To `best` a harmonic is one more wave to cancel, whatever its order.
        leakage[source, target] = 1 if detector == "best" else 1 / harmonic**2
    coefficients = coefficients or (Cancelling() if detector == "best" else Linear())
    if isinstance(coefficients, Cancelling):
        terms = _cancelling(coefficients, link, pairs, noise, antennas[homes], same_row)
    else:
        nulled = (homes == layout.cores[pairs.sources]) & (detector == "zf")
        terms = _linear(coefficients, pairs, noise, antennas[homes], same_row, nulled)
    return Interference(victims=pairs.victims, sources=pairs.sources, leakage=leakage, **terms)


def _cancelling(
    k: Cancelling,
    link: Link,
    pairs: Pairs,
    noise: np.ndarray,
    antennas: np.ndarray,
    same_row: np.ndarray,
) -> dict[str, np.ndarray]:
    """`best` cancels strong tags as well as weak ones. It loses a tag that fades to the floor."""
    # Cancelled tags leave a residue in every subchannel, and more of it in the higher ones, where
    # a clock error turns the phase further.
    residue = np.bincount(pairs.victims, k.residue * pairs.ratios * pairs.likeness, len(noise))
    cycles = np.array(link.subcarriers)
    floor = k.noise * noise + residue[:, None] * (cycles / cycles.mean()) ** 0.25
    # Each audible tag on the subchannel raises the floor, the more if it is hard to tell apart.
    audible = pairs.ratios / (pairs.ratios + k.audible)
    crowding = audible * (
        k.sharing / antennas + k.likeness * pairs.likeness + k.same_row * same_row
    )
    crowding *= max(1, _FITTED_SYMBOLS / link.packet_symbols)
    # Near the detector's capacity one tag more matters more, and strong tags are lost as well. So
    # the curve steepens there, about the point of an even spread.
    even = np.bincount(pairs.victims, crowding, len(noise)) / link.subchannels
    steepness = np.clip(even, 1, 3)
    floor += k.fading * (steepness[:, None] - 0.8)
    floor *= np.exp(even.clip(max=30) * (1 - steepness))[:, None]
    loud = pairs.ratios / (pairs.ratios + k.loud)
    return {
        "noise": floor,
        "sharing": np.zeros(len(crowding)),
        "crowding": crowding * steepness[pairs.victims],
        "spill": floor.min(axis=1)[pairs.victims] * loud / antennas,
    }


def _linear(
    k: Linear,
    pairs: Pairs,
    noise: np.ndarray,
    antennas: np.ndarray,
    same_row: np.ndarray,
    nulled: np.ndarray,
) -> dict[str, np.ndarray]:
    """Nulling a tag costs signal. Others get through, and on the same row spoil the estimate."""
    return {
        "noise": k.noise * noise + k.fading,
        "sharing": ~nulled * pairs.ratios * (k.likeness * pairs.likeness + k.same_row * same_row),
        "crowding": nulled * (k.nulling / antennas + k.nulling_alike * pairs.likeness),
        "spill": k.harmonics * pairs.ratios,
    }
