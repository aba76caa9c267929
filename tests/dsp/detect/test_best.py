import numpy as np
import pytest

from bsn_rx.estimator.estimator import Estimator
from bsn_rx.lab.sim.layout import DEFAULT_LINK, PAPER_LINK, paper_site
from bsn_rx.model.site.model import Tag
from tests.scenes import decode, listen, together, with_simulation


def link(**changes):
    return DEFAULT_LINK.model_copy(update=changes)


JAMMER = {"frequency_hz": 121e3, "bandwidth_hz": 1500, "power_dbm": -15}
BISTATIC = {"cfo_hz": 3170, "phase_noise_hz": 1, "sample_rate_hz": 1.024e6, "gap_depth_db": 15}
FAST_CLOCKS = {"clock_error_ppm": 50}


@pytest.mark.parametrize(
    ("layout", "simulation", "least"),
    [
        ({"cores": 7}, {}, 0.99),
        ({"cores": 7, "link": PAPER_LINK}, {}, 0.99),
        ({"cores": 7, "tags_per_core": 35}, {}, 0.98),
        ({"link": PAPER_LINK}, {}, 0.995),
        ({}, BISTATIC, 0.995),
        ({}, {"interferers": [JAMMER]}, 0.95),
        ({"antennas": 1}, {}, 0.97),
        ({"antennas": 2}, {"cfo_hz": -50e3}, 0.99),
        ({"antennas": 8, "tags_per_core": 60}, {}, 0.995),
        ({"link": link(payload_bytes=64)}, FAST_CLOCKS, 0.995),
        ({"link": link(payload_bytes=0, training_length=4)}, FAST_CLOCKS, 0.99),
        ({"link": link(training_length=1), "tags_per_core": 8}, FAST_CLOCKS, 0.99),
        ({"link": link(training_length=32, symbol_s=1e-3)}, {"cfo_hz": 900}, 0.995),
        ({"link": link(symbol_s=25e-6, subcarriers=(3, 4, 5, 7))}, {}, 0.99),
        ({}, {"clock_error_ppm": 150, "start_error_symbols": 0.05}, 0.95),
    ],
)
def test_delivery_over_layouts(layout, simulation, least):
    sites = [paper_site(**{"cores": 1, **layout}, seed=seed) for seed in (11, 12)]
    runs = [decode(with_simulation(site, **simulation), 6, seed) for seed, site in enumerate(sites)]
    assert np.mean([run.delivered for run in runs]) >= least


def test_a_large_site_is_read_by_pooling_cores():
    # On its own core's antennas, about 70% of these packets come out. Without `wide`, 95% do.
    run = decode(with_simulation(paper_site(37, seed=3), sample_rate_hz=5e5), 12)
    # Frames 4 to 7 and 9 to 11 pool from the start, and the others do not.
    assert min(len(report.readings) for report in run.reports[2:]) >= 0.96 * 740
    assert run.delivered > 0.975
    errors_ppm = [
        reading.clock_ppm - run.truths[-1].clock_errors[reading.tag - 1] * 1e6
        for reading in run.reports[-1].readings
    ]
    assert np.median(np.abs(errors_ppm)) < 5


def test_cores_with_unlike_antennas_are_pooled_while_one_is_away():
    site = with_simulation(paper_site(7, 20, seed=4), sample_rate_hz=5e5)
    counts = [1, 2, 1, 3, 1, 1, 2]
    cores = [c.model_copy(update={"antennas": n}) for c, n in zip(site.cores, counts, strict=True)]
    site = site.model_copy(update={"cores": tuple(cores)})
    estimator = Estimator(site.for_receiver(), "best")
    for index, (truth, frames) in enumerate(listen(site, 12)):
        report = estimator.process(together([*frames[:6], frames[6] if index < 6 else None]))
        sent = {(packet.tag, packet.seq, packet.payload) for packet in truth.packets}
        assert {(r.tag, r.seq, r.payload) for r in report.readings} <= sent
        assert index < 2 or len(report.readings) >= 0.9 * 140


@pytest.mark.parametrize("antennas", [2, 4])
def test_a_tag_35_db_under_its_neighbours_on_its_subchannel(antennas):
    site = paper_site(1, 1, antennas=antennas)
    places = [(3.0, 0.0, 1.0), (0.0, 3.0, 1.0), (-2.1, 2.1, 1.0)]
    tags = [
        Tag(id=n + 1, core=1, training=n, subchannel=5, position_m=place)
        for n, place in enumerate(places)
    ]
    site = with_simulation(
        site.model_copy(update={"tags": tuple(tags)}), tags=[{"id": 3, "gain_db": -35}]
    )
    run = decode(site, 30)
    levels = {tag: [] for tag in (1, 2, 3)}
    for reading in (reading for report in run.reports for reading in report.readings):
        levels[reading.tag].append(reading.level_dbfs)
    assert len(levels[3]) >= 29
    assert np.mean(levels[1]) - np.mean(levels[3]) == pytest.approx(35, abs=2)


