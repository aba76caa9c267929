"""One core's flowgraph, from any source of samples to its link."""

import threading
from collections.abc import Callable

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
        self._wire, self._faults = wire, faults
        self._top = gr.top_block(f"bsn_core_{chain.sync.core}")
        self._top.connect(*self._blocks)
        self._top.start()
        self._waiter = threading.Thread(target=self._finish, daemon=True)
        self._waiter.start()

    @property
    def samples_done(self) -> int:
        """All that came of this many samples is on the link."""
        return self._blocks[1].samples_done

    def close(self, end_stream: Callable[[], None]) -> None:
        """Stop at once. `end_stream` must free the source, which may be waiting for samples."""
        self._wire.abort()
        end_stream()
        self._top.stop()
        self._waiter.join()
        self._wire.close()

    def _finish(self) -> None:
        self._top.wait()
        # After an error, an end would let the far side take the run for a whole one.
        if not self._faults.failed:
            self._wire.finish()
