"""Reads recordings into front ends, keeping the cores in step so that no frames pile up."""

import queue
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing

import numpy as np

from bsn_rx.dsp.frontend.sync import chunk_samples
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.model.link import Link
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline.frontends import FrontEnds, Receiver
from bsn_rx.pipeline.open import open_front_ends


def run_here(
    site: Site, recordings: Sequence[Recording], session: Receiver, flowgraphs: bool = True
) -> Generator[None, None, None]:
    """Yields now and then, until every core has ended."""
    feeder, rates_hz = Feeder(site.link, recordings), [each.sample_rate_hz for each in recordings]
    with closing(open_front_ends(site, rates_hz, session, flowgraphs)) as front_ends:
        while front_ends.running:
            for _ in recordings:
                feeder.feed(front_ends)
            front_ends.deliver()
            yield


class Feeder:
    def __init__(self, link: Link, recordings: Sequence[Recording]) -> None:
        self._streams = [_chunks(link, recording) for recording in recordings]
        self._rates_hz = [recording.sample_rate_hz for recording in recordings]
        self._read_s = dict.fromkeys(range(len(recordings)), 0.0)

    def feed(self, target: FrontEnds) -> None:
        """Push a chunk for the core that is furthest behind, if it has room."""
        core = min(self._read_s, key=self._read_s.__getitem__, default=None)
        if core is None or not target.has_room(core):
            return
        chunk = next(self._streams[core], None)
        target.push(core, chunk)
        if chunk is None:
            del self._read_s[core]
        else:
            self._read_s[core] += (chunk.lost_before + len(chunk.samples)) / self._rates_hz[core]


def _chunks(link: Link, recording: Recording) -> Iterator[Chunk]:
    size = chunk_samples(link, recording.sample_rate_hz)
    if recording.rereadable:
        yield from recording.chunks(size)
        return
    # A pipe may stall for ever. Reading it elsewhere keeps readings flowing and Ctrl-C working.
    arrived: queue.Queue[Chunk | Exception | None] = queue.Queue(maxsize=8)

    def read() -> None:
        try:
            for chunk in recording.chunks(size // 4):
                arrived.put(chunk)
            arrived.put(None)
        except Exception as error:
            arrived.put(error)

    threading.Thread(target=read, daemon=True).start()
    while True:
        try:
            item = arrived.get(timeout=0.01)
        except queue.Empty:
            item = Chunk(np.zeros((0, recording.channels), np.complex64))
        if isinstance(item, Exception):
            raise item
        if item is None:
            return
        yield item
