"""Records a live core without ever making it wait for the disk."""

import logging
import queue
import threading

from bsn_rx.io.recordings.writer import SigmfWriter
from bsn_rx.model.errors import BsnError
from bsn_rx.model.streams import Chunk
from bsn_rx.radio.graph.guard import Faults

log = logging.getLogger(__name__)
_QUEUE_BYTES = 1 << 27
_STALLED_S = 10.0


class BackgroundRecorder:
    """What the disk cannot keep up with is counted, and marked as a gap in the recording."""

    def __init__(self, writer: SigmfWriter, faults: Faults) -> None:
        self.dropped_samples = 0
        self._writer, self._faults = writer, faults
        self._chunks: queue.SimpleQueue[Chunk | None] = queue.SimpleQueue()
        self._bytes_in = self._bytes_out = self._gap = 0
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def add(self, chunk: Chunk) -> None:
        self._gap += chunk.lost_before
        if self._bytes_in - self._bytes_out > _QUEUE_BYTES:
            if not self.dropped_samples:
                log.warning(
                    "%s: the disk is too slow, so there will be gaps", self._writer.paths[1]
                )
            self._gap += len(chunk.samples)
            self.dropped_samples += len(chunk.samples)
            return
        self._bytes_in += chunk.samples.nbytes
        self._chunks.put(Chunk(chunk.samples, self._gap))
        self._gap = 0

    def close(self) -> None:
        self._chunks.put(None)
        written = -1
        while self._thread.is_alive():
            if written == self._bytes_out:
                raise BsnError(
                    f"{self._writer.paths[1]}: the disk has taken nothing for {_STALLED_S:g} s, "
                    "so the recording lacks its end"
                )
            written = self._bytes_out
            self._thread.join(_STALLED_S)
        self._writer.close()

    def _write(self) -> None:
        try:
            while chunk := self._chunks.get():
                self._writer.write(chunk)
                self._bytes_out += chunk.samples.nbytes
        except BsnError as error:
            self._faults.add(error)
