"""Where one file's samples lie. Each container format is parsed into this."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from bsn_rx.io.recordings.encoding import Encoding
from bsn_rx.io.recordings.source import Source
from bsn_rx.model.errors import InputError

log = logging.getLogger(__name__)
ENDLESS = 1 << 62  # the length of a pipe, until it ends
MAX_CHANNELS = 1024


@dataclass(frozen=True)
class Hints:
    """What the user's flags say about a recording."""

    rate_hz: float | None = None
    encoding: Encoding | None = None
    channels: int | None = None
    site_channels: int = 1  # for a raw file, which cannot say, when no flag does
    planar: bool = False  # a raw file holds all of one antenna's samples, then the next one's


@dataclass(frozen=True)
class Span:
    """Samples that are consecutive both in time and in the file."""

    time: int  # of the first one, by the sample clock, which runs on through lost samples
    samples: int
    offset: int  # in bytes


@dataclass(frozen=True)
class Track:
    source: Source
    paths: tuple[Path, ...]  # the samples and their metadata
    encoding: Encoding
    channels: int
    spans: tuple[Span, ...]
    sample_rate_hz: float | None
    carrier_hz: float | None
    channels_assumed: bool = False  # neither the file nor a flag gave them
    is_raw: bool = False  # only a name or a flag gave the encoding
    skipped: int = 0  # samples left out at its start

    @property
    def stride(self) -> int:
        """Bytes from one sample to the next."""
        return self.channels * self.encoding.sample_bytes


def as_present(track: Track) -> Track:
    """Cuts the one span that a header declares to what the file holds."""
    [span] = track.spans
    present = ENDLESS if track.source.size is None else track.source.size - span.offset
    samples = min(span.samples, max(present, 0) // track.stride)
    if 0 < samples < span.samples:
        warn_truncated(track.source.name, f"{samples} of {span.samples} samples")
    return replace(track, spans=(replace(span, samples=samples),))


def planes(track: Track) -> list[Track]:
    """A track for each antenna, where the one span holds them one after another."""
    [span], name, size = track.spans, track.source.name, track.source.size
    if track.channels == 1:
        return [as_present(track)]
    length = span.samples * track.encoding.sample_bytes
    if size is None:
        raise InputError(f"{name} holds its antennas one after another: give its path, not a pipe")
    if track.channels > MAX_CHANNELS:
        raise InputError(f"{name} has {track.channels} channels; the limit is {MAX_CHANNELS}")
    if span.offset + (track.channels - 1) * length >= size:
        raise InputError(f"{name} is truncated, and ends before its last antenna: save it again")
    spans = (replace(span, offset=span.offset + at * length) for at in range(track.channels))
    return [as_present(replace(track, channels=1, spans=(each,))) for each in spans]


def not_iq(name: str, evidence: str) -> InputError:
    return InputError(
        f"{name} is real-valued, not IQ ({evidence}): record complex baseband samples"
    )


def samples_to_end(source: Source, offset: int, stride: int, trailing_bytes: int = 0) -> int:
    """How many whole samples follow `offset`, with a warning if a part of one is left over."""
    if source.size is None:
        return ENDLESS
    samples, spare = divmod(max(source.size - trailing_bytes - offset, 0), stride)
    if spare and samples:
        warn_truncated(source.name, "it ends within a sample")
    return samples


def warn_truncated(name: str, evidence: str) -> None:
    log.warning("%s is truncated (%s); reading the samples that are there", name, evidence)
