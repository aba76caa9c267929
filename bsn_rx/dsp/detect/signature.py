"""A fingerprint of the symbols in a frame that does not depend on the channels.

Cores that hear the same tags in the same frame get similar fingerprints. That matches up their
frames and tells which cores are neighbours, before anything is decoded.
"""

import numpy as np

from bsn_rx.dsp.detect import linalg
from bsn_rx.dsp.jit import kernel

# The CRC: the one part of a packet that is sure to be new in every frame.
_SYMBOLS = 32
_PAIRS = _SYMBOLS * (_SYMBOLS - 1) // 2
# The spread of the product of two unrelated fingerprints, at its worst: one subchannel in use.
CHANCE = _PAIRS**-0.5


def signature(vectors: np.ndarray) -> np.ndarray:
    """For vectors [subchannels, 2, antennas, symbols]: a vector of length at most 1."""
    check = vectors[..., -_SYMBOLS:].astype(np.complex64, order="C")
    return _likeness_of_pairs(check.reshape(len(vectors), -1, _SYMBOLS)).ravel()


@kernel
def _likeness_of_pairs(check: np.ndarray) -> np.ndarray:
    """The real part of the product of each two symbols' vectors, scaled for each subchannel."""
    subchannels, count, _ = check.shape
    out, products = np.empty((subchannels, _PAIRS), np.float32), np.empty(_SYMBOLS, np.float32)
    rows, column = np.empty((2 * count, _SYMBOLS), np.float32), np.empty(2 * count, np.float32)
    for c in range(subchannels):
        for row in range(count):
            for n in range(_SYMBOLS):
                rows[2 * row, n], rows[2 * row + 1, n] = (
                    check[c, row, n].real,
                    check[c, row, n].imag,
                )
        # Unit scale, since float32 cannot hold the fourth powers of the weakest signals.
        flat, at = rows.reshape(-1), 0
        linalg.scale(flat, 1 / (linalg.total_size(flat) + 1e-35), flat)
        for first in range(_SYMBOLS - 1):
            for row in range(2 * count):
                column[row] = rows[row, first]
            linalg.fill(products, 0.0)
            linalg.add_rows(rows, 2 * count, column, 1.0, products)
            for second in range(first + 1, _SYMBOLS):
                out[c, at], at = products[second], at + 1
        size = np.float32(np.sqrt(linalg.energy(out[c], _PAIRS) * subchannels) + 1e-20)
        for at in range(_PAIRS):
            out[c, at] /= size
    return out
