"""Files of nothing but samples, described by flags, by their name or by a note beside them."""

import re
from dataclasses import replace
from pathlib import Path

from bsn_rx.io.recordings.encoding import FORMAT_HELP
from bsn_rx.io.recordings.names import encoding_in, tuning_in
from bsn_rx.io.recordings.source import Source, open_source
from bsn_rx.io.recordings.track import Hints, Span, Track, not_iq, planes, samples_to_end
from bsn_rx.model.errors import InputError

# Each is long enough that samples will not match it by chance.
_NOT_SAMPLES = (
    (
        rb"\x1f\x8b\x08[\x00\x08]|\xfd7zXZ|PK\x03\x04|\x28\xb5\x2f\xfd|BZh\d1AY&SY",
        "compressed: unpack it",
    ),
    (rb"# Created by Octave|Octave-1-", "in Octave's own format: save it with save -v7"),
    (rb"\x89HDF\r\n", "an HDF5 file: save the samples with numpy.save"),
    (rb"RIFX....WAVE|fLaC\0", "audio in a form that is not read: convert it to plain WAV"),
)


def read_raw(source: Source, hints: Hints) -> list[Track]:
    head, path = source.read(0, 512), Path(source.name)
    for signature, problem in _NOT_SAMPLES:
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"{source.name} is {problem}")
    encoding = hints.encoding or encoding_in(source.name)
    note = _portapack_note(path)
    rate_hz, carrier_hz = _read_note(note) if note else tuning_in(source.name)
    if encoding is None:
        if b"\n" in head and re.fullmatch(rb"[\s -~]*", head):
            raise InputError(f"{source.name} is text, not a recording")
        also = "" if rate_hz or hints.rate_hz else " and --rate"
        raise InputError(
            f"{source.name} does not say how its samples are stored: "
            f"pass --format ({FORMAT_HELP}){also}"
        )
    if not encoding.is_complex:
        raise not_iq(source.name, "so its extension says; if I and Q alternate, pass --format")
    channels = hints.channels or hints.site_channels
    stride = channels * encoding.sample_bytes
    if hints.planar and (source.size is None or source.size % stride or channels == 1):
        raise InputError(
            f"--planar needs a whole file of two or more antennas of equal length, which "
            f"{source.name} is not if it has {channels} of {encoding.name}: check --channels and "
            "--format"
        )
    span = Span(0, samples_to_end(source, 0, stride), 0)
    paths = (path, note) if note else (path,)
    track = Track(source, paths, encoding, channels, (span,), hints.rate_hz or rate_hz, carrier_hz)
    track = replace(track, is_raw=True)
    return planes(track) if hints.planar else [replace(track, channels_assumed=not hints.channels)]


def _portapack_note(path: Path) -> Path | None:
    if path.suffix.lower() not in (".c16", ".c8"):
        return None
    return next(filter(Path.is_file, map(path.with_suffix, (".TXT", ".txt"))), None)


def _read_note(path: Path) -> tuple[float | None, float | None]:
    """Sample rate and centre frequency in Hz, from lines of the form key=number."""
    lines = re.findall(rb"^(\w+) *= *(\d{1,18})\s*$", open_source(path).read(0, 4096), re.M)
    values = {key: float(value) for key, value in lines}
    return values.get(b"sample_rate"), values.get(b"center_frequency")
