"""Files from GNU Radio's File Meta Sink, with headers inline or in a `.hdr` file.

A header is a serialised PMT dictionary. It is read here by key, so that these files also open
where GNU Radio is not installed.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from bsn_rx.io.recordings.encoding import Encoding
from bsn_rx.io.recordings.source import Source
from bsn_rx.io.recordings.track import Hints, Span, Track, not_iq, warn_truncated
from bsn_rx.model.errors import InputError

HEADER_BYTES = 149  # without the user's extra dictionary, which follows
_TYPES = {0: ("i", 8), 1: ("i", 16), 2: ("i", 32), 3: ("i", 32), 5: ("f", 32), 6: ("f", 64)}
# PMT's type tags.
_TRUE, _INT32, _DOUBLE, _UINT64 = b"\x00", b"\x03", b"\x04", b"\x0b"
_TIME = b"\x0c\x00\x00\x00\x02" + _UINT64


@dataclass(frozen=True)
class _Header:
    length: int
    data_bytes: int
    item_bytes: int
    type_code: int
    is_complex: bool
    rate_hz: float
    time_s: Fraction
    carrier_hz: float | None


def _field(header: bytes, key: bytes, tag: bytes, layout: str) -> tuple | None:
    marker = b"\x02" + len(key).to_bytes(2, "big") + key + tag
    value = header.partition(marker)[2]
    fits = marker in header and len(value) >= struct.calcsize(layout)
    return struct.unpack_from(layout, value) if fits else None


def is_gnuradio_meta(head: bytes) -> bool:
    return head[:1] in (b"\x07", b"\x09") and bool(
        _field(head[:HEADER_BYTES], b"strt", _UINT64, ">Q")
    )


def _read_header(source: Source, offset: int) -> _Header | None:
    raw = source.read(offset, 4096)
    fixed = raw[:HEADER_BYTES]
    length, count = (_field(fixed, key, _UINT64, ">Q") for key in (b"strt", b"bytes"))
    size, code, version = (_field(fixed, k, _INT32, ">i") for k in (b"size", b"type", b"version"))
    rate, time = _field(fixed, b"rx_rate", _DOUBLE, ">d"), _field(fixed, b"rx_time", _TIME, ">Qxd")
    if not (length and count and size and code and version and rate and time):
        return None
    if version[0] > 0:
        raise InputError(f"{source.name} has version {version[0]} headers; only 0 is known")
    if length[0] < HEADER_BYTES or size[0] < 1 or not math.isfinite(rate[0] + time[1]):
        return None
    is_complex = _field(fixed, b"cplx", _TRUE, "") is not None
    carrier = _field(raw[HEADER_BYTES : length[0]], b"rx_freq", _DOUBLE, ">d") or (None,)
    time_s = time[0] + Fraction(time[1])
    return _Header(length[0], count[0], size[0], code[0], is_complex, rate[0], time_s, carrier[0])


def _segments(data: Source, headers: Source) -> Iterator[tuple[_Header, int, int]]:
    """Each header with the offset and length in bytes of the samples that follow it."""
    assert data.size is not None
    inline = headers is data
    at = offset = 0
    header = _read_header(headers, at)
    while header is not None:
        at += header.length
        offset = at if inline else offset
        present = max(data.size - offset, 0)
        if header.data_bytes > present:
            warn_truncated(data.name, "its headers describe samples beyond its end")
            yield header, offset, present
            return
        at += header.data_bytes if inline else 0
        following = _read_header(headers, at)
        # A sink that was not closed never fills in the length of its last segment.
        unfinished = not following and not (inline and header.data_bytes)
        yield header, offset, present if unfinished else header.data_bytes
        if not (following or unfinished) and at < data.size:
            warn_truncated(data.name, f"the header at byte {at} is cut or damaged")
        offset += header.data_bytes
        header = following


def read_gnuradio_meta(data: Source, headers: Source, hints: Hints) -> Track:
    """`headers` is `data` itself when they are inline."""
    if data.size is None:
        raise InputError(f"{data.name} is a GNU Radio meta file: give its path, not a pipe")
    segments = list(_segments(data, headers))
    if not segments:
        raise InputError(f"{headers.name} does not start with a whole GNU Radio meta header")
    first = next((header for header, _, length in segments if length), segments[0][0])
    encoding = Encoding(*_TYPES[first.type_code]) if first.type_code in _TYPES else None
    if not (first.is_complex and encoding):
        # Companion marks every integer stream as real, even a vector of I and Q.
        encoding = hints.encoding
    if encoding is None:
        raise not_iq(data.name, "so its header says; if I and Q alternate, pass --format")
    # An item is usually one sample of every antenna, but antennas or I and Q may also take turns.
    channels = max(first.item_bytes // encoding.sample_bytes, 1)
    channels = (hints.channels or 1) if channels == 1 else channels
    stride = channels * encoding.sample_bytes
    if any(header.rate_hz != first.rate_hz for header, _, length in segments if length):
        raise InputError(f"{data.name} changes its sample rate midway: record at one rate")

    spans: list[Span] = []
    lead = stored = 0
    for header, offset, length in segments:
        if length < stride:
            continue
        if stored % stride:
            raise InputError(f"a header of {data.name} splits a sample: check --channels")
        items = header.time_s * Fraction(header.rate_hz)
        # The clock's lead over the file grows by each loss; it cannot run backwards.
        lead = max(lead, round(items * first.item_bytes / stride) - stored // stride)
        spans.append(Span(stored // stride + lead, length // stride, offset))
        stored += length
    paths = (Path(data.name), Path(headers.name))
    return Track(data, paths, encoding, channels, tuple(spans), first.rate_hz, first.carrier_hz)
