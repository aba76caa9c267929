"""Front ends as GNU Radio flowgraphs, one for each core, linked to the caller by ZeroMQ."""

import os
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.io.wire.codec import End
from bsn_rx.io.wire.core_link import CoreLink
from bsn_rx.io.wire.estimator_link import EstimatorLink
from bsn_rx.model.errors import BsnError
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import CoreFrame, Progress
from bsn_rx.pipeline.forked import Forked
from bsn_rx.pipeline.streams import Stream
from bsn_rx.radio.graph.flowgraph import CoreFlowgraph
from bsn_rx.radio.graph.guard import Faults
from bsn_rx.radio.graph.source import Source

# A source fills half its buffer at a call, and each call costs as much as a frame's arithmetic.
# Several cores share out the chunks, as their buffers must fit in the same cache.
_BUFFERED_CHUNKS, _LEAST_BUFFERED_CHUNKS = 24, 4
# From each core. More would save little, and a request to stop waits for them to be decoded.
_RECORDS_AT_ONCE = 8
# The front ends work ahead, so they can fill the estimator's gaps instead of interrupting it.
_NICENESS = 10


class Flowgraphs:
    """An engine of `FrontEnds` whose threads work ahead, as far as the link's queues allow.

    Beside the estimator, those threads spend as long passing Python's lock to and fro as working.
    With `apart` they run in a second process, which has a lock of its own.
    """

    def __init__(self, site: Site, cores: Sequence[tuple[Stream, FrontEnd]], apart: bool) -> None:
        self._site, self._cores = site, cores
        self._faults, self._graphs = Faults(), list[CoreFlowgraph]()
        with ExitStack() as stack:
            endpoint = _ipc_endpoint(stack) if apart else f"inproc://bsn-{uuid.uuid4()}"
            self._link = stack.enter_context(closing(EstimatorLink(endpoint, site)))
            if apart:
                process = Forked("the front ends", self._run_apart)
                self._check = stack.enter_context(closing(process)).check
            else:
                self._start(stack)
                self._check = self._faults.check
            self._stack = stack.pop_all()

    @property
    def samples_done(self) -> list[int]:
        return [graph.samples_done for graph in self._graphs]

    def records(self, wait_s: float) -> Iterator[CoreFrame | Progress | End]:
        for taken in range(_RECORDS_AT_ONCE * len(self._cores)):
            if (record := self._link.receive(0 if taken else wait_s)) is None:
                break
            yield record
        self._check()
        if self._link.losses:
            raise BsnError(f"the estimator refused its own cores' {', '.join(self._link.losses)}")

    def close(self) -> None:
        self._stack.close()

    def _start(self, stack: ExitStack) -> None:
        chunks = max(_BUFFERED_CHUNKS // len(self._cores), _LEAST_BUFFERED_CHUNKS)
        for stream, chain in self._cores:
            buffered = chunks * chain.chunk_samples
            source = Source(stream.read, stream.number, chain.sync.antennas, buffered, self._faults)
            wire = CoreLink(self._link.endpoint, chain.sync.core, lossless=True)
            self._graphs.append(CoreFlowgraph(source, chain, wire, self._faults))
            stack.callback(self._graphs[-1].close, stream.abort)

    def _run_apart(self) -> None:
        os.nice(_NICENESS)
        self._start(ExitStack())  # never closed, as the process is killed
        self._faults.wait()


def _ipc_endpoint(stack: ExitStack) -> str:
    # A socket's path may be only about 100 bytes long.
    parent = "/tmp" if len(tempfile.gettempdir()) > 60 else None
    return f"ipc://{stack.enter_context(tempfile.TemporaryDirectory(dir=parent))}/link"
