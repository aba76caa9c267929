"""The samples against the paper's formulae, worked out here from the site alone."""

import numpy as np
import pytest
from scipy import signal, stats

from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.channel import Channel
from bsn_rx.lab.sim.layout import PAPER_LINK, paper_site
from bsn_rx.model.packet import packet_symbols
from bsn_rx.model.site.simulation import Simulation

T = 1e-4
FULL_SCALE_DBM = -18.0


def air_with(cores=1, tags=1, seed=0, link=None, **settings):
    simulation = Simulation(**{"full_scale_dbm": FULL_SCALE_DBM, **settings})
    layout = {"link": link} if link else {}
    return Air(paper_site(cores, tags, simulation=simulation, **layout), seed)


def frames(air, count):
    air.step()
    return [air.step() for _ in range(count)]


def lit(slot):
    """The first core's samples after the sync gap, at 100 samples a symbol."""
    return slot.samples[0][500:].astype(complex)


def dbm(samples):
    return 10 * np.log10(np.mean(abs(samples) ** 2)) + FULL_SCALE_DBM


def free_space(distance_m, exponent=2.1):
    return distance_m**-exponent * (0.3456 / (4 * np.pi)) ** 2


@pytest.mark.parametrize("rate_hz", [1e6, 1.024e6, 487_300.0])
def test_samples_are_the_fourier_series_that_the_truth_describes(rate_hz):
    quiet = {"leakage_db": -300, "dc_dbfs": -300, "noise_figure_db": -100, "full_scale_dbm": -45}
    air = air_with(1, 6, link=PAPER_LINK, sample_rate_hz=rate_hz, clock_error_ppm=2000, **quiet)
    slots = [air.step() for _ in range(3)]
    truth, samples = slots[2].truth, slots[2].samples[0]
    times = (sum(len(slot.samples[0]) for slot in slots[:2]) + np.arange(len(samples))) / rate_hz
    expected, clear = np.zeros_like(samples), np.ones(len(times), bool)
    for k, packet in enumerate(truth.packets):
        u = (times - truth.starts_s[k]) * (1 + truth.clock_errors[k]) / T
        cycles = PAPER_LINK.subcarriers[truth.subchannels[k]]
        orders = [
            h
            for h in range(1, 99, 2)
            if h * cycles + 1 <= rate_hz * T / 2 / (1 + truth.clock_errors[k])
        ]
        angle = 2 * np.pi * cycles * u + truth.phases[k]
        square = sum(np.sin(h * (angle + np.pi / 2)) / h for h in orders)
        symbols = np.pad(packet_symbols(packet, truth.training[k], 8), 20)
        expected += np.outer(symbols[np.floor(u).astype(int) + 20] * square, truth.channels[k, 0])
        clear &= abs(u - np.rint(u)) * rate_hz * T > 0.51
    assert abs(samples - expected)[clear].max() < 2e-3 * abs(expected).max()


def test_tag_power_follows_the_link_budget():
    air = air_with(square_wave=False, rician_db=200)
    distance = np.linalg.norm(np.subtract(air.site.tags[0].position_m, (0, 0, 2)))
    amplitude = np.sqrt(100) * free_space(distance) * 0.2 * (0.47 + 0.54) / (np.pi / 2)
    packet = lit(frames(air, 1)[0])[800:10200]
    assert dbm(packet - packet.mean(0)) == pytest.approx(10 * np.log10(amplitude**2 / 2), abs=0.1)


