"""Tells what kind of recording a path names, and parses it into tracks."""

import re
from pathlib import Path, PurePosixPath

from bsn_rx.io.recordings import sigmf
from bsn_rx.io.recordings.encoding import FORMAT_HELP
from bsn_rx.io.recordings.gnuradio_meta import is_gnuradio_meta, read_gnuradio_meta
from bsn_rx.io.recordings.names import encoding_in, tuning_in
from bsn_rx.io.recordings.source import Source, open_source
from bsn_rx.io.recordings.track import Hints, Span, Track, not_iq, samples_to_end
from bsn_rx.io.recordings.wav import is_wav, read_wav
from bsn_rx.model.errors import InputError

_ARCHIVE = re.compile(r"\.sigmf(\.tar)?(\.(gz|xz|bz2|zip))?$", re.IGNORECASE)
# Each is long enough that samples will not match it by chance.
_NOT_SAMPLES = (
    (rb"\x1f\x8b\x08[\x00\x08]|\xfd7zXZ|PK\x03\x04|\x28\xb5\x2f\xfd", "compressed: unpack it"),
    (rb"\x93NUMPY", "a numpy file: save the array with its `tofile` method"),
    (rb"MATLAB \d", "a MATLAB file: save the samples as raw cf32"),
    (rb"RIFX....WAVE|fLaC\0", "audio in a form that is not read: convert it to plain WAV"),
)


def read_tracks(path: Path, hints: Hints) -> list[Track]:
    """One track for each file of samples that `path` stands for."""
    if not path.exists() and Path(f"{path}{sigmf.META}").exists():
        path = Path(f"{path}{sigmf.META}")
    if path.is_dir():
        raise InputError(f"{path} is a folder: name the files, as in {path}/*{sigmf.META}")
    if path.suffix == sigmf.COLLECTION:
        return sigmf.read_collection(PurePosixPath(path), _on_disk, hints)
    if path.suffix == sigmf.META or (
        # Given --format, a data file that has lost its metadata is read as raw.
        path.suffix == sigmf.DATA and (path.with_suffix(sigmf.META).exists() or not hints.encoding)
    ):
        return [sigmf.read_pair(PurePosixPath(path.with_suffix(sigmf.META)), _on_disk, hints)]
    if path.suffix == ".hdr":
        return [read_gnuradio_meta(open_source(path.with_suffix("")), open_source(path), hints)]

    source = open_source(path)
    head = source.read(0, 512)
    if not head:
        raise InputError(f"{source.name} is empty: it has no samples")
    if head[257:262] == b"ustar" or _ARCHIVE.search(path.name):
        if source.size is None:
            raise InputError(f"{source.name} is an archive: give its path, not a pipe")
        # Imported here because tarfile and zipfile would add to every replay's start-up.
        from bsn_rx.io.recordings.archive import read_archive

        return read_archive(path, hints)
    if is_wav(head):
        return [read_wav(source)]
    if is_gnuradio_meta(head):
        return [read_gnuradio_meta(source, source, hints)]
    if (headers := Path(f"{path}.hdr")).is_file():
        return [read_gnuradio_meta(source, open_source(headers), hints)]
    return [_read_raw(source, head, hints)]


def _on_disk(path: PurePosixPath) -> Source:
    return open_source(Path(path))


def _read_raw(source: Source, head: bytes, hints: Hints) -> Track:
    for signature, problem in _NOT_SAMPLES:
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"{source.name} is {problem}")
    encoding = hints.encoding or encoding_in(source.name)
    rate_hz, carrier_hz = tuning_in(source.name)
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
    span = Span(0, samples_to_end(source, 0, channels * encoding.sample_bytes), 0)
    paths, assumed = (Path(source.name),), hints.channels is None
    rate_hz = hints.rate_hz or rate_hz
    return Track(source, paths, encoding, channels, (span,), rate_hz, carrier_hz, assumed)
