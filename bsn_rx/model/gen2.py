"""The replies of EPC Gen2 tags, in Miller code. A symbol is half a bit.

    pilot tone | 0 1 0 1 1 1 | 16 random bits                         | 1
    pilot tone | 0 1 0 1 1 1 | protocol control (16) | EPC | CRC-16    | 1

The sign changes in the middle of each 1 and between two 0s, but never in the pilot tone. The
first five bits of the protocol control word give the EPC's length in 16-bit words.
"""

import binascii

import numpy as np

from bsn_rx.model.packet import Packet

# A reader chooses between the two.
_PILOT_BITS, _LONG_PILOT_BITS = 4, 16
_PREAMBLE = (0, 1, 0, 1, 1, 1)
_HEAD_SYMBOLS = 2 * (_PILOT_BITS + len(_PREAMBLE))
_MOST_EPC_WORDS = 31
# One wrong symbol can turn a 16-bit reply into another, so each must be this sure: 1 in 160,000.
_SURE = 12.0


class MillerFormat:
    """A payload is the 16 random bits, or the protocol control word and the EPC."""

    addressed = False
    lead_in = 2 * (_LONG_PILOT_BITS - _PILOT_BITS)

    def __init__(self) -> None:
        self.preambles = _miller(b"")[None, :_HEAD_SYMBOLS].copy()
        self.shortest, self.longest = _length(1), _length(_MOST_EPC_WORDS + 2)

    def symbols(self, sent: Packet, training: int) -> np.ndarray:
        data = sent.payload
        return _miller(data if len(data) == 2 else data + _crc(data))

    def length(self, soft: np.ndarray) -> int:
        return _length((_data(soft)[0] >> 3) + 2)

    def read(self, soft: np.ndarray) -> Packet | None:
        data = _data(soft)
        agreement = soft * _miller(data)
        if len(data) == 2:
            return Packet(0, 0, data) if agreement.min() > _SURE else None
        # With Miller's rule beside it, a 16-bit check is enough.
        good = agreement.min() > 0 and _crc(data[:-2]) == data[-2:]
        return Packet(0, 0, data[:-2]) if good else None


def _length(words: int) -> int:
    return _HEAD_SYMBOLS + 2 * (16 * words + 1)


def _data(soft: np.ndarray) -> bytes:
    halves = soft[_HEAD_SYMBOLS:-2]
    return np.packbits(halves[::2] * halves[1::2] < 0).tobytes()


def _crc(data: bytes) -> bytes:
    return (binascii.crc_hqx(data, 0xFFFF) ^ 0xFFFF).to_bytes(2, "big")


def _miller(data: bytes) -> np.ndarray:
    bits = np.concatenate([_PREAMBLE, np.unpackbits(np.frombuffer(data, np.uint8)), [1]])
    changes = np.zeros((_PILOT_BITS + len(bits), 2), np.int64)
    changes[_PILOT_BITS + 1 :, 0] = (bits[:-1] == 0) & (bits[1:] == 0)
    changes[_PILOT_BITS:, 1] = bits
    return (1 - 2 * (np.cumsum(changes) % 2)).astype(np.float32)
