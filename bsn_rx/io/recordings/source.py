"""Bytes by position, from a file, an archive's member or a pipe."""

import io
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bsn_rx.model.errors import InputError
from bsn_rx.model.text import unreadable

PIPE_MEMORY_BYTES = 16 << 20


@dataclass(frozen=True)
class Source:
    name: str
    size: int | None  # None for a pipe, which can be read only once
    open: Callable[[], AbstractContextManager[Any]]  # gives `seek` and `readinto`

    def read(self, offset: int, count: int) -> bytes:
        if self.size is not None and offset >= self.size:
            return b""
        with self.open() as file:
            return read_at(file, offset, count).tobytes()


def read_at(file: Any, offset: int, count: int) -> np.ndarray:
    """uint8 [count], or fewer where the file ends. Reading, unlike mapping, keeps memory level."""
    return read_into(file, offset, np.empty(count, np.uint8))


def read_into(file: Any, offset: int, data: np.ndarray) -> np.ndarray:
    """Fill `data`, uint8, and return as much of it as the file had."""
    file.seek(offset)
    filled = 0
    while filled < len(data) and (got := file.readinto(data.data[filled:])):
        filled += got
    return data[:filled]


class _Pipe:
    """Remembers the start of a stream, so that headers and a diagnosis can go back to it."""

    def __init__(self, stream: io.RawIOBase) -> None:
        self._stream = stream
        self._start = bytearray()
        self._consumed = 0
        self._position = 0

    def seek(self, position: int) -> None:
        self._position = min(position, self._consumed)
        while self._position < position:
            if not self.readinto(memoryview(bytearray(min(position - self._position, 1 << 20)))):
                break

    def readinto(self, buffer: memoryview) -> int:
        if self._position < self._consumed:
            # Going back beyond what was kept reads as the end of the file.
            kept = self._start[self._position : self._position + len(buffer)]
            count = len(kept)
            buffer[:count] = kept
        else:
            count = self._stream.readinto(buffer) or 0
            self._start += buffer[: min(count, PIPE_MEMORY_BYTES - len(self._start))]
            self._consumed += count
        self._position += count
        return count


def open_source(path: Path) -> Source:
    """The file or named pipe at `path`, or standard input for `-`."""
    try:
        if str(path) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("`-` reads samples from standard input, but nothing is piped in")
            # Unbuffered: a thread blocked in a buffered read would abort the interpreter's exit.
            return _piped("standard input", io.FileIO(sys.stdin.fileno(), closefd=False))
        file = io.FileIO(path)
    except OSError as error:
        raise unreadable(path, error) from None
    if not path.is_file():
        return _piped(str(path), file)
    file.close()
    # By its real name another process can open it too, which it could not as /dev/stdin.
    real = path.resolve()
    opener = partial(io.FileIO, real) if real.is_file() else lambda: io.FileIO(path)
    return Source(str(path), path.stat().st_size, opener)


def _piped(name: str, stream: io.RawIOBase) -> Source:
    pipe = _Pipe(stream)
    return Source(name, None, lambda: nullcontext(pipe))
