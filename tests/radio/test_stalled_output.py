"""`bsn run` whose readings nobody takes."""

import json
import os

from tests.radio.conftest import JAMMER
from tests.radio.test_run import await_darkness


def test_the_loop_still_closes_and_the_run_goes_dark(bench, tmp_path):
    os.mkfifo(fifo := tmp_path / "readings")
    with open(os.open(fifo, os.O_RDWR | os.O_NONBLOCK), "wb", buffering=0) as pipe:
        while pipe.write(b"\n" * 4096):
            pass
        bench.build(simulation={"interferers": [JAMMER]})
        run = bench.run("--readings", fifo, "--summary", tmp_path / "summary")
        run.until(lambda: "confirmed" in run.log)
        run.end(status=1)
    await_darkness(bench)
    summary = json.loads((tmp_path / "summary").read_text())
    assert summary["losses"][f"readings not written to {fifo}"] == summary["readings"] > 0