def test_links_are_rician_around_the_steering_vector():
    site = paper_site(2, 1, transmit_antennas=2, simulation=Simulation(other_cell_exponent=4))
    down, up = Channel(site).draw(np.random.default_rng(0), 20_000)
    for core, exponent in enumerate([2.1, 4]):
        offset = np.subtract(site.tags[0].position_m, site.cores[core].position_m)
        distance = np.linalg.norm(offset)
        sigma = np.sqrt(free_space(distance, exponent))
        steering = np.exp(1j * np.pi * offset[0] / distance * np.arange(4))
        links = up[:, 0, core] / sigma
        assert links.mean(0) == pytest.approx(np.sqrt(10 / 11) * steering, abs=0.01)
        assert np.cov(links.T) == pytest.approx(np.eye(4) / 11, abs=0.004)
        assert stats.kstest(abs(links[:, 1]), "rice", (np.sqrt(20), 0, 22**-0.5)).pvalue > 0.001
        carrier = down[:, 0, core] / sigma / np.sqrt(0.1 / 2)
        assert carrier.mean() == pytest.approx(np.sqrt(10 / 11) * steering[:2].sum(), abs=0.01)
        assert carrier.var() == pytest.approx(2 / 11, rel=0.03)


def test_a_fade_lasts_its_coherence_time():
    sizes = [abs(s.truth.channels[0, 0, 0]) for s in frames(air_with(coherence_frames=3), 6)]
    assert list(np.isclose(sizes[1:], sizes[:-1], rtol=1e-4, atol=0)) == [1, 1, 0, 1, 1]


def test_noise_has_the_noise_figure_and_falls_away_from_the_carrier():
    (slot,) = frames(air_with(tags=0, noise_figure_db=24), 1)
    assert dbm(lit(slot) - lit(slot).mean(0)) == pytest.approx(-174 + 24 + 60, abs=0.1)
    slots = frames(air_with(tags=0, noise_figure_db=24, noise_corner_hz=200e3), 4)
    hz, density = signal.welch(
        np.hstack([lit(s) for s in slots]), 1e6, axis=0, return_onesided=False
    )
    far = abs(hz) > 40e3
    measured = 10 * np.log10(density.mean(1)[far]) + FULL_SCALE_DBM
    assert measured == pytest.approx(-150 + 10 * np.log10(1 + (200e3 / hz[far]) ** 2), abs=0.6)


def test_leakage_dc_and_gap_depth():
    (slot,) = frames(air_with(tags=0, leakage_db=-45, dc_dbfs=-300, gap_depth_db=15), 1)
    assert dbm(lit(slot)) == pytest.approx(20 - 45, abs=0.01)
    assert dbm(slot.samples[0][1:399]) == pytest.approx(20 - 45 - 15, abs=0.01)
    (slot,) = frames(air_with(tags=0, dc_dbfs=-20, gap_depth_db=200), 1)
    assert abs(slot.samples[0][1:399].mean(0)) == pytest.approx(0.1, rel=1e-3)


def test_frequency_offset_and_phase_noise():
    air = air_with(tags=0, dc_dbfs=-300, cfo_hz=-3170, phase_noise_hz=20)
    steps = np.diff(np.unwrap(np.angle(lit(frames(air, 1)[0])[:, 0])))
    assert steps.mean() * 1e6 / (2 * np.pi) == pytest.approx(-3170, abs=50)
    assert steps.var() * 1e6 / (2 * np.pi) == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize("vary", [True, False])
def test_carrier_phase_changes_only_between_frames(vary):
    slots = frames(air_with(tags=0, dc_dbfs=-300, vary_carrier_phase=vary), 5)
    carriers = np.array([lit(slot)[:, 0] for slot in slots])
    assert carriers.std(1).max() < 1e-3
    assert (carriers.mean(1).std() > 0.1) == vary


def test_converter_rounds_and_clips():
    (slot,) = frames(air_with(bits=8, full_scale_dbm=-26, cfo_hz=500), 1)
    counts = slot.samples[0].view(np.float32) * 128
    assert np.array_equal(counts, np.rint(counts))
    assert (counts.min(), counts.max()) == (-128, 127)


@pytest.mark.parametrize("cores", [1, 7])
def test_default_gain_fills_the_converter_without_clipping(cores):
    peak = max(abs(x).max() for s in frames(Air(paper_site(cores), 3), 4) for x in s.samples)
    assert 0.6 < peak < 0.99


