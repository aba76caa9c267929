"""The closed loop on simulated tags. `run` fails on any wrong or repeated reading."""

import logging

import numpy as np
import pytest

from bsn_rx.model.site.control import Control
from tests.own_clocks import FREE, GEN2, cells, link_with, run


def test_ten_tags_at_two_percent_on_two_antennas():
    assert run(cells(1, 10, link_with(clock_ppm=2e4), antennas=2), 20).delivered >= 0.97


@pytest.mark.parametrize("timing", ["frames", "free"])
@pytest.mark.parametrize("error_ppm", [-100_000, 43_000, 100_000])
def test_a_lone_tag_anywhere_within_ten_percent(timing, error_ppm):
    link = link_with(clock_ppm=1e5, timing=timing, subcarriers=(10, 15, 22))
    site = cells(1, 1, link, antennas=1, tags=[{"id": 1, "clock_error_ppm": error_ppm}])
    outcome = run(site, 24 if timing == "free" else 8)
    assert outcome.delivered == 1
    measured = [reading.clock_ppm for reading in outcome.reports.readings]
    true = np.concatenate([truth.clock_errors for truth in outcome.truths]) * 1e6
    np.testing.assert_allclose(measured, true, atol=100)


def test_three_framed_cells():
    assert run(cells(3, 20, link_with()), 6).delivered >= 0.95


def test_three_cells_under_a_plain_carrier():
    assert run(cells(3, 20, link_with(timing="free", interval_s=0.08)), 16).delivered >= 0.97


def test_a_thousand_tags_with_two_packets_on_the_air():
    assert run(cells(1, 1000, link_with(timing="free", interval_s=4.8)), 40).delivered >= 0.97


@pytest.mark.parametrize("timing", ["frames", "free"])
@pytest.mark.parametrize("symbol_s", [25e-6, 10e-3])
def test_short_and_long_symbols(timing, symbol_s):
    assert run(cells(1, 6, link_with(timing=timing, symbol_s=symbol_s)), 12).delivered >= 0.95


@pytest.mark.parametrize(
    "keys", [{"payload_bytes": 0, "training_length": 2}, {"payload_bytes": 60}]
)
def test_short_and_long_packets(keys):
    assert run(cells(1, 6, link_with(timing="free", **keys), antennas=2), 16).delivered >= 0.95


@pytest.mark.parametrize("miller", [2, 8])
def test_gen2_replies_of_both_kinds(miller):
    keys = {"packet": f"gen2-miller{miller}", "subcarriers": (miller // 2,), "interval_s": 0.02}
    outcome = run(cells(1, 1, GEN2.model_copy(update=keys), antennas=1), 16)
    assert outcome.delivered >= 0.95
    assert {len(reading.payload) for reading in outcome.reports.readings} == {2, 14}


def test_gen2_replies_near_the_noise_are_lost_but_never_wrong():
    link = GEN2.model_copy(update={"interval_s": 0.01})
    assert 0.05 < run(cells(1, 1, link, antennas=1, noise_figure_db=38), 40).delivered < 0.9


def test_the_papers_detectors_read_fewer_and_all_are_measured():
    site = cells(1, 20, link_with()).model_copy(update={"control": Control(policy="none")})
    mrc, zf, best = (run(site, 5, detector=name) for name in ("mrc", "zf", "best"))
    assert 0.1 < mrc.delivered < zf.delivered < best.delivered
    statistics = mrc.summary.statistics
    medians = [np.median(statistics.average(name)) for name in ("mrc", "zf", "best")]
    assert medians == sorted(medians) and statistics.counts.sum() >= 98


def test_framed_tags_are_moved_away_from_an_interferer():
    jammer = {"subchannel": 3, "diffuse": True, "power_dbm": -45}
    outcome = run(cells(1, 8, link_with(), antennas=2, interferers=[jammer]), 60)
    assert 3 in outcome.truths[0].subchannels and 3 not in outcome.truths[-1].subchannels
    assert len(outcome.reports[-1].readings) == 8


def test_tags_without_receivers_get_a_plan_that_spreads_their_load():
    site = cells(1, 16, link_with(timing="free", interval_s=0.1))
    crowded = tuple(tag.model_copy(update={"subchannel": 0}) for tag in site.tags)
    outcome = run(site.model_copy(update={"tags": crowded}), 20)
    assert all((truth.subchannels == 0).all() for truth in outcome.truths)
    assert np.bincount(list(outcome.summary.allocation.values())).max() <= 3


def test_a_tolerance_too_wide_for_the_subcarriers_is_named(caplog):
    with caplog.at_level(logging.WARNING):
        run(cells(1, 1, FREE), 2)
        assert "too wide" not in caplog.text
        run(cells(1, 1, link_with(clock_ppm=5e4)), 2)
    assert "too wide for these subcarriers: tags on 20 and on 22" in caplog.text
