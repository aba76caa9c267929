"""Tells what kind of recording a path names, and parses it into tracks."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from bsn_rx.io.recordings import sigmf
from bsn_rx.io.recordings.arrays import read_npy, read_npz
from bsn_rx.io.recordings.gnuradio_meta import is_gnuradio_meta, read_gnuradio_meta
from bsn_rx.io.recordings.kraken import is_kraken, read_kraken
from bsn_rx.io.recordings.matlab import read_matlab
from bsn_rx.io.recordings.names import tuning_in
from bsn_rx.io.recordings.parts import concatenated, join_parts, warn_if_out_of_order
from bsn_rx.io.recordings.raw import read_raw
from bsn_rx.io.recordings.sdrangel import is_sdriq, read_sdriq
from bsn_rx.io.recordings.source import Source, open_source
from bsn_rx.io.recordings.text import is_text_samples, read_text_samples
from bsn_rx.io.recordings.track import Hints, Track
from bsn_rx.io.recordings.wav import is_wav, read_wav
from bsn_rx.model.errors import InputError

_ARCHIVE = re.compile(r"\.sigmf(\.tar)?(\.(gz|xz|bz2|zip))?$", re.IGNORECASE)
_VARIABLE = re.compile(r"(.+\.(?:mat|npz)):(.+)", re.IGNORECASE)


def read_tracks(paths: Sequence[Path], hints: Hints) -> list[Track]:
    """One track for each run of samples that a path, or its consecutive parts, stands for."""
    warn_if_out_of_order(paths)
    first = _read_described(paths[0], hints)
    if isinstance(first, Source):
        # Raw files may have been cut anywhere, even within a sample.
        source = concatenated([first, *map(open_source, paths[1:])]) if paths[1:] else first
        return [replace(t, paths=(*t.paths, *paths[1:])) for t in read_raw(source, hints)]
    if hints.planar:
        raise InputError(f"{paths[0]} says how its antennas are stored: leave out --planar")
    parts = [first]
    for path in paths[1:]:
        part = _read_described(path, hints)
        if isinstance(part, Source) or len(part) != len(first):
            raise InputError(
                f"{path} is not stored as {paths[0]} is: if one file was cut into these, join "
                "them with `cat`"
            )
        parts.append(part)
    return [join_parts(each) for each in zip(*parts, strict=True)] if paths[1:] else first


def _read_described(path: Path, hints: Hints) -> list[Track] | Source:
    """The tracks of a file that has a header or metadata; otherwise just its bytes."""
    variable = None
    if not path.exists() and Path(f"{path}{sigmf.META}").exists():
        path = Path(f"{path}{sigmf.META}")
    elif not path.exists() and (named := _VARIABLE.fullmatch(str(path))):
        path, variable = Path(named[1]), named[2]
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
    head, headers = source.read(0, 512), Path(f"{path}.hdr")
    if not head:
        raise InputError(f"{source.name} is empty: it has no samples")
    # With --format, a file whose header is beyond repair can still be read as raw.
    suffix = "" if hints.encoding else path.suffix.lower()
    is_npz = head.startswith(b"PK\3\4") and b".npy" in head
    readers: list[tuple[object, Callable[[], list[Track]]]] = [
        (head[257:262] == b"ustar" or _ARCHIVE.search(path.name), lambda: _archive(source, hints)),
        (is_wav(head), lambda: [read_wav(source)]),
        (is_gnuradio_meta(head), lambda: [read_gnuradio_meta(source, source, hints)]),
        (is_kraken(head), lambda: read_kraken(source)),
        (is_sdriq(head) or suffix == ".sdriq", lambda: [read_sdriq(source)]),
        (head.startswith(b"\x93NUMPY"), lambda: _named(path, read_npy(source, path))),
        (is_npz, lambda: _named(path, _npz(source, variable))),
        (
            head.startswith(b"MATLAB ") or suffix == ".mat",
            lambda: _named(path, [read_matlab(source, variable)]),
        ),
        (is_text_samples(head), lambda: _named(path, [read_text_samples(source)])),
        (headers.is_file(), lambda: [read_gnuradio_meta(source, open_source(headers), hints)]),
    ]
    return next((read() for fits, read in readers if fits), source)


def _on_disk(path: PurePosixPath) -> Source:
    return open_source(Path(path))


def _named(path: Path, tracks: list[Track]) -> list[Track]:
    """For formats that hold no rate, which the file's name may then give."""
    rate_hz, carrier_hz = tuning_in(path.name)
    return [replace(track, sample_rate_hz=rate_hz, carrier_hz=carrier_hz) for track in tracks]


def _archive(source: Source, hints: Hints) -> list[Track]:
    # Imported here because tarfile and zipfile would add to every replay's start-up.
    from bsn_rx.io.recordings.archive import read_archive

    return read_archive(_archive_path(source), hints)


def _npz(source: Source, variable: str | None) -> list[Track]:
    from bsn_rx.io.recordings.archive import zip_members

    path = _archive_path(source)
    members = {name.stem: each for name, each in zip_members(path).items() if name.suffix == ".npy"}
    return read_npz(members, path, variable)


def _archive_path(source: Source) -> Path:
    if source.size is None:
        raise InputError(f"{source.name} is an archive: give its path, not a pipe")
    return Path(source.name)
