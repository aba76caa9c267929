"""The packet's CRC as a syndrome, so that kernels can test and repair decisions cheaply.

The CRC is affine in the bits: a packet is good when the XOR of one 32-bit column for each of its
one bits, and a constant, is zero.
"""

import zlib

import numpy as np

from bsn_rx.dsp.jit import inner, kernel
from bsn_rx.model.link import ADDRESS_SYMBOLS
from bsn_rx.model.packet import ADDRESS_FACTOR, ADDRESS_INVERSE, WHITENING_FACTOR, WHITENING_STEP

# Each doubtful bit doubles the chance that noise passes the check: 2**6 tries in 2**32.
DOUBTFUL_BITS = 6
_FLIPS = np.array([(step & -step).bit_length() - 1 for step in range(1 << DOUBTFUL_BITS)])


def syndrome_columns(payload_bytes: int) -> np.ndarray:
    """One column for each bit of id, seq, payload and check, then the constant."""
    length = 3 + payload_bytes
    constant = zlib.crc32(bytes(length))
    covered = [(1 << bit).to_bytes(length, "big") for bit in reversed(range(8 * length))]
    columns = [zlib.crc32(word) ^ constant for word in covered]
    return np.array([*columns, *(1 << bit for bit in reversed(range(32))), constant], np.int64)


@inner
def _next_mask(state: int) -> int:
    return (WHITENING_FACTOR * state + WHITENING_STEP) & 0xFFFFFFFF


@inner
def tag_of(symbols: np.ndarray) -> int:
    """The id in the symbols that follow the training."""
    address = 0
    for n in range(ADDRESS_SYMBOLS):
        address = 2 * address + (symbols[n] < 0)
    return address * ADDRESS_INVERSE & 0xFFFF


@inner
def syndrome(symbols: np.ndarray, columns: np.ndarray) -> int:
    """Zero if the signs of the symbols after the training are a good packet."""
    state = 0
    for n in range(ADDRESS_SYMBOLS):
        state = 2 * state + (symbols[n] < 0)
    tag, total = tag_of(symbols), columns[-1]
    for n in range(ADDRESS_SYMBOLS):
        total ^= columns[n] * (tag >> (ADDRESS_SYMBOLS - 1 - n) & 1)
    for first in range(ADDRESS_SYMBOLS, len(symbols), 8):
        state = _next_mask(state)
        for bit in range(8):
            total ^= columns[first + bit] * ((state >> (31 - bit) & 1) ^ (symbols[first + bit] < 0))
    return total if tag else -1


@inner
def repair(symbols: np.ndarray, columns: np.ndarray, doubtful: np.ndarray) -> bool:
    """Flip, in place, whichever of the least certain symbols make the packet good, if any do."""
    # An insertion sort, least certain first, that keeps only the front.
    for n in range(ADDRESS_SYMBOLS, len(symbols)):
        slot = min(n - ADDRESS_SYMBOLS, DOUBTFUL_BITS)
        while slot and abs(symbols[n]) < abs(symbols[doubtful[slot - 1]]):
            slot -= 1
            if slot + 1 < DOUBTFUL_BITS:
                doubtful[slot + 1] = doubtful[slot]
        if slot < DOUBTFUL_BITS:
            doubtful[slot] = n
    wrong = syndrome(symbols, columns)
    # In Gray code, each pattern is one flip from the last.
    for step in range(1 << DOUBTFUL_BITS):
        if step:
            wrong ^= columns[doubtful[_FLIPS[step]]]
        if wrong == 0:
            for slot in range(DOUBTFUL_BITS):
                if (step ^ step >> 1) >> slot & 1:
                    symbols[doubtful[slot]] = 1 if symbols[doubtful[slot]] < 0 else -1
            return True
    return False


@kernel
def read_bodies(
    symbols: np.ndarray, ids: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row of `symbols` is a good packet of its tag, and its seq and payload."""
    training = symbols.shape[1] - (len(columns) - 1)
    good = np.empty(len(ids), np.bool_)
    bodies = np.empty((len(ids), (len(columns) - 1) // 8 - 6), np.uint8)
    for row in range(len(ids)):
        sent, state = symbols[row, training:], ids[row] * ADDRESS_FACTOR & 0xFFFF
        good[row] = tag_of(sent) == ids[row] and syndrome(sent, columns) == 0
        for byte in range(bodies.shape[1]):
            state, value = _next_mask(state), 0
            for bit in range(8):
                value = 2 * value + (sent[ADDRESS_SYMBOLS + 8 * byte + bit] < 0)
            bodies[row, byte] = value ^ (state >> 24)
    return good, bodies
