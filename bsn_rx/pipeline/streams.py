"""The streams that front ends read: recordings, or chunks that the caller puts in.

A stream also sets its core's pace, by making its reader wait.
"""

import queue
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Protocol

import numpy as np

from bsn_rx.dsp.frontend.sync import chunk_samples
from bsn_rx.io.recordings.recording import Cursor, Recording
from bsn_rx.model.link import Link
from bsn_rx.model.streams import Chunk

_PIPED_CHUNKS = 8


class Stream(Protocol):
    """One core's samples."""

    rate_hz: float
    number: type  # the narrowest type that `read` can give; it can always give float32

    @property
    def ready(self) -> bool:
        """Whether `read` would return without waiting."""

    def read(self, out: np.ndarray) -> tuple[int, int]:
        """As `Cursor.read`: the rows filled, 0 only at the end, and the samples lost before."""

    def abort(self) -> None:
        """End the stream now, also for a `read` that waits in another thread."""


class Feed:
    """A `Stream` of the chunks that are `put` in. If `most` of them wait, so does `put`."""

    number: type = np.float32

    def __init__(self, rate_hz: float, most: int = 0) -> None:
        self.rate_hz = rate_hz
        self._queue: queue.Queue[Chunk | Exception | None] = queue.Queue(most)
        self._rest, self._aborted = np.zeros(0, np.float32), False

    def put(self, item: Chunk | Exception | None) -> None:
        """None ends the stream, and an error is raised in its reader."""
        self._queue.put(item)

    @property
    def waiting(self) -> int:
        """The chunks that the reader has yet to begin."""
        return self._queue.qsize()

    @property
    def ready(self) -> bool:
        return bool(len(self._rest) or self.waiting)

    def read(self, out: np.ndarray) -> tuple[int, int]:
        lost = 0
        while not len(self._rest):
            item = None if self._aborted else self._queue.get()
            if item is None:
                return 0, 0
            if isinstance(item, Exception):
                raise item
            self._rest, lost = item.values, lost + item.lost_before
        count = min(len(out), len(self._rest))
        out[:count], self._rest = self._rest[:count], self._rest[count:]
        return count, lost

    def abort(self) -> None:
        self._aborted = True
        with suppress(queue.Full):  # then the reader is not waiting
            self._queue.put_nowait(None)


@contextmanager
def open_streams(link: Link, recordings: Sequence[Recording]) -> Iterator[list[Stream]]:
    """Only the recording that is furthest behind can be read, so that no frames pile up."""
    turns, streams = _Turns(len(recordings)), list[Stream]()
    with ExitStack() as files:
        for core, each in enumerate(recordings):
            source = files.enter_context(each.open()) if each.rereadable else _piped(link, each)
            streams.append(_Played(each, source, turns, core))
        yield streams


def _piped(link: Link, recording: Recording) -> Feed:
    """A pipe may stall for ever. Reading it elsewhere keeps readings flowing and Ctrl-C working."""
    feed = Feed(recording.sample_rate_hz, _PIPED_CHUNKS)

    def read() -> None:
        try:
            for chunk in recording.chunks(chunk_samples(link, feed.rate_hz) // 4):
                feed.put(chunk)
            feed.put(None)
        except Exception as error:
            feed.put(error)

    threading.Thread(target=read, daemon=True).start()
    return feed


class _Turns:
    """Opens the gate of the core that has read the least air."""

    def __init__(self, cores: int) -> None:
        self.whose = 0
        self.gates = [threading.Semaphore(core == 0) for core in range(cores)]
        self._read_s = dict.fromkeys(range(cores), 0.0)

    def pass_on(self, core: int, read_s: float) -> None:
        """End a turn in which `read_s` of air was read, or none at the core's end."""
        self._read_s[core] += read_s
        if not read_s:
            del self._read_s[core]
        if self._read_s:
            self.whose = min(self._read_s, key=self._read_s.__getitem__)
            self.gates[self.whose].release()


class _Played:
    """The `Stream` of a recording."""

    def __init__(
        self, recording: Recording, source: Cursor | Feed, turns: _Turns, core: int
    ) -> None:
        self._source, self._turns, self._core, self._aborted = source, turns, core, False
        self._pipe = source if isinstance(source, Feed) else None
        self.rate_hz, self.number = recording.sample_rate_hz, (self._pipe or recording).number

    @property
    def ready(self) -> bool:
        return self._turns.whose == self._core and (not self._pipe or self._pipe.ready)

    def read(self, out: np.ndarray) -> tuple[int, int]:
        self._turns.gates[self._core].acquire()
        if self._aborted:
            return 0, 0
        count, lost = self._source.read(out)
        self._turns.pass_on(self._core, (lost + count) / self.rate_hz if count else 0.0)
        return count, lost

    def abort(self) -> None:
        self._aborted = True
        self._turns.gates[self._core].release()
        if self._pipe:
            self._pipe.abort()
