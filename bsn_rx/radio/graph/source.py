"""Sources for a core's flowgraph: chunks from another thread, or a recording."""

import queue
import threading

import numpy as np
import pmt
from gnuradio import gr

from bsn_rx.io.recordings.recording import Cursor, Recording
from bsn_rx.model.streams import Chunk
from bsn_rx.radio.graph.frontend import END, LOST
from bsn_rx.radio.graph.guard import WORK_DONE, Faults, guarded


class Source(gr.sync_block):
    """Streams what `_fill` gives, and tags its losses and its end."""

    def __init__(
        self, name: str, number: type, antennas: int, buffer_samples: int, faults: Faults
    ) -> None:
        super().__init__(name, None, [(number, (2 * antennas,))])
        self.set_min_output_buffer(0, buffer_samples)
        self.faults, self.number, self._ended = faults, number, False

    @guarded
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._ended:
            return WORK_DONE
        count, lost = self._fill(output_items[0])
        if not count:
            self._ended, output_items[0][0] = True, 0
            self.add_item_tag(0, self.nitems_written(0), END, pmt.PMT_T)
        elif lost:
            self.add_item_tag(0, self.nitems_written(0), LOST, pmt.from_long(lost))
        return count or 1

    def _fill(self, out: np.ndarray) -> tuple[int, int]:
        """As `Cursor.read`. It waits, as a source that returns nothing is made to sleep 250 ms."""
        raise NotImplementedError


class ChunkSource(Source):
    """Streams what is put in `chunks`, until it meets None."""

    def __init__(self, antennas: int, buffer_samples: int, faults: Faults) -> None:
        super().__init__("bsn_chunk_source", np.float32, antennas, buffer_samples, faults)
        self.chunks: queue.SimpleQueue[Chunk | None] = queue.SimpleQueue()
        self._rest = np.zeros((0, 2 * antennas), np.float32)

    def _fill(self, out: np.ndarray) -> tuple[int, int]:
        lost = 0
        while not len(self._rest):
            chunk = self.chunks.get()
            if chunk is None:
                return 0, 0
            self._rest, lost = chunk.values, lost + chunk.lost_before
        count = min(len(out), len(self._rest))
        out[:count], self._rest = self._rest[:count], self._rest[count:]
        return count, lost


class Turns:
    """Lets only the core that is furthest behind read, so that no frames pile up downstream."""

    def __init__(self, cores: int) -> None:
        self._read_s = dict.fromkeys(range(cores), 0.0)
        self._gates = [threading.Semaphore(core == 0) for core in range(cores)]

    def wait(self, core: int) -> None:
        self._gates[core].acquire()

    def pass_on(self, core: int, read_s: float) -> None:
        """End a turn in which `read_s` of air was read, or none at the core's end."""
        self._read_s[core] += read_s
        if not read_s:
            del self._read_s[core]
        if self._read_s:
            self._gates[min(self._read_s, key=self._read_s.__getitem__)].release()


class RecordingSource(Source):
    """Reads a file straight into the flowgraph's buffer, in the recording's own `number`."""

    def __init__(
        self,
        recording: Recording,
        cursor: Cursor,
        buffer_samples: int,
        turns: Turns,
        core: int,
        faults: Faults,
    ) -> None:
        number, antennas = recording.number, recording.channels
        super().__init__("bsn_recording_source", number, antennas, buffer_samples, faults)
        self._cursor, self._rate_hz = cursor, recording.sample_rate_hz
        self._turns, self._core = turns, core

    def _fill(self, out: np.ndarray) -> tuple[int, int]:
        self._turns.wait(self._core)
        count, lost = self._cursor.read(out)
        self._turns.pass_on(self._core, (lost + count) / self._rate_hz if count else 0.0)
        return count, lost
