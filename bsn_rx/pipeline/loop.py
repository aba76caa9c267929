"""Front ends without GNU Radio or threads: the same kernels, called from a loop."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.dsp.frontend.sync import chunk_samples
from bsn_rx.io.wire.codec import End
from bsn_rx.model.link import Link
from bsn_rx.model.streams import Chunk, CoreFrame, Progress
from bsn_rx.pipeline.streams import Stream

_NAP_S = 0.002


class PlainLoop:
    """An engine of `FrontEnds` that works only while it is asked for records."""

    def __init__(self, link: Link, cores: Sequence[tuple[Stream, FrontEnd]]) -> None:
        self.samples_done = [0] * len(cores)
        self._link, self._running = link, dict(enumerate(cores))

    def records(self, wait_s: float) -> Iterator[CoreFrame | Progress | End]:
        if wait_s and not any(stream.ready for stream, _ in self._running.values()):
            time.sleep(min(wait_s, _NAP_S))
        for core, (stream, chain) in list(self._running.items()):
            if not stream.ready:
                continue
            shape = chunk_samples(self._link, stream.rate_hz), chain.sync.antennas
            samples = np.empty(shape, np.complex64)
            count, lost = stream.read(samples.view(np.float32))
            yield from chain.push(Chunk(samples[:count], lost)) if count else chain.flush()
            yield from chain.progress()
            self.samples_done[core] += count
            if not count:
                del self._running[core]
                yield End(chain.sync.core)

    def close(self) -> None:
        pass
