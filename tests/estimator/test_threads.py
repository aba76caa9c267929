"""Threads and batches must give, to the last digit, what one thread gives frame by frame."""

import pytest

from bsn_rx.estimator.estimator import Estimator
from bsn_rx.lab.sim.layout import DEFAULT_LINK, PAPER_LINK, paper_site
from tests.scenes import listen, together, with_simulation

SLEEPY = DEFAULT_LINK.model_copy(update={"interval_s": 0.1})
SITES = {
    "harmonics couple the subchannels": paper_site(7, 30, antennas=2, link=PAPER_LINK),
    "distant cells work at once": paper_site(37, 8, antennas=1, link=PAPER_LINK),
    "weak tags need every pass": paper_site(3, 40, antennas=1, power_dbm=5),
    "sleepers are searched for": paper_site(3, 100, link=SLEEPY),
}


def essence(report):
    arrays = report.symbols, report.paths.tags, report.paths.channels, report.tags.sinr["best"]
    return report.frame, report.readings, report.notices, [each.tobytes() for each in arrays]


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
def test_results_do_not_depend_on_the_number_of_threads(site):
    site = with_simulation(site, sample_rate_hz=5e5)
    sets = [together(frames) for _, frames in listen(site, 10)]
    # A core that is away has its tags decoded by a neighbour.
    sets[6].frames[1] = sets[7].frames[0] = None
    alone = Estimator(site.for_receiver(), "best")
    expected = [essence(alone.process(frames)) for frames in sets]
    assert min(len(readings) for _, readings, _, _ in expected) > 15
    for threads in 2, 3, 8:
        shared = Estimator(site.for_receiver(), "best", threads=threads)
        assert [essence(report) for _, report in shared.reports(sets)] == expected


def test_a_frame_is_decoded_by_other_threads_while_the_last_is_reported():
    site = with_simulation(paper_site(3), sample_rate_hz=5e5)
    estimator = Estimator(site.for_receiver(), "best", threads=2)
    reports = estimator.reports(together(frames) for _, frames in listen(site, 2))
    assert next(reports)[1].frame == 0
    [helper] = estimator._best._helpers
    helper.result(timeout=60)
    assert len(next(reports)[1].readings) == 60
