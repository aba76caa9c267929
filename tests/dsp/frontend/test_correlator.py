import numpy as np
import pytest

from tests.waveform import LINK, Sine, receive, transmit

T = LINK.symbol_s


def tags(antennas, frames=3):
    rng = np.random.default_rng(1)
    return [
        Sine(
            subchannel,
            1e-3 * rng.normal(size=(antennas, 2)) @ [1, 1j],
            rng.uniform(0, 2 * np.pi),
            rng.choice([-1, 1], (frames, LINK.packet_symbols)),
        )
        for subchannel in (0, 3, 3, 7)
    ]


def theorem_1(sent, frame):
    """ξ = g·sqrt(T/2)·cos Φ, and the same with -sin Φ for the sine correlator."""
    vectors = np.zeros((LINK.subchannels, 2, len(sent[0].g), LINK.packet_symbols), complex)
    for tag in sent:
        phases = np.array([np.cos(tag.phase), -np.sin(tag.phase)])
        xi = np.sqrt(T / 2) * phases[:, None] * tag.g
        vectors[tag.subchannel] += xi[..., None] * tag.symbols[frame]
    return vectors


def error_db(samples, sent, rate_hz=1e6):
    frames = receive(samples, rate_hz)
    assert len(frames) == 3
    wanted = np.array([theorem_1(sent, frame) for frame in range(3)])
    error = np.array([frame.vectors for frame in frames]) - wanted
    return 10 * np.log10(np.sum(np.abs(error) ** 2) / np.sum(np.abs(wanted) ** 2))


@pytest.mark.parametrize("antennas", [1, 4, 8])
def test_signal_is_that_of_theorem_1(antennas):
    sent = tags(antennas)
    # Symbols change between samples here, so that sampling itself loses nothing.
    assert error_db(transmit(sent, antennas=antennas, first_zero=20.375), sent) < -60


@pytest.mark.parametrize("rate_hz", [487_300, 1e6, 1.024e6, 2_345_678])
def test_a_symbol_need_not_be_whole_samples(rate_hz):
    sent = tags(2)
    # A sample astride two symbols is wrong for both, by up to a sample's worth in each output.
    limit_db = 10 * np.log10(2 * LINK.subchannels / (rate_hz * T) ** 2)
    assert error_db(transmit(sent, rate_hz=rate_hz), sent, rate_hz) < limit_db


@pytest.mark.parametrize("gap_db", [15, np.inf])
@pytest.mark.parametrize("cfo_hz", [0, 35, -150, 420, 2500, -3170, 10_000, 49_000, -50_000])
def test_offsets_and_dc_are_taken_out(cfo_hz, gap_db):
    sent = tags(2)
    samples = transmit(sent, cfo_hz=cfo_hz, dc=0.1 - 0.2j, gap_db=gap_db, rate_hz=1.024e6)
    assert error_db(samples, sent, 1.024e6) < -25
    assert receive(samples, 1.024e6)[1].health.cfo_hz == pytest.approx(cfo_hz, abs=3)


@pytest.mark.parametrize("rate_hz", [1e6, 733_300])
def test_noise_variance_is_the_density(rate_hz):
    density = 1e-13
    frames = receive(transmit(frames=12, rate_hz=rate_hz, noise_density=density), rate_hz)
    vectors = np.array([frame.vectors for frame in frames])
    assert np.mean(np.abs(vectors) ** 2, axis=(0, 3, 4)) == pytest.approx(density, rel=0.08)
    assert np.mean([frame.noise for frame in frames]) == pytest.approx(density, rel=0.08)


def test_a_neighbours_carrier_is_blocked_from_the_first_symbol_on():
    quiet = transmit(antennas=1)
    tone = 0.01 * np.exp(2j * np.pi * 900 * np.arange(len(quiet)) / 1e6)[:, None]
    left = np.abs(receive((quiet + tone).astype(np.complex64))[1].vectors)
    # Removing each symbol's mean alone would leave 0.09/8 of the tone's own output.
    assert left.max() < 1e-4 * 0.01 * np.sqrt(2 * T)


def test_health_reports_levels_and_clipping():
    samples = transmit(antennas=1, cfo_hz=5000, dc=0.05)
    health = receive(samples)[0].health
    assert (health.carrier_dbfs, health.dc_dbfs) == pytest.approx((-6.02, -26.02), abs=0.1)
    assert health.clipped_fraction == 0
    railed = np.clip(transmit(antennas=1, cfo_hz=5000).view(np.float32) * 2.828, -1, 1)
    assert receive(railed.view(np.complex64))[0].health.clipped_fraction == pytest.approx(
        0.49, abs=0.03
    )
