import threading

import numpy as np
from gnuradio import blocks, gr

from bsn_rx.radio.graph.guard import Faults, guarded


class Counter(gr.sync_block):
    def __init__(self):
        super().__init__("counter", [np.float32], None)
        self.faults, self.local, self.counts = Faults(), threading.local(), []

    @guarded
    def work(self, input_items, output_items):
        self.local.calls = getattr(self.local, "calls", 0) + 1
        self.counts.append(self.local.calls)
        return 1


def test_a_blocks_thread_keeps_its_python_state_between_calls():
    top, counter = gr.top_block(), Counter()
    top.connect(blocks.vector_source_f([0.0] * 4), counter)
    top.run()
    assert counter.counts == [1, 2, 3, 4]
