"""Samples as text, as bladeRF-cli saves them: a line a sample, with I and Q of each antenna."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

from bsn_rx.io.recordings.rows import ReadRows, converted_track
from bsn_rx.io.recordings.source import Source
from bsn_rx.io.recordings.track import Track, not_iq, warn_truncated
from bsn_rx.model.errors import InputError

_NUMBER = rb" *[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)? *"
_FIRST_LINES = re.compile(rb"(?:%s(?:,%s)+\r?\n){2}" % (_NUMBER, _NUMBER))
_BLADERF_FULL_SCALE = 2048
_LONGEST_LINE = 1 << 12


def is_text_samples(head: bytes) -> bool:
    return bool(_FIRST_LINES.match(head))


def read_text_samples(source: Source) -> Track:
    if source.size is None:
        raise InputError(f"{source.name} has samples as text: give its path, not a pipe")
    head = source.read(0, _LONGEST_LINE)
    columns = head.partition(b"\n")[0].count(b",") + 1
    if columns % 2:
        raise not_iq(source.name, f"IQ takes two columns an antenna, and it has {columns}")
    scale = 1 if b"." in head else 1 / _BLADERF_FULL_SCALE
    with source.open() as file:
        samples = sum(part.count(b"\n") for part in iter(lambda: file.read(1 << 20), b""))
    ending = source.read(max(source.size - _LONGEST_LINE, 0), _LONGEST_LINE)
    if ending.rpartition(b"\n")[2].strip():
        warn_truncated(source.name, "its last line is unfinished")
    else:
        samples -= max(ending[len(ending.rstrip()) :].count(b"\n") - 1, 0)

    @contextmanager
    def open_rows() -> Iterator[ReadRows]:
        with source.open() as file:
            lines = _Lines(io.BufferedReader(file))
            yield (
                lambda first, count: (
                    scale * _parse(source, lines.read(first, count), first, columns)
                )
            )

    return converted_track(source.name, (Path(source.name),), (samples, columns // 2), open_rows)


class _Lines:
    def __init__(self, file: io.BufferedReader) -> None:
        self._file, self._next = file, 0

    def read(self, first: int, count: int) -> list[bytes]:
        if first < self._next:
            self._next = self._file.seek(0)
        lines = iter(lambda: self._file.readline(_LONGEST_LINE), b"")
        wanted = list(islice(lines, first - self._next, first - self._next + count))
        self._next = first + count
        return wanted


def _parse(source: Source, lines: list[bytes], first: int, columns: int) -> np.ndarray:
    try:
        numbers = np.array([line.split(b",") for line in lines], float)
        return numbers.reshape(len(lines), columns).view(complex)
    except ValueError:
        if len(lines) == 1:
            raise InputError(
                f"{source.name}, line {first + 1}: {lines[0].decode(errors='replace')!r:.40} is "
                f"not {columns} numbers with commas between them"
            ) from None
    return np.vstack([_parse(source, [line], first + at, columns) for at, line in enumerate(lines)])
