"""Where one file's samples lie. Each container format is parsed into this."""

import logging
from dataclasses import dataclass
from pathlib import Path

from bsn_rx.io.recordings.encoding import Encoding
from bsn_rx.io.recordings.source import Source
from bsn_rx.model.errors import InputError

log = logging.getLogger(__name__)
ENDLESS = 1 << 62  # the length of a pipe, until it ends


@dataclass(frozen=True)
class Hints:
    """What the user's flags say about a recording."""

    rate_hz: float | None = None
    encoding: Encoding | None = None
    channels: int | None = None
    site_channels: int = 1  # for a raw file, which cannot say, when no flag does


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

    @property
    def stride(self) -> int:
        """Bytes from one sample to the next."""
        return self.channels * self.encoding.sample_bytes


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
