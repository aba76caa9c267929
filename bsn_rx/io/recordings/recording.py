"""One core's samples, streamed from one file or from several that lie side by side."""

import copy
import logging
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsn_rx.io.recordings.source import PIPE_MEMORY_BYTES, read_at, read_into
from bsn_rx.io.recordings.track import Track, warn_truncated
from bsn_rx.model.errors import InputError
from bsn_rx.model.streams import Chunk

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Piece:
    """A stretch of time that every track holds without a break."""

    time: int
    samples: int
    offsets: tuple[int, ...]  # in bytes, by track


class Recording:
    """Sample counts and positions are of the samples stored; lost ones are not counted."""

    def __init__(self, name: str, tracks: Sequence[Track], sample_rate_hz: float) -> None:
        self.name = name
        self.paths = tuple(dict.fromkeys(path for track in tracks for path in track.paths))
        self.sample_rate_hz = sample_rate_hz
        self.carrier_hz = tracks[0].carrier_hz
        self.encoding = tracks[0].encoding
        self.channels = sum(track.channels for track in tracks)
        self.rereadable = all(track.source.size is not None for track in tracks)
        self.channels_assumed = len(tracks) == 1 and tracks[0].channels_assumed
        self.tracks = tuple(tracks)
        self._pieces = _common_pieces(tracks)
        if not self._pieces:
            raise InputError(f"the files of {name} do not overlap in time: are they one recording?")
        self.samples = sum(piece.samples for piece in self._pieces) if self.rereadable else None
        longest = max(sum(span.samples for span in track.spans) for track in tracks)
        skipped = max(track.skipped for track in tracks)
        if self.samples is not None and self.samples + skipped < longest:
            evidence = f"only {self.samples} of {longest} samples are there for every antenna"
            warn_truncated(name, evidence)

    @property
    def repeatable(self) -> int:
        """How many samples from the start can be read more than once."""
        # Half of what a pipe keeps, which leaves room for its header and a last whole chunk.
        return self.samples or PIPE_MEMORY_BYTES // 2 // max(t.stride for t in self.tracks)

    @property
    def number(self) -> type:
        """The narrowest type that a `Cursor` can give: int16 if that is stored, else float32."""
        shorts = all(track.encoding.is_stored_as(np.int16) for track in self.tracks)
        return np.int16 if shorts else np.float32

    @property
    def duration_s(self) -> float:
        """Lost samples included."""
        first, last = self._pieces[0], self._pieces[-1]
        return (last.time + last.samples - first.time) / self.sample_rate_hz

    def excerpt(self, first_s: float, end_s: float) -> tuple["Recording", float]:
        """The samples between these times, which may be none, and the time of the first."""
        zero, rate_hz, part = self._pieces[0].time, self.sample_rate_hz, copy.copy(self)
        first, end = (zero + round(min(at, self.duration_s) * rate_hz) for at in (first_s, end_s))
        part._pieces = []
        for piece in self._pieces:
            skipped = max(first - piece.time, 0)
            if (samples := min(end - piece.time, piece.samples) - skipped) > 0:
                places = zip(piece.offsets, self.tracks, strict=True)
                offsets = tuple(offset + skipped * track.stride for offset, track in places)
                part._pieces.append(_Piece(piece.time + skipped, samples, offsets))
        part.samples = sum(piece.samples for piece in part._pieces)
        return part, ((part._pieces[0].time if part._pieces else first) - zero) / rate_hz

    @contextmanager
    def open(self, start: int = 0) -> Iterator["Cursor"]:
        """A pipe can repeat only its start."""
        with ExitStack() as stack:
            files = [stack.enter_context(track.source.open()) for track in self.tracks]
            yield Cursor(self, list(zip(files, self.tracks, strict=True)), self._pieces, start)

    def chunks(self, size: int, start: int = 0) -> Iterator[Chunk]:
        """Fresh arrays of at most `size` samples."""
        with self.open(start) as cursor:
            while room := min(size, cursor.unbroken):
                samples = np.empty((room, self.channels), np.complex64)
                count, lost = cursor.read(samples.view(np.float32))
                if count:
                    yield Chunk(samples[:count], lost)