def jamming(count=2, **interferer):
    """What an interferer 4 m from the core adds to each frame."""
    source = {"position_m": (4, 0, 2), "power_dbm": -10, **interferer}
    jammed, clean = (frames(air_with(interferers=some), count) for some in ([source], []))
    return [
        (a.samples[0] - b.samples[0]).astype(complex) for a, b in zip(jammed, clean, strict=True)
    ]


@pytest.mark.parametrize("diffuse", [False, True])
def test_interferer_has_its_power_band_and_rank(diffuse):
    added = np.array(jamming(4, frequency_hz=-120e3, bandwidth_hz=8e3, diffuse=diffuse))
    assert dbm(added) == pytest.approx(-10 + 10 * np.log10(free_space(4)), abs=0.6)
    power = abs(np.fft.fft(added, axis=1)) ** 2
    assert power[:, abs(np.fft.fftfreq(12000, 1e-6) + 120e3) < 4.1e3].sum() > 0.999 * power.sum()
    strengths = np.linalg.svd(added.reshape(-1, 4), compute_uv=False)
    assert strengths[3] > 0.7 * strengths[0] if diffuse else strengths[1] < 0.01 * strengths[0]


def test_interferer_on_a_subchannel_fills_both_its_sidebands_and_no_other():
    before, added, after = jamming(3, subchannel=2, diffuse=True, start_frame=1, stop_frame=2)
    assert not before.any()
    assert not after.any()
    power = (abs(np.fft.fft(added.reshape(-1, 100, 4), axis=1)) ** 2).sum((0, 2))
    assert power[[12, -12]] / power.sum() == pytest.approx([0.5, 0.5], abs=0.05)
    assert np.delete(power, [12, 88]).sum() < 1e-4 * power.sum()


def first_antenna(air, count):
    return np.concatenate([slot.samples[0][:, 0] for slot in air.slots(count)]).astype(complex)


def plain_carrier(count, **settings):
    link = PAPER_LINK.model_copy(update={"timing": "free"})
    return first_antenna(air_with(1, 0, link=link, dc_dbfs=-300, **settings), count)


def test_pll_noise_is_level_within_its_bandwidth_and_then_falls():
    samples = plain_carrier(20, pll_dbc_per_hz=-90, pll_bandwidth_hz=20e3)
    hertz, density = signal.welch(samples, 1e6, nperseg=2000, return_onesided=False)
    expected = 1e-9 * np.mean(abs(samples) ** 2) / (1 + (hertz / 20e3) ** 2)
    for low, high in ((2e3, 10e3), (-30e3, -10e3), (60e3, 100e3)):
        band = (hertz > low) & (hertz < high)
        assert np.mean(density[band] / expected[band]) == pytest.approx(1, abs=0.1)


def test_iq_imbalance_gives_the_textbook_image():
    lines = abs(np.fft.fft(plain_carrier(1, cfo_hz=25e3, iq_gain_db=0.5, iq_phase_deg=3))) ** 2
    gain, cosine = 10 ** (0.5 / 20), np.cos(np.radians(3))
    image = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert lines[-300] / lines[300] == pytest.approx(image, rel=0.01)


def test_chirps_sweep_their_band_in_bursts_that_run_across_slots():
    source = {"frequency_hz": 150e3, "bandwidth_hz": 125e3, "chirp_s": 1.024e-3, "burst_s": 0.02}
    samples = plain_carrier(20, leakage_db=-300, interferers=[source | {"power_dbm": 10}])
    on = abs(samples) > abs(samples).max() / 2
    assert on.reshape(6, -1).sum(axis=1) == pytest.approx(20_000, abs=1)
    assert np.count_nonzero(np.diff(on)) == 12
    hertz = np.angle(samples[1:] * samples[:-1].conj())[on[1:] & on[:-1]] / (2 * np.pi) * 1e6
    assert np.percentile(hertz, [1, 50, 99]) == pytest.approx([88.7e3, 150e3, 211.3e3], abs=2e3)
    assert np.mean(np.diff(hertz)[abs(np.diff(hertz)) < 3e3]) == pytest.approx(
        125 / 1.024, rel=0.05
    )
