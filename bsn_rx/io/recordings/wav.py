"""WAV and RF64 files, whose channels are I and Q of each antenna in turn.

The standard library's reader knows neither floats nor RF64, and trusts size fields that SDR
programs leave overflowed or unfinished.
"""

import logging
import re
import struct
from pathlib import Path

from bsn_rx.io.recordings.encoding import Encoding
from bsn_rx.io.recordings.names import tuning_in
from bsn_rx.io.recordings.source import Source
from bsn_rx.io.recordings.track import Span, Track, not_iq, samples_to_end, warn_truncated
from bsn_rx.model.errors import InputError

log = logging.getLogger(__name__)
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 8): "u", (_FLOAT, 32): "f", (_FLOAT, 64): "f"} | {
    (_PCM, bits): "i" for bits in (16, 24, 32)
}
_MOST_CHUNKS = 1000


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(source: Source) -> Track:
    chunks, offset, size = _find_samples(source)
    form = chunks.get(b"fmt ", b"")
    if len(form) < 16:
        raise InputError(f"{source.name} is a damaged WAV file: it does not say its sample format")
    code, columns, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", form)
    if code == _EXTENSIBLE:
        code = int.from_bytes(form[24:26], "little")
    if columns % 2 or not columns:
        raise not_iq(source.name, f"IQ takes two WAV channels an antenna, and it has {columns}")
    # Samples of 12 bits, say, sit at the top of whole bytes.
    bits += -bits % 8
    if (code, bits) not in _KINDS:
        raise InputError(
            f"{source.name} holds compressed audio (WAV format {code}, {bits} bits): "
            "save it as PCM or float"
        )
    encoding = Encoding(_KINDS[code, bits], bits)
    stride = columns // 2 * encoding.sample_bytes
    if size == 0xFFFFFFFF and b"ds64" in chunks:
        size = int.from_bytes(chunks[b"ds64"][8:16], "little")
    spans = (Span(0, _count_samples(source, offset, size, stride), offset),)
    carrier_hz = tuning_in(source.name)[1]
    return Track(source, (Path(source.name),), encoding, columns // 2, spans, rate_hz, carrier_hz)


def _find_samples(source: Source) -> tuple[dict[bytes, bytes], int, int]:
    """The start of each chunk before the samples, their offset, and their size as declared."""
    chunks: dict[bytes, bytes] = {}
    offset = 12
    for _ in range(_MOST_CHUNKS):
        header = source.read(offset, 48)
        if len(header) < 8:
            break
        name, size = struct.unpack_from("<4sI", header)
        if name == b"data":
            return chunks, offset + 8, size
        chunks[name] = header[8 : 8 + size]
        offset += 8 + size + size % 2
    raise InputError(f"{source.name} is a damaged or empty WAV file: it has no samples")


def _count_samples(source: Source, offset: int, size: int, stride: int) -> int:
    # Programs that write to a pipe cannot go back to fill in the size.
    if source.size is None:
        return samples_to_end(source, offset, stride)
    present = source.size - offset
    if size > present:
        if size not in (0x7FFFFFFF, 0xFFFFFFFF):
            warn_truncated(source.name, f"{present} of {size} bytes")
        return present // stride
    # A size that overflowed 32 bits is short by a multiple of 4 GiB.
    size += (present - size) >> 32 << 32
    end = offset + size + size % 2
    if end >= source.size or _is_chunk(source.read(end, 8), source.size - end):
        return size // stride
    log.warning("%s has more samples than its WAV header says; reading them all", source.name)
    return present // stride


def _is_chunk(header: bytes, room: int) -> bool:
    named = re.fullmatch(rb"[\w ]{4}", header[:4])
    return bool(named) and 8 + int.from_bytes(header[4:], "little") <= room