class Cursor:
    """Reads a recording forwards, into arrays that the caller owns."""

    def __init__(
        self, recording: Recording, files: list[tuple[Any, Track]], pieces: list[_Piece], start: int
    ) -> None:
        self._recording, self._files, self._pieces = recording, files, deque(pieces)
        self._position = 0  # within the first of the pieces left
        self._next_time: int | None = None
        self._advance(start)

    @property
    def unbroken(self) -> int:
        """How many samples may come before the next break; 0 at the end."""
        return self._pieces[0].samples - self._position if self._pieces else 0

    def read(self, out: np.ndarray) -> tuple[int, int]:
        """Fill rows of `out` [samples, 2 × channels], float32 or the recording's `number`.

        Returns how many, 0 only at the end, and the samples lost just before them.
        """
        out = out[: self.unbroken]
        if not len(out):
            return 0, 0
        piece, column, reads = self._pieces[0], 0, []
        for (file, track), offset in zip(self._files, piece.offsets, strict=True):
            part = out[:, column : column + 2 * track.channels]
            size = _read_track(file, track, offset + self._position * track.stride, part)
            reads.append(size / track.stride)
            column += 2 * track.channels
        count, time = int(min(reads)), piece.time + self._position
        lost = 0 if self._next_time is None else time - self._next_time
        self._next_time = time + count
        self._advance(count)
        if count < len(out):
            self._pieces.clear()
            if self._recording.rereadable:
                warn_truncated(self._recording.name, "it shrank while it was being read")
            elif max(reads) > count:
                warn_truncated(self._recording.name, "it ends within a sample")
        return count, lost

    def _advance(self, samples: int) -> None:
        self._position += samples
        while self._pieces and self._position >= self._pieces[0].samples:
            self._position -= self._pieces.popleft().samples


def _read_track(file: Any, track: Track, offset: int, out: np.ndarray) -> int:
    """Fill `out` [samples, 2 × the track's channels] as far as the file goes; return the bytes."""
    as_stored = track.encoding.is_stored_as(out.dtype)
    if as_stored and out.flags.c_contiguous:
        return len(read_into(file, offset, out.reshape(-1).view(np.uint8)))
    raw = read_at(file, offset, len(out) * track.stride)
    rows = out[: len(raw) // track.stride]
    whole = raw[: len(rows) * track.stride]
    if out.flags.c_contiguous:
        track.encoding.decode(whole, rows)
    else:
        numbers = whole if as_stored else np.empty(rows.size, np.float32)
        if not as_stored:
            track.encoding.decode(whole, numbers)
        # Numpy interleaves files far faster with I and Q as one number.
        pair = f"u{2 * out.itemsize}"
        rows.view(pair)[:] = numbers.view(pair).reshape(len(rows), track.channels)
    return len(raw)


def _common_pieces(tracks: Sequence[Track]) -> list[_Piece]:
    """The times that all tracks hold, so that a loss in one never shifts it against the rest."""
    pieces = []
    cursors = [0] * len(tracks)
    while all(cursor < len(track.spans) for cursor, track in zip(cursors, tracks, strict=True)):
        spans = [track.spans[cursor] for cursor, track in zip(cursors, tracks, strict=True)]
        ends = [span.time + span.samples for span in spans]
        begin, end = max(span.time for span in spans), min(ends)
        if end > begin:
            offsets = tuple(
                span.offset + (begin - span.time) * track.stride
                for span, track in zip(spans, tracks, strict=True)
            )
            pieces.append(_Piece(begin, end - begin, offsets))
        cursors[ends.index(end)] += 1
    return pieces
