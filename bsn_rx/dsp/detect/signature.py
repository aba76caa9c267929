"""A fingerprint of the symbols in a frame that does not depend on the channels.

Cores that hear the same tags in the same frame get similar fingerprints. That matches up their
frames and tells which cores are neighbours, before anything is decoded.
"""

import numpy as np

# The CRC: the one part of a packet that is sure to be new in every frame.
_SYMBOLS = 32
_ROWS, _COLUMNS = np.triu_indices(_SYMBOLS, 1)
_ABOVE_DIAGONAL = _ROWS * _SYMBOLS + _COLUMNS
# The spread of the product of two unrelated fingerprints, at its worst: one subchannel in use.
CHANCE = len(_ROWS) ** -0.5


def signature(vectors: np.ndarray) -> np.ndarray:
    """For vectors [subchannels, 2, antennas, symbols]: a vector of length at most 1."""
    check = vectors[..., -_SYMBOLS:].reshape(len(vectors), -1, _SYMBOLS)
    rows = np.concatenate([check.real, check.imag], axis=1)
    rows /= np.abs(rows).max() + 1e-35
    products = (rows.transpose(0, 2, 1) @ rows).reshape(len(rows), -1).take(_ABOVE_DIAGONAL, axis=1)
    sizes = np.sqrt(np.einsum("cn,cn->c", products, products) * len(rows))
    return (products / (sizes[:, None] + 1e-20)).ravel()
