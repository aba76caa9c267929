import numpy as np
import pytest
from scipy.special import erfc

from bsn_rx.dsp.detect import paper
from bsn_rx.estimator.estimator import Estimator
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.packet import Packet, packet_symbols
from bsn_rx.model.site.model import Core, Site, Tag
from tests.scenes import decode, together, with_simulation
from tests.waveform import LINK, Sine, receive, transmit


@pytest.mark.parametrize("tags", [1, 3, 4, 7])
def test_zf_is_the_pseudo_inverse_also_with_more_tags_than_antennas(tags):
    channels = 1e-7 * np.random.default_rng(tags).normal(size=(tags, 4, 2)) @ [1, 1j]
    filters = np.empty_like(channels)
    paper.zero_force(channels, np.empty((4, 4), complex), filters)
    assert filters.conj() == pytest.approx(np.linalg.pinv(channels.T), rel=1e-3)


@pytest.mark.parametrize("snr_db", [0, 3, 6])
@pytest.mark.parametrize("detector", ["mrc", "zf"])
def test_one_tags_bit_errors_lie_on_the_bpsk_curve(detector, snr_db):
    # The longest training, so that the estimate of the channel costs under 0.1 dB.
    link = LINK.model_copy(
        update={"subcarriers": (2,), "training_length": 64, "payload_bytes": 200}
    )
    frames, snr, g = 16, 10 ** (snr_db / 10), np.array([1e-3, 1e-3j])
    sent = np.array([packet_symbols(Packet(9, n, bytes(200)), 5, 64) for n in range(frames)])
    density = np.sum(np.abs(g) ** 2) * link.symbol_s / 2 / snr
    samples = transmit(
        [Sine(0, g, 0.0, sent)], frames=frames, rate_hz=2e5, noise_density=density, link=link
    )
    tag = Tag(id=9, core=1, training=5, subchannel=0)
    estimator = Estimator(
        Site(link=link, cores=(Core(id=1, antennas=2),), tags=(tag,)).for_receiver(), detector
    )
    outputs = [estimator.process(together([f])).symbols[0] for f in receive(samples, 2e5, link)]
    errors = np.sum((np.real(outputs) * sent)[:, 64:] < 0)
    expected = erfc(np.sqrt(snr)) / 2 * sent[:, 64:].size
    assert abs(errors - expected) < 3 * np.sqrt(expected) + 0.05 * expected


def formula(truth, site, density, detector):
    """The paper's SINR from true channels, a tag at a time, with other cells' as they fell."""
    xi = truth.channels * (np.sqrt(site.link.symbol_s / 2) * np.cos(truth.phases))[:, None, None]
    cores = np.array([site.tags[row].core - 1 for row in truth.rows])
    for k, (b, c) in enumerate(zip(cores, truth.subchannels, strict=True)):
        sharing = np.flatnonzero(truth.subchannels == c)
        own = [j for j in sharing if cores[j] == b]
        row = np.linalg.pinv(xi[own, b].T)[own.index(k)] if detector == "zf" else xi[k, b].conj()
        others = sum(abs(row @ xi[j, b]) ** 2 for j in sharing if j != k)
        yield abs(row @ xi[k, b]) ** 2 / (others + density * np.linalg.norm(row) ** 2)


@pytest.mark.parametrize("cores", [1, 3])
@pytest.mark.parametrize("detector", ["mrc", "zf"])
def test_estimated_sinr_is_within_1_db_of_the_formula_from_5_to_25_db(detector, cores):
    # The paper's tags: sinusoids on perfect clocks. Full scale is set so that N0 is known, and the
    # rate so that sampling the symbols' edges, which the formula leaves out, adds little.
    site = with_simulation(
        paper_site(cores, 16, seed=2, power_dbm=-8),
        square_wave=False,
        clock_error_ppm=0,
        start_error_symbols=0,
        full_scale_dbm=-38,
        detector_floor_dbm=-200,
        sample_rate_hz=4e6,
    )
    run, density = decode(site, 24, detector=detector), 10 ** ((-170 + 38) / 10)
    true = np.array([list(formula(truth, site, density, detector)) for truth in run.truths])
    estimated = np.array([report.tags.sinr[detector] for report in run.reports])
    in_range = (true > 10**0.5) & (true < 10**2.5)
    error_db = 10 * np.log10(estimated / true)[in_range]
    assert in_range.sum() > 150
    assert abs(error_db.mean()) < 0.3
    # In one frame's 96 symbols, other cells' tags correlate by chance with the wanted ones.
    assert np.sqrt(np.mean(error_db**2)) < (1 if cores == 1 else 1.2)
    means = true.mean(axis=0)
    average_error_db = 10 * np.log10(estimated.mean(axis=0) / means)
    assert np.abs(average_error_db[(means > 10**0.5) & (means < 10**2.5)]).max() < 1


def test_readings_carry_the_sinr_of_the_detector_used():
    site = paper_site(1, 20)
    for detector in "mrc", "zf", "best":
        report = decode(site, 1, detector=detector).reports[0]
        wanted = 10 * np.log10(report.tags.sinr[detector][report.tags.delivered])
        assert [reading.sinr_db for reading in report.readings] == pytest.approx(wanted)
        assert all(np.isfinite(sinr).all() for sinr in report.tags.sinr.values())