@pytest.mark.parametrize("plan", [DEFAULT_LINK, PAPER_LINK])
def test_tags_are_read_where_they_are_when_the_site_file_is_stale(plan):
    site = paper_site(1, 20, seed=5, link=plan)
    # Shifts that put some tags' expected subchannel on one of their harmonics.
    stale = [
        tag.model_copy(update={"subchannel": (tag.subchannel + 2 + tag.training // 4) % 8})
        for tag in site.tags
    ]
    run = decode(site, 3, told=site.model_copy(update={"tags": tuple(stale)}))
    assert run.delivered == 1
    assert [len(report.notices) for report in run.reports] == [20, 0, 0]


def test_a_tag_on_another_training_row_is_reported_there():
    site = paper_site(1, 4, seed=5)
    stale = (site.tags[0].model_copy(update={"training": 7}), *site.tags[1:])
    report = decode(site, 2, told=site.model_copy(update={"tags": stale})).reports[1]
    assert report.tags.training.tolist() == [tag.training for tag in site.tags]
    assert len(report.notices) == 1


def test_tags_missing_from_the_site_file_are_discovered_with_their_rows():
    site = paper_site(3, 15, seed=6)
    listed = tuple(Tag(id=tag.id) for tag in site.tags[:5]) + site.tags[20:]
    run = decode(site, 4, told=site.model_copy(update={"tags": listed}))
    assert run.delivered >= 0.98
    last = run.reports[-1].tags
    found = dict(zip(last.ids.tolist(), zip(last.training, last.homes, strict=True), strict=True))
    assert found == {tag.id: (tag.training, tag.subchannel) for tag in site.tags}
    notices = [notice for report in run.reports for notice in report.notices]
    assert sum("not in the site file" in notice for notice in notices) == 15


def test_silent_tags_cost_the_others_nothing():
    crowded = paper_site(1, 60, seed=7)
    present = crowded.model_copy(update={"tags": crowded.tags[:20]})
    assert decode(present, 20, told=crowded).delivered == 1


def test_a_core_that_does_not_report_leaves_its_tags_to_its_neighbours():
    site = paper_site(3, 10, seed=8)
    estimator = Estimator(site.for_receiver(), "best")
    for _, frames in listen(site, 3):
        report = estimator.process(together([None, *frames[1:]]))
    assert len(report.readings) >= 28 and {r.core for r in report.readings} == {2, 3}
    assert np.isnan(report.tags.sinr["zf"][:10]).all()


@pytest.mark.parametrize("detector", ["best", "zf"])
def test_no_reading_from_1000_frames_of_carrier_and_noise(detector):
    site = paper_site(1, 20, antennas=2)
    # The tags answer at first, so that the detector has every reason to expect them.
    events = [{"frame": 10, "tag": tag.id, "action": "leave"} for tag in site.tags]
    run = decode(with_simulation(site, sample_rate_hz=5e5, events=events), 1010, detector=detector)
    assert run.reports[9].readings
    assert not any(report.readings for report in run.reports[10:])


def test_level_phase_and_clock_error_are_the_true_ones():
    site = with_simulation(paper_site(1, 20, seed=9), clock_error_ppm=50)
    run = decode(site, 12)
    truth, readings = run.truths[-1], run.reports[-1].readings
    g = truth.channels[:, 0]
    assert [r.tag for r in readings] == [p.tag for p in truth.packets]
    levels = 10 * np.log10(np.mean(np.abs(g) ** 2, axis=1) / 2)
    assert [r.level_dbfs for r in readings] == pytest.approx(levels, abs=0.3)
    assert [r.clock_ppm for r in readings] == pytest.approx(truth.clock_errors * 1e6, abs=2)
    # All phases are against the carrier's, which the truth does not give: compare among tags.
    turned = np.exp(2j * (np.radians([r.phase_deg for r in readings]) - np.angle(g[:, 0])))
    assert abs(turned.mean()) > 0.995


def test_reported_sinr_is_the_measured_one():
    site = with_simulation(
        paper_site(1, 1, power_dbm=-10), full_scale_dbm=-40, detector_floor_dbm=-200
    )
    run = decode(site, 40)
    energy = [np.sum(np.abs(t.channels) ** 2) * site.link.symbol_s / 2 for t in run.truths]
    snr_db = 10 * np.log10(energy) + 170 - 40
    error_db = [r.readings[0].sinr_db for r in run.reports] - snr_db
    # Training 16 weights on 96 symbols costs up to 0.8 dB.
    assert -1 < error_db.mean() < 0.2
