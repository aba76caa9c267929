"""SDRangel's `.sdriq` files: a header of 32 bytes, then one antenna's integers."""

import struct
import zlib
from pathlib import Path

from bsn_rx.io.recordings.encoding import Encoding
from bsn_rx.io.recordings.source import Source
from bsn_rx.io.recordings.track import Span, Track, samples_to_end
from bsn_rx.model.errors import InputError

# Rate, tuning, start time, bits in a number, padding, and the CRC-32 of all those.
_HEADER = struct.Struct("<IQQIII")
_ENCODINGS = {16: Encoding("i", 16), 24: Encoding("i", 32, used_bits=24)}


def is_sdriq(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    *_, bits, _, check = _HEADER.unpack_from(head)
    return bits in _ENCODINGS and check == zlib.crc32(head[: _HEADER.size - 4])


def read_sdriq(source: Source) -> Track:
    head = source.read(0, _HEADER.size)
    if not is_sdriq(head):
        raise InputError(
            f"{source.name} has a damaged SDRangel header: to read it as raw samples, pass --rate "
            "and --format cs16, or --format ci32 if SDRangel was built for 24 bits"
        )
    rate_hz, carrier_hz, _, bits, _, _ = _HEADER.unpack(head)
    encoding = _ENCODINGS[bits]
    span = Span(0, samples_to_end(source, _HEADER.size, encoding.sample_bytes), _HEADER.size)
    return Track(source, (Path(source.name),), encoding, 1, (span,), rate_hz, carrier_hz or None)
