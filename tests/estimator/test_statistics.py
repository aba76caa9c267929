import numpy as np
import pytest

from bsn_rx.estimator.statistics import Statistics
from bsn_rx.lab.sim.layout import paper_site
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
