"""The front ends of a replay or a simulation as GNU Radio flowgraphs, linked by ZeroMQ."""

import uuid
from collections.abc import Sequence
from contextlib import ExitStack

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.dsp.frontend.sync import chunk_samples
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.io.wire.core_link import CoreLink
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline.frontends import Receiver
from bsn_rx.pipeline.inbox import Inbox
from bsn_rx.radio.graph.flowgraph import CoreFlowgraph
from bsn_rx.radio.graph.guard import Faults
from bsn_rx.radio.graph.source import ChunkSource, RecordingSource, Turns

_QUEUED_CHUNKS = 2
# A source fills half its buffer at a call, and each call costs a third of a frame's arithmetic.
_BUFFERED_CHUNKS = 4


def stream_recordings(site: Site, recordings: Sequence[Recording], endpoint: str) -> None:
    """The cores' end of a replay, for a process of its own: only an error ends this call."""
    faults, turns, graphs = Faults(), Turns(len(recordings)), []
    with ExitStack() as files:
        for index, (core, recording) in enumerate(zip(site.receivers, recordings, strict=True)):
            rate_hz, cursor = recording.sample_rate_hz, files.enter_context(recording.open())
            chain = FrontEnd(site.link, core.id, core.antennas, rate_hz)
            buffered = _BUFFERED_CHUNKS * chunk_samples(site.link, rate_hz)
            source = RecordingSource(recording, cursor, buffered, turns, index, faults)
            wire = CoreLink(endpoint, core.id, lossless=True)
            graphs.append(CoreFlowgraph(source, chain, wire, faults))
        faults.wait()


class Flowgraphs:
    """The cores' flowgraphs and the link's far end, in this process. Implements `FrontEnds`."""

    def __init__(self, site: Site, rates_hz: Sequence[float], session: Receiver) -> None:
        chains = [
            FrontEnd(site.link, core.id, core.antennas, rate_hz)
            for core, rate_hz in zip(site.receivers, rates_hz, strict=True)
        ]
        self._inbox = Inbox(f"inproc://bsn-{uuid.uuid4()}", site, session)
        self.faults, self._pushed = Faults(), [0] * len(chains)
        self._sources: list[ChunkSource] = []
        self._graphs: list[CoreFlowgraph] = []
        for chain in chains:
            sync = chain.sync
            buffered = 2 * chunk_samples(site.link, sync.sample_rate_hz)
            source = ChunkSource(sync.antennas, buffered, self.faults)
            wire = CoreLink(self._inbox.endpoint, sync.core, lossless=True)
            self._sources.append(source)
            self._graphs.append(CoreFlowgraph(source, chain, wire, self.faults))

    def has_room(self, core: int) -> bool:
        return self._sources[core].chunks.qsize() < _QUEUED_CHUNKS

    def push(self, core: int, chunk: Chunk | None) -> None:
        self._sources[core].chunks.put(chunk)
        self._pushed[core] += len(chunk.samples) if chunk else 0

    @property
    def running(self) -> int:
        return self._inbox.running

    def deliver(self) -> None:
        self._inbox.deliver()
        self.faults.check()

    def catch_up(self) -> None:
        """Deliver every frame that the samples pushed so far complete."""
        while True:
            sent = all(map(CoreFlowgraph.has_sent, self._graphs, self._pushed))
            delivered = self._inbox.deliver(wait=not sent)
            self.faults.check()
            if sent and not delivered:
                return

    def close(self) -> None:
        for source, graph in zip(self._sources, self._graphs, strict=True):
            source.chunks.put(None)
            graph.close()
        self._inbox.close()
