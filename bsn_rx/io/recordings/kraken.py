"""IQ frames of KrakenSDR's Heimdall DAQ, as its TCP server sends them and its recorder saves them.

A frame is a header of 1,024 bytes and then complex64 samples, antenna after antenna. Of the header,
little-endian, these bytes are used:

      0  sync word         28  antennas           56  sample rate, Hz    100  bits of I and of Q
      4  type (0 is data)  40  tuning, Hz         64  samples            108  gains, 0.1 dB
     84  frame number     236  antennas in step  248  noise source on
"""

import logging
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from bsn_rx.io.recordings.encoding import Encoding
from bsn_rx.io.recordings.source import Source
from bsn_rx.io.recordings.track import Span, Track, warn_truncated
from bsn_rx.model.errors import InputError

log = logging.getLogger(__name__)

HEADER_BYTES = 1024
_SYNC = struct.pack("<I", 0x2BF7B95A)
_FIELDS = struct.Struct("<4x I 20x I 8x Q 8x Q I 16x I 12x I 4x I 124x I 8x I")
_MOST_ANTENNAS, _MOST_FRAME_BYTES = 32, 1 << 29
# The DAQ's own recorder leaves this many zeros after each frame.
_PADDING_BYTES = 1 << 18
# A larger step of the frame number is a restart of the DAQ, which says nothing about time.
_MOST_MISSED = 1 << 16


@dataclass(frozen=True)
class Header:
    number: int  # wraps at 2**32
    antennas: int
    samples: int
    centre_hz: float
    sample_rate_hz: float
    gain_db: float  # of the first antenna
    from_air: bool  # false while the DAQ calibrates, or its antennas are out of step

    @property
    def payload_bytes(self) -> int:
        return 8 * self.antennas * self.samples

    def missed_since(self, earlier: "Header") -> int:
        """How many frames lie between the two."""
        missed = (self.number - earlier.number - 1) % (1 << 32)
        return missed if missed < _MOST_MISSED else 1


def is_kraken(head: bytes) -> bool:
    return head.startswith(_SYNC)


def parse_header(data: bytes) -> Header | None:
    """None unless `data` starts with a whole header that makes sense."""
    if len(data) < HEADER_BYTES or not is_kraken(data):
        return None
    kind, antennas, centre, rate, samples, number, bits, gain, in_step, noise = _FIELDS.unpack_from(
        data
    )
    from_air = kind == 0 and samples > 0 and bool(in_step) and not noise
    header = Header(number, antennas, samples, float(centre), float(rate), gain / 10, from_air)
    fits = 0 < antennas <= _MOST_ANTENNAS and header.payload_bytes <= _MOST_FRAME_BYTES
    return header if fits and (bits == 32 or not samples) else None


def read_kraken(source: Source) -> list[Track]:
    """A track for each antenna. Calibration frames and missing ones are gaps in it."""
    if source.size is None:
        raise InputError(f"{source.name} holds KrakenSDR frames: give its path, not a pipe")
    frames = list(_frames_from_air(source, source.size))
    if not frames:
        raise InputError(
            f"{source.name} has no whole KrakenSDR frame from the antennas: record again once "
            "the DAQ has finished calibrating"
        )
    first, time, times = frames[0][0], 0, [0]
    for (earlier, _), (header, _) in pairwise(frames):
        if _tuning(header) != _tuning(first):
            raise InputError(
                f"{source.name} changes its antennas, rate or tuning at frame {header.number}: "
                "record each setting to a file of its own"
            )
        time += earlier.samples * (1 + header.missed_since(earlier))
        times.append(time)
    tracks = []
    for antenna in range(first.antennas):
        spans = tuple(
            Span(time, header.samples, offset + 8 * antenna * header.samples)
            for time, (header, offset) in zip(times, frames, strict=True)
        )
        paths, rate_hz = (Path(source.name),), first.sample_rate_hz
        tracks.append(Track(source, paths, Encoding("f", 32), 1, spans, rate_hz, first.centre_hz))
    return tracks


def _tuning(header: Header) -> tuple[float, ...]:
    return header.antennas, header.sample_rate_hz, header.centre_hz


def _frames_from_air(source: Source, size: int) -> Iterator[tuple[Header, int]]:
    """Each with the offset of its samples."""
    offset = skipped = 0
    while offset < size:
        data = source.read(offset, HEADER_BYTES)
        if not any(data):
            offset += _PADDING_BYTES
            continue
        header = parse_header(data)
        if header is None or offset + HEADER_BYTES + header.payload_bytes > size:
            warn_truncated(source.name, f"no whole frame starts at byte {offset}")
            break
        if header.from_air:
            yield header, offset + HEADER_BYTES
        skipped += not header.from_air
        offset += HEADER_BYTES + header.payload_bytes
    if skipped:
        log.info("%s: skipping %d frames made while the DAQ calibrated", source.name, skipped)
