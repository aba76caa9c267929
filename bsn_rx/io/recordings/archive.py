"""Archives, read in place: SigMF's tar, which may be compressed, and zips."""

import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from bsn_rx.io.recordings import sigmf
from bsn_rx.io.recordings.source import Source
from bsn_rx.io.recordings.track import Hints, Track, warn_truncated
from bsn_rx.model.errors import InputError

_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    EOFError,
    gzip.BadGzipFile,
    zlib.error,
    lzma.LZMAError,
)


def read_archive(path: Path, hints: Hints) -> list[Track]:
    """The archive's one recording, or the streams of its collection."""
    with _reporting_damage(path):
        members = zip_members(path) if path.suffix.lower() == ".zip" else _tar_members(path)

    def find(name: PurePosixPath) -> Source:
        # A collection lies at the top of an archive, and each stream in a folder of its own.
        nested = name.parent / name.stem / name.name
        namesakes = [member for member in members if member.name == name.name]
        for candidate in (name, nested, *(namesakes if len(namesakes) == 1 else ())):
            if candidate in members:
                return members[candidate]
        raise InputError(f"{path} lacks {name}: the archive is incomplete")

    # macOS adds a hidden twin of each file.
    visible = [name for name in members if not name.name.startswith("._")]
    collections = [name for name in visible if name.suffix == sigmf.COLLECTION]
    pairs = [name for name in visible if name.suffix == sigmf.META]
    if len(collections) == 1:
        tracks = sigmf.read_collection(collections[0], find, hints)
    elif len(pairs) == 1:
        tracks = [sigmf.read_pair(pairs[0], find, hints)]
    elif pairs:
        raise InputError(
            f"{path} holds {len(pairs)} recordings and no collection to give their order: "
            "unpack it and name the files"
        )
    else:
        raise InputError(f"{path} has no {sigmf.META} file: it is truncated, or not SigMF")
    return [replace(track, paths=(path,)) for track in tracks]


@contextmanager
def _reporting_damage(path: Path, *also: type[Exception]) -> Iterator[None]:
    try:
        yield
    except _DAMAGE + also as error:
        cause = str(error).partition(":")[0]
        kind = "numpy" if path.suffix == ".npz" else "SigMF"
        raise InputError(f"{path} is damaged, or not a {kind} archive ({cause})") from None


def _tar_members(path: Path) -> dict[PurePosixPath, Source]:
    members = []
    with tarfile.open(path) as tar:
        try:
            for member in tar:
                members.append(member)
        except tarfile.ReadError:
            if path.stat().st_size < members[-1].offset_data:
                raise
            warn_truncated(str(path), f"it ends within {members[-1].name}")
            members[-1].size = min(members[-1].size, path.stat().st_size - members[-1].offset_data)

    @contextmanager
    def open_member(member: tarfile.TarInfo) -> Iterator[Any]:
        with _reporting_damage(path), tarfile.open(path) as tar:
            yield tar.extractfile(member)

    return {
        PurePosixPath(m.name): Source(f"{path}:{m.name}", m.size, partial(open_member, m))
        for m in members
        if m.isfile()
    }


def zip_members(path: Path) -> dict[PurePosixPath, Source]:
    @contextmanager
    def open_member(name: str) -> Iterator[Any]:
        with _reporting_damage(path), zipfile.ZipFile(path) as zipped, zipped.open(name) as file:
            yield file

    # Zipfile has no errors of its own for a bad offset, method or name, or for a password.
    with (
        _reporting_damage(path, OSError, RuntimeError, ValueError),
        zipfile.ZipFile(path) as zipped,
    ):
        for member in zipped.infolist():
            with zipped.open(member) as file:
                file.read(1)
        sizes = {member.filename: member.file_size for member in zipped.infolist()}
    return {
        PurePosixPath(name): Source(f"{path}:{name}", size, partial(open_member, name))
        for name, size in sizes.items()
    }
