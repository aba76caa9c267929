"""Sleeping tags on the symbol grid: the packet is found first, and its address read after."""

import numpy as np
import pytest

from bsn_rx.estimator.estimator import Estimator
from bsn_rx.lab.sim.layout import DEFAULT_LINK, PAPER_LINK, paper_site
from tests.scenes import decode, listen, together, with_simulation


def sleepy_site(cores, awake, tags=500, link=DEFAULT_LINK, antennas=4, **simulation):
    """`awake` tags a cell answer in the average frame."""
    link = link.model_copy(update={"interval_s": link.slot_s * tags / awake})
    site = paper_site(cores, tags, seed=3, link=link, antennas=antennas)
    return with_simulation(site, sample_rate_hz=5e5, **simulation)


@pytest.mark.parametrize(
    ("layout", "least"),
    [
        ({"cores": 3, "awake": 20}, 0.99),
        ({"cores": 3, "awake": 10, "link": PAPER_LINK}, 0.99),
        ({"cores": 1, "awake": 40}, 0.97),
        ({"cores": 1, "awake": 8, "antennas": 1}, 0.95),
        (
            {
                "cores": 1,
                "awake": 20,
                "link": DEFAULT_LINK.model_copy(update={"training_length": 1}),
            },
            0.97,
        ),
    ],
)
def test_delivery_with_shared_places(layout, least):
    run = decode(sleepy_site(**layout), 12)
    assert run.delivered >= least
    assert all(report.tags.heard.all() for report in run.reports)


def test_a_strong_packet_is_not_placed_where_it_only_leaks():
    # `decode` refuses a reading on the wrong subchannel.
    site = sleepy_site(1, 3, clock_error_ppm=50, noise_figure_db=-10)
    assert decode(site, 60).delivered == 1


def test_a_site_without_tags_reads_as_much_and_places_each_near_its_core():
    site = sleepy_site(3, 10)
    listed, bare = decode(site, 10), decode(site, 10, told=site.model_copy(update={"tags": ()}))
    assert bare.delivered == listed.delivered
    frames = [report.tags for report in bare.reports]
    right = [
        site.tags[tag - 1].core == core + 1
        for f in frames
        for tag, core in zip(f.ids, f.cores, strict=True)
    ]
    assert np.mean(right) > 0.7
    assert sum(len(report.notices) for report in bare.reports) <= 20


def test_tags_that_never_sleep_are_in_every_frame_beside_those_awake():
    site = sleepy_site(1, 10, tags=200)
    steady, interval = site.tags[:8], {"interval_s": site.link.interval_s}
    tags = steady + tuple(tag.model_copy(update=interval) for tag in site.tags[8:])
    run = decode(site.model_copy(update={"tags": tags, "link": DEFAULT_LINK}), 10)
    assert run.delivered >= 0.99
    for truth, report in zip(run.truths, run.reports, strict=True):
        assert set(range(1, 9)) <= set(report.tags.ids) <= {each.tag for each in truth.packets}


def test_the_papers_detectors_work_on_the_packets_found():
    site = sleepy_site(1, 12)
    assert (
        0.3 < decode(site, 10, detector="mrc").delivered < decode(site, 10, detector="zf").delivered
    )


@pytest.mark.parametrize("interval_s", [None, 0.02])
def test_a_tag_listed_in_the_wrong_cell_moves_to_the_one_that_hears_it(interval_s):
    site = paper_site(2, 1, link=DEFAULT_LINK.model_copy(update={"interval_s": interval_s}))
    x, y, _ = site.cores[1].position_m
    moved = site.tags[0].model_copy(update={"position_m": (x + 1, y, 1.0)})
    site = with_simulation(site.model_copy(update={"tags": (moved,)}), sample_rate_hz=5e5)
    notices = [notice for report in decode(site, 70).reports for notice in report.notices]
    assert notices == ["tag 1 has moved from core 1 to core 2"]


def test_a_frame_split_in_two_gives_each_packet_once():
    site = sleepy_site(1, 10)
    estimator, (_, frames) = Estimator(site.for_receiver(), "best"), listen(site, 1)[0]
    assert estimator.process(together(frames)).readings
    assert not estimator.process(together(frames)).readings


def test_no_reading_from_carrier_and_noise():
    site = sleepy_site(1, 1, tags=1).model_copy(update={"tags": ()})
    assert not any(len(report.tags.ids) for report in decode(site, 200).reports)
