"""That the benchmarks of planning see a whole reallocation. How fast it is is not tested."""

import pytest

from bsn_rx.lab.bench import mosquitto
from bsn_rx.lab.bench.latency import bench_reallocation
from bsn_rx.lab.bench.paced import PacedSite
from bsn_rx.pipeline.live.planner import PlannerProcess


def test_a_paced_site_is_decoded_until_it_has_been_planned():
    outcome = PacedSite(3).run(PlannerProcess)
    assert outcome.frames - outcome.dropped > 64 + 32


@pytest.mark.skipif(not mosquitto.PROGRAM, reason="mosquitto is not installed")
def test_readings_are_timed_at_a_subscriber(tmp_path):
    latency = bench_reallocation(tmp_path, PlannerProcess)
    assert 0 < latency.median_s <= latency.percentile_99_s
    assert 0.9 < latency.delivered <= 1
