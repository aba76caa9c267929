"""That the benchmarks run and measure what they say. How fast they are is not tested."""

import pytest

from bsn_rx.lab.bench import material
from bsn_rx.lab.bench.commands import replay_once
from bsn_rx.lab.bench.frontend import as_floats, our_rate, stock_rate
from bsn_rx.lab.bench.scaling import estimator_costs


def test_a_lengthened_recording_is_decoded_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(material, "LOOP_FRAMES", 8)
    cell = material.Material(tmp_path, cores=1)
    cell.lengthen(3)
    replayed = replay_once(cell)
    assert (replayed.delivered, replayed.air_time_s) == (1, pytest.approx(24 * 0.012))
    # Ours raises unless every frame came through.
    assert our_rate(cell, as_floats(cell)) > 0 and stock_rate(cell, tmp_path) > 0


def test_the_cost_per_core_is_that_of_a_working_estimator():
    assert estimator_costs([3], 4.0)[0].delivered > 0.99


def test_the_command_prints_a_table_and_names_the_parts(bsn):
    rows = bsn("bench", "start-up").stdout.splitlines()[2:]
    assert [row.split(" | ")[0] for row in rows] == ["| bsn --help", "| bsn replay of 8 frames"]
    assert "front-end, cell" in bsn("bench", "everything", status=2).stderr
