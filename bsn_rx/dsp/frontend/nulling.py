"""Turns down the direction of an interferer that towers over the tags.

A detector's filter would null it too, but not in float32 and not from 24 known symbols once it is
50 dB up. The map is linear and can be undone, so it costs a linear filter nothing.

What tells an interferer from a strong tag is that a tag's symbols are real: the squares of its
outputs add up, and an interferer's cancel.
"""

from typing import Any

import numpy as np

from bsn_rx.dsp.jit import inner, kernel
from bsn_rx.dsp.simd import lanes_of, load, pairs, splat, swap, total

# One tag gives 1, and two that share a subchannel nearly always over 0.5.
_MOST_REALNESS = 0.3
# Between neighbouring antennas. Noise gives about 0.005, and an interferer up to 1.
_LEAST_COHERENCE = 0.03
# Directions this far above the next are brought down to 10 dB above it.
_TOWERING, _LEFT = 100.0, 10.0
_LANES = lanes_of(8)


def null_interferers(vectors: np.ndarray) -> np.ndarray:
    """For complex64 [subchannels, 2, antennas, symbols]. On clean air, returns them as they are."""
    subchannels, _, antennas, _ = vectors.shape
    if antennas == 1 or not _suspect(np.ascontiguousarray(vectors)):
        return vectors
    # A large site's many tags are suspect too, and this is the quickest way to clear them.
    heard = vectors.reshape(-1, antennas, vectors.shape[3])
    if not len(_cliffs(np.linalg.eigvalsh((heard @ heard.conj().transpose(0, 2, 1)).sum(axis=0)))):
        return vectors
    rows = vectors.transpose(0, 2, 1, 3).reshape(subchannels, antennas, -1).astype(np.complex128)
    covariances, squares = rows @ rows.conj().transpose(0, 2, 1), rows @ rows.transpose(0, 2, 1)
    if not np.linalg.norm(squares) ** 2 < _MOST_REALNESS * np.linalg.norm(covariances) ** 2:
        return vectors
    powers, directions = np.linalg.eigh(covariances.sum(axis=0))
    powers = np.maximum(powers, 1e-12 * powers[-1])
    cliffs = _cliffs(powers)
    if not len(cliffs):
        return vectors
    gains = np.sqrt(np.minimum(1, _LEFT * powers[cliffs[-1]] / powers))
    return ((directions * gains) @ directions.conj().T @ vectors).astype(np.complex64)


def _cliffs(powers: np.ndarray) -> np.ndarray:
    return np.flatnonzero(powers[1:] > _TOWERING * powers[:-1])


@kernel
def _suspect(vectors: np.ndarray) -> bool:
    """A quick look: whether most of the power has a direction and is not real."""
    subchannels, _, antennas, symbols = vectors.shape
    zero, signs = splat(0.0, _LANES), pairs(1.0, -1.0, _LANES)
    realness = coherence = powers = 0.0
    for c in range(subchannels):
        for antenna in range(antennas):
            power = real = imaginary = along = across = zero
            for part in range(2):
                first = (2 * c + part) * antennas
                own, beside = first + antenna, first + (antenna + 1) % antennas
                for at in range(0, 2 * symbols - len(_LANES) + 1, len(_LANES)):
                    one = load(vectors, 2 * symbols * own + at, _LANES)
                    other = load(vectors, 2 * symbols * beside + at, _LANES)
                    power, real = power + one * one, real + one * one * signs
                    imaginary += one * swap(one)
                    along, across = along + one * other, across + one * swap(other) * signs
            powers += _squared_total(power)
            realness += _squared_total(real) + _squared_total(imaginary)
            coherence += _squared_total(along) + _squared_total(across)
    return realness < _MOST_REALNESS * powers and coherence > _LEAST_COHERENCE * powers


@inner
def _squared_total(vector: Any) -> float:
    # In float64, as the fourth power of a weak output is too small for float32.
    return float(np.float64(total(vector)) ** 2)
