"""The front end as a block: frame sync, CFO and CPO compensation, DC blocking and correlators.

Samples come as one vector stream with I and Q of each antenna. Two stream tags are obeyed: LOST
(an integer) says how many samples are missing before this one, and END marks a dummy sample that
follows the last.

The steps share one block because Python blocks share one lock. As a block each, they spent longer
handing it and the samples over than working.
"""

from collections.abc import Callable

import numpy as np
import pmt
from gnuradio import gr

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.model.streams import CoreFrame, Progress
from bsn_rx.radio.graph.guard import Faults, guarded
from bsn_rx.radio.graph.home import choose_buffers

LOST = pmt.intern("bsn_lost")
END = pmt.intern("bsn_end")


class FrontEndBlock(gr.basic_block):
    """Hands `send`, such as a ZeroMQ link's, each frame, and progress marks while none come.

    It works on the samples where they lie, in its input buffer. `number` is float32 or int16.
    """

    def __init__(
        self,
        chain: FrontEnd,
        send: Callable[[CoreFrame | Progress], object],
        faults: Faults,
        number: type = np.float32,
    ) -> None:
        choose_buffers()
        super().__init__("bsn_front_end", [(number, (2 * chain.sync.antennas,))], None)
        self.faults, self._chain, self._send = faults, chain, send
        self.samples_done, self._history = 0, chain.sync.history
        # GNU Radio's count includes the first new sample.
        self.set_history(self._history + 1)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._history + 1]

    @guarded
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        """Takes the samples up to the next tag of ours."""
        new, lost, ended = len(input_items[0]) - self._history, 0, False
        for tag in self.get_tags_in_window(0, 0, new):
            if not (pmt.eq(tag.key, LOST) or pmt.eq(tag.key, END)):
                continue
            if tag.offset > self.samples_done:
                new = min(new, tag.offset - self.samples_done)
            elif pmt.eq(tag.key, LOST):
                lost = pmt.to_long(tag.value)
            else:
                ended = True
        chain, values, history = self._chain, input_items[0], self._history
        if ended:
            self._report(chain.end(values[:history]))
        else:
            for first in range(0, new, chain.chunk_samples):
                count = min(chain.chunk_samples, new - first)
                self._report(chain.scan(values[first : first + history + count], count, lost))
                lost = 0
        self.consume(0, new)
        self.samples_done += new
        return 0

    def _report(self, frames: list[CoreFrame]) -> None:
        for frame in frames:
            self._send(frame)
        for mark in self._chain.progress():
            self._send(mark)
