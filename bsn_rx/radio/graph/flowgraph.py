"""One core's flowgraph, from any source of samples to its link."""

import threading

from gnuradio import gr

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.io.wire.core_link import CoreLink
from bsn_rx.radio.graph.frontend import FrontEndBlock
from bsn_rx.radio.graph.guard import Faults
from bsn_rx.radio.graph.source import Source


class CoreFlowgraph:
    """Runs until its source ends, then ends the link's stream."""

    def __init__(self, source: Source, chain: FrontEnd, wire: CoreLink, faults: Faults) -> None:
        # A block that Python no longer refers to would crash the process.
        self._blocks = source, FrontEndBlock(chain, wire.send, faults, source.number)
        self._wire = wire
        self._top = gr.top_block(f"bsn_core_{chain.sync.core}")
        self._top.connect(*self._blocks)
        self._top.start()
        self._waiter = threading.Thread(target=self._finish, daemon=True)
        self._waiter.start()

    def has_sent(self, samples: int) -> bool:
        """Whether all that came of the first `samples` is on the link."""
        return self._blocks[1].samples_done >= samples

    def close(self) -> None:
        """Stop at once. The source must not be waiting for samples."""
        self._wire.abort()
        self._top.stop()
        self._waiter.join()
        self._wire.close()

    def _finish(self) -> None:
        self._top.wait()
        self._wire.finish()
