import numpy as np
import pytest

from bsn_rx.estimator.statistics import Statistics
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.reports import TagFrame
from tests.scenes import decode


def test_failed_packets_count_and_unmeasured_pairs_are_marked_and_filled():
    site = paper_site(1, 30, seed=4)
    run, statistics = decode(site, 5, detector="mrc"), Statistics(8)
    for report in run.reports:
        statistics.add(report.tags)
    homes = [tag.subchannel for tag in site.tags]
    assert run.delivered < 0.8
    assert np.array_equal(statistics.counts, 5 * np.eye(8)[homes])
    assert np.array_equal(statistics.measured, np.eye(8)[homes])
    means = np.mean([report.tags.sinr["zf"] for report in run.reports], axis=0)
    assert statistics.average("zf") == pytest.approx(np.repeat(means[:, None], 8, axis=1))
    statistics.rows(np.array([65535]))
    assert statistics.average("zf")[-1] == pytest.approx([np.median(means)] * 8)


def test_any_number_of_frames_adds_up_and_a_copy_stands_still():
    rng, statistics, sums = np.random.default_rng(0), Statistics(2), np.zeros((10, 2))
    for frame in range(150):
        ids = 1 + rng.permutation(9)[: rng.integers(4)]
        places, sinr, yes = rng.integers(2, size=len(ids)), rng.random(len(ids)), ids > 0
        by_detector = dict.fromkeys(DETECTORS, sinr)
        statistics.add(TagFrame(ids, ids, ids, places, places, yes, yes, yes, by_detector))
        sums[ids, places] += sinr
        if frame == 70:
            earlier, earlier_sums = statistics.copy(), sums.copy()
    assert statistics.sums["zf"] == pytest.approx(sums[statistics.tags])
    assert earlier.sums["zf"] == pytest.approx(earlier_sums[earlier.tags])
    assert sorted(statistics.tags) == list(range(1, 10))
