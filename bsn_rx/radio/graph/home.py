"""Lets GNU Radio start for a user who has no home folder to write to."""

import os
import tempfile
from functools import cache

from gnuradio import gr


@cache
def choose_buffers() -> None:
    """A process's first flowgraph picks a kind of buffer, and fails unless it can note it down.

    Where that note goes depends on HOME alone in some versions, so one is lent for a moment.
    """
    home = os.environ.get("HOME")
    if home is None or os.access(home, os.W_OK):
        return
    from gnuradio import blocks

    with tempfile.TemporaryDirectory() as lent:
        os.environ["HOME"] = lent
        try:
            empty = gr.top_block()
            empty.connect(blocks.vector_source_b([]), blocks.null_sink(1))
            empty.run()
        finally:
            os.environ["HOME"] = home
