"""From switch pins to what one RTL-SDR would record beside a plain carrier."""

import numpy as np
from scipy.signal import resample_poly

RATE_HZ = 1_024_000
OFFSET_HZ = -21_400
# Amplitudes, where the converter's full scale is 1. The weakest tag is 20 dB over the noise in 1/T.
CARRIER, NOISE, TAGS = 0.5, 0.005, (0.006, 0.02)
_OVERSAMPLING = 4
_MARGIN = 32


def record(path, tags, seconds, rng):
    """Writes cu8. `tags` holds for each tag its packets, as the times of their edges."""
    count = round(seconds * RATE_HZ)
    field = np.full(count, CARRIER, np.complex64)
    for packets in tags:
        gain = np.exp(rng.uniform(*np.log(TAGS)) + 2j * np.pi * rng.random())
        for edges_s in packets:
            first, level = _band_limited(edges_s * RATE_HZ)
            # The reflection swings between two values, and rests at one of them.
            field[first : first + len(level)] += 2 * gain * level
    with open(path, "wb") as file:
        for first in range(0, count, RATE_HZ):
            part = field[first : first + RATE_HZ]
            part = part * np.exp(2j * np.pi * OFFSET_HZ / RATE_HZ * (first + np.arange(len(part))))
            pairs = part.view(float) + NOISE / np.sqrt(2) * rng.standard_normal(2 * len(part))
            file.write(np.rint(127.5 + 127.5 * pairs).astype(np.uint8).tobytes())


def _band_limited(edges):
    """The first sample, and the level of a pin that is low before and after these edges."""
    assert len(edges) % 2 == 0, "the switch pin was left high"
    first = int(edges[0]) - _MARGIN
    cells = _OVERSAMPLING * (int(edges[-1]) + _MARGIN - first)
    high_so_far = np.cumsum(np.diff(edges, prepend=0) * (np.arange(len(edges)) % 2))
    bounds = first + (np.arange(cells + 1) - 0.5) / _OVERSAMPLING
    level = _OVERSAMPLING * np.diff(np.interp(bounds, edges, high_so_far))
    return first, resample_poly(level, 1, _OVERSAMPLING)
