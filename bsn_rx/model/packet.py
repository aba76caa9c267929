"""Uplink packets.

    training row | address (2) | seq (1) | payload | CRC-32 of id, seq and payload (4)
                                 `------------------ whitened ---------------------'

Bytes go most significant bit first; bit 0 is the symbol +1 and bit 1 is -1.
"""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

ADDRESS_FACTOR = 40503
ADDRESS_INVERSE = pow(ADDRESS_FACTOR, -1, 1 << 16)
WHITENING_FACTOR = 1664525
WHITENING_STEP = 1013904223


@dataclass(frozen=True, slots=True)
class Packet:
    tag: int
    seq: int
    payload: bytes


def address(tag: int) -> int:
    return tag * ADDRESS_FACTOR % (1 << 16)


def encode(packet: Packet) -> bytes:
    """The bytes that follow the training symbols."""
    body = bytes([packet.seq]) + packet.payload
    check = zlib.crc32(packet.tag.to_bytes(2, "big") + body).to_bytes(4, "big")
    return address(packet.tag).to_bytes(2, "big") + _whiten(packet.tag, body + check)


def decode(data: bytes) -> Packet | None:
    """The packet in the bytes after the training symbols, or None if its check fails."""
    tag = int.from_bytes(data[:2], "big") * ADDRESS_INVERSE % (1 << 16)
    plain = _whiten(tag, data[2:])
    body, check = plain[:-4], int.from_bytes(plain[-4:], "big")
    if tag == 0 or zlib.crc32(tag.to_bytes(2, "big") + body) != check:
        return None
    return Packet(tag, body[0], body[1:])


def to_symbols(data: bytes) -> np.ndarray:
    return 1 - 2 * np.unpackbits(np.frombuffer(data, np.uint8)).astype(np.float32)


def known_symbols(tag: int, training: int | None, training_length: int) -> np.ndarray:
    """A tag's training and address symbols; the training is zero if its row is not known."""
    rows = training_rows(training_length)
    row = 0 * rows[0] if training is None else rows[training]
    return np.concatenate([row, to_symbols(address(tag).to_bytes(2, "big"))])


@lru_cache
def training_rows(length: int) -> np.ndarray:
    """The Sylvester Hadamard matrix, built here because scipy.linalg is slow to import."""
    rows = np.ones((1, 1), np.float32)
    while len(rows) < length:
        rows = np.block([[rows, rows], [rows, -rows]])
    rows.flags.writeable = False
    return rows


def packet_symbols(packet: Packet, training: int, training_length: int) -> np.ndarray:
    """Every ±1 symbol that a tag sends in one frame."""
    return np.concatenate([training_rows(training_length)[training], to_symbols(encode(packet))])


def _whiten(tag: int, data: bytes) -> bytes:
    return (int.from_bytes(data, "big") ^ _mask(tag, len(data))).to_bytes(len(data), "big")


@lru_cache(maxsize=1 << 16)
def _mask(tag: int, length: int) -> int:
    state, mask = address(tag), 0
    for _ in range(length):
        state = (WHITENING_FACTOR * state + WHITENING_STEP) % (1 << 32)
        mask = mask << 8 | state >> 24
    return mask
