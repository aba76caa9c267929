"""A zlib stream within a file, read by position without holding it in memory."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bsn_rx.io.recordings.source import Source, read_at
from bsn_rx.io.recordings.track import ENDLESS
from bsn_rx.model.errors import InputError

_STEP_BYTES = 1 << 16
_BOOKMARK_BYTES = 1 << 25  # each bookmark takes 40 kB


def inflated(source: Source, offset: int, size: int) -> Source:
    """Its length shows only when a read comes up short."""
    # By position in the output: the decompressor there, and its position in the file.
    bookmarks: dict[int, tuple[Any, int]] = {0: (zlib.decompressobj(), offset)}

    @contextmanager
    def open_stream() -> Iterator[_Stream]:
        with source.open() as file:
            try:
                yield _Stream(file, offset + size, bookmarks)
            except zlib.error:
                raise InputError(f"{source.name} is damaged: it does not decompress") from None

    return Source(source.name, ENDLESS, open_stream)


class _Stream:
    def __init__(self, file: Any, end: int, bookmarks: dict[int, tuple[Any, int]]) -> None:
        self._file, self._end, self._bookmarks = file, end, bookmarks
        self._resume(0)

    def _resume(self, position: int) -> None:
        decompressor, self._offset = self._bookmarks[position]
        self._decompressor, self._position = decompressor.copy(), position

    def seek(self, position: int) -> None:
        nearest = max(at for at in list(self._bookmarks) if at <= position)
        if not nearest <= self._position <= position:
            self._resume(nearest)
        while self._position < position and self._take(position - self._position):
            pass

    def readinto(self, buffer: memoryview) -> int:
        data = self._take(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _take(self, most: int) -> bytes:
        most = min(most, 16 * _STEP_BYTES, _BOOKMARK_BYTES - self._position % _BOOKMARK_BYTES)
        while not self._decompressor.eof:
            packed = read_at(self._file, self._offset, min(_STEP_BYTES, self._end - self._offset))
            data = self._decompressor.decompress(packed, most)
            self._offset += len(packed) - len(self._decompressor.unconsumed_tail)
            self._position += len(data)
            if data and self._position % _BOOKMARK_BYTES == 0:
                self._bookmarks[self._position] = self._decompressor.copy(), self._offset
            if data or not len(packed):
                return data
        return b""
