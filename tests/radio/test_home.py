import os
import subprocess
import sys

_RUN = """
from gnuradio import blocks, gr
from bsn_rx.radio.graph.home import choose_buffers
choose_buffers()
graph, sink = gr.top_block(), blocks.vector_sink_f()
graph.connect(blocks.vector_source_f([7]), sink)
graph.run()
print(sink.data())
"""


def test_a_flowgraph_runs_without_a_home_folder(tmp_path):
    # Nobody can make a folder below a file, not even root.
    (tmp_path / "file").touch()
    environment = os.environ | {"HOME": str(tmp_path / "file/home")}
    done = subprocess.run(
        [sys.executable, "-c", _RUN], env=environment, capture_output=True, text=True
    )
    assert "7.0" in done.stdout, done.stderr
