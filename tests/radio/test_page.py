"""`bsn run --web`, on the simulated device."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from tests.io.outputs.test_web import ask
from tests.radio.conftest import JAMMED, JAMMER


def test_the_page_shows_a_live_run(bench):
    bench.build(simulation={"interferers": [JAMMER]})
    run = bench.run("--web", 0)
    run.until(lambda: "confirmed" in run.log)
    page = SimpleNamespace(url=re.search(r"http://\S+", run.log)[0])
    run.until(lambda: "No tag uses it now" in " ".join(ask(page, "status")["findings"]))
    status, timeline, spectrum, tags = (
        ask(page, view) for view in ("status", "timeline", "spectrum", "tags")
    )
    run.end()

    assert f"Interference on subchannel {JAMMED}" in " ".join(status["findings"])
    assert {tag["id"]: tag["subchannel"] for tag in tags["tags"]} == bench.subchannels()
    assert f"subchannel {JAMMED}" in timeline["reallocations"][0]["headline"]
    assert np.argmax(spectrum["latest_dbfs"]) == 256
    # Readings carry Unix time, and the plots count from the run's start.
    for view in timeline, spectrum:
        assert view["edges_s"][-1] == pytest.approx(status["air_time_s"], abs=5)
