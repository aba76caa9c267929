"""Presents samples that need converting as if they were a file of interleaved cf32."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import numpy as np

from bsn_rx.io.recordings.encoding import Encoding
from bsn_rx.io.recordings.source import Source
from bsn_rx.io.recordings.track import Span, Track

ReadRows = Callable[[int, int], np.ndarray]
"""From a first sample and a count to complex [count, antennas], or fewer where they end."""


def converted_track(
    name: str,
    paths: tuple[Path, ...],
    shape: tuple[int, int],
    open_rows: Callable[[], AbstractContextManager[ReadRows]],
) -> Track:
    """`shape` is [samples, antennas]."""
    samples, channels = shape

    @contextmanager
    def open_file() -> Iterator[_File]:
        with open_rows() as read:
            yield _File(read, 8 * channels)

    source = Source(name, 8 * samples * channels, open_file)
    return Track(source, paths, Encoding("f", 32), channels, (Span(0, samples, 0),), None, None)


class _File:
    """It is only ever asked for whole samples."""

    def __init__(self, read: ReadRows, stride: int) -> None:
        self._read, self._stride, self._row = read, stride, 0

    def seek(self, position: int) -> None:
        self._row = position // self._stride

    def readinto(self, buffer: memoryview) -> int:
        with np.errstate(over="ignore", invalid="ignore"):
            rows = self._read(self._row, len(buffer) // self._stride)
            np.frombuffer(buffer, np.complex64, rows.size).reshape(rows.shape)[...] = rows
        self._row += len(rows)
        return len(rows) * self._stride
