"""What the channels measured in a frame say about each tag: who hears it best, and how loudly."""

import numpy as np

from bsn_rx.dsp.jit import inlined, kernel

# A tag on a cell's edge stays where it is until another core hears it 6 dB better.
_HOME_ADVANTAGE = 4.0


@inlined
def _power(channel: np.ndarray) -> float:
    total = 0.0
    for value in channel:
        total += float(np.float64(value.real) ** 2 + np.float64(value.imag) ** 2)
    return total


@kernel
def nearest_cores(
    paths: tuple[np.ndarray, np.ndarray, np.ndarray],
    found_at: np.ndarray,
    homes: np.ndarray,
    present: np.ndarray,
) -> np.ndarray:
    """For each tag, its home core, unless it has none (-1) or another hears it far better.

    `paths` holds the fields of `Paths`. A core that is not `present` loses no tags.
    """
    nearest, loudest = found_at.copy(), np.zeros(len(homes))
    for tag, home in enumerate(homes):
        if home >= 0 and not present[home]:
            nearest[tag], loudest[tag] = home, np.inf
    tags, cores, channels = paths
    for path, tag in enumerate(tags):
        power = _power(channels[path]) * (_HOME_ADVANTAGE if cores[path] == homes[tag] else 1)
        if power > loudest[tag]:
            nearest[tag], loudest[tag] = cores[path], power
    return nearest


@kernel
def at_decoders(
    paths: tuple[np.ndarray, np.ndarray, np.ndarray], decoders: np.ndarray, otherwise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each tag's power at its decoder, and its phase at the first antenna, from -90 to 90 degrees.

    `otherwise` has the channels [tags, antennas] for tags without such a path.
    """
    tags, cores, channels = paths
    own = np.full(len(decoders), -1)
    for path, tag in enumerate(tags):
        if cores[path] == decoders[tag]:
            own[tag] = path
    power, phase = np.empty(len(own)), np.empty(len(own))
    for tag, path in enumerate(own):
        channel = channels[path] if path >= 0 else otherwise[tag]
        angle = np.arctan2(np.float64(channel[0].imag), np.float64(channel[0].real))
        power[tag], phase[tag] = _power(channel), (np.degrees(angle) + 90) % 180 - 90
    return power, phase
