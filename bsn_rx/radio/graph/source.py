"""The source of a core's flowgraph, for samples that do not come from a radio."""

from collections.abc import Callable

import numpy as np
import pmt
from gnuradio import gr

from bsn_rx.radio.graph.frontend import END, LOST
from bsn_rx.radio.graph.guard import WORK_DONE, Faults, guarded


class Source(gr.sync_block):
    """Has `read` fill the flowgraph's buffer, and tags the stream's losses and its end.

    `read` is as `Cursor.read`. It must wait for samples, as a source that returns none is made to
    sleep 250 ms.
    """

    def __init__(
        self,
        read: Callable[[np.ndarray], tuple[int, int]],
        number: type,
        antennas: int,
        buffer_samples: int,
        faults: Faults,
    ) -> None:
        super().__init__("bsn_source", None, [(number, (2 * antennas,))])
        self.set_min_output_buffer(0, buffer_samples)
        self.faults, self.number, self._read, self._ended = faults, number, read, False

    @guarded
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._ended:
            return WORK_DONE
        count, lost = self._read(output_items[0])
        if not count:
            self._ended, output_items[0][0] = True, 0
            self.add_item_tag(0, self.nitems_written(0), END, pmt.PMT_T)
        elif lost:
            self.add_item_tag(0, self.nitems_written(0), LOST, pmt.from_long(lost))
        return count or 1
