"""A source block that runs one of the commands' drivers in a thread and streams its samples."""

import logging
import queue
import threading
from collections.abc import Callable

import numpy as np
import pmt
from gnuradio import gr

from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline.companion.reporting import report_failure
from bsn_rx.radio.graph.frontend import LOST
from bsn_rx.radio.graph.guard import WORK_DONE

log = logging.getLogger(__name__)

RATE = pmt.intern("rx_rate")
# GNU Radio cannot stop a block that is waiting in Python, so no wait is longer than this.
_WAIT_S = 0.2
_BUFFER_SAMPLES = 1 << 17


class DrivenSource(gr.sync_block):
    """`drive` runs from the flowgraph's start until it returns, which ends the streams.

    It gives its samples to `_put` or `_offer`, and must return soon after `_stopping` is set.
    """

    def __init__(
        self, name: str, outputs: int, sample_rate_hz: float, queued: int, drive: Callable[[], None]
    ) -> None:
        super().__init__(name, None, [np.complex64] * outputs)
        for port in range(outputs):
            self.set_min_output_buffer(port, _BUFFER_SAMPLES)
        self.sample_rate_hz, self.exit_status = sample_rate_hz, 0
        self._stopping = threading.Event()
        self._chunks: queue.Queue[Chunk | None] = queue.Queue(queued)
        self._rest = np.zeros((0, outputs), np.complex64)
        self._skipped = self._dropped = 0
        self._thread = threading.Thread(target=self._run, args=(drive,), daemon=True)

    def start(self) -> bool:
        if self._thread.ident is None:
            self._thread.start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        self._thread.join()
        return True

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not len(self._rest):
            ended = not self._thread.is_alive()
            try:
                chunk = self._chunks.get(timeout=0 if ended else _WAIT_S)
            except queue.Empty:
                return WORK_DONE if ended else 0
            if chunk is None:
                return WORK_DONE
            self._rest = chunk.samples
            self._tag(len(output_items), chunk.lost_before)
        count = min(len(output_items[0]), len(self._rest))
        for antenna, output in enumerate(output_items):
            output[:count] = self._rest[:count, antenna]
        self._rest = self._rest[count:]
        return count

    def _tag(self, ports: int, lost: int) -> None:
        at = self.nitems_written(0)
        for port in range(ports):
            if not at:
                self.add_item_tag(port, at, RATE, pmt.from_double(self.sample_rate_hz))
            if lost:
                self.add_item_tag(port, at, LOST, pmt.from_long(lost))

    def _put(self, chunk: Chunk | None) -> None:
        """Wait for room, so that the blocks downstream set the pace."""
        while not self._stopping.is_set():
            try:
                return self._chunks.put(chunk, timeout=_WAIT_S)
            except queue.Full:
                continue

    def _offer(self, chunk: Chunk) -> None:
        """Drop what there is no room for, so that a slow view never stalls a radio."""
        lost = self._skipped + chunk.lost_before
        try:
            self._chunks.put_nowait(Chunk(chunk.samples, lost))
            self._skipped = 0
        except queue.Full:
            self._skipped = lost + len(chunk.samples)
            self._dropped += len(chunk.samples)

    def _run(self, drive: Callable[[], None]) -> None:
        try:
            drive()
        except Exception as error:
            self.exit_status = report_failure(error)
        if self._dropped:
            log.warning("the blocks downstream were too slow for %d samples", self._dropped)
        self._put(None)
