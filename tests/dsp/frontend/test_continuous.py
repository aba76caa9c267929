import numpy as np
import pytest

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.model.streams import Chunk
from tests.own_clocks import FREE, receiver

COUNT = 40_000


def blocks(samples, rate_hz=1e6, size=COUNT):
    front_end = FrontEnd(FREE, 1, samples.shape[1], rate_hz)
    chunks = (Chunk(samples[at : at + size]) for at in range(0, len(samples), size))
    return [block for chunk in chunks for block in front_end.push(chunk)] + front_end.flush()


@pytest.mark.parametrize(("rate_hz", "cfo_hz"), [(1e6, 0), (1.024e6, -21_400), (0.777e6, 90_300)])
def test_a_subcarrier_comes_out_as_theory_says_through_every_block(rate_hz, cfo_hz):
    gains, phase = np.array([1e-3, -2e-3j]), 0.4
    wave = np.cos(2 * np.pi * 120e3 * np.arange(COUNT) / rate_hz + phase)
    found = blocks(receiver(wave[:, None] * gains, rate_hz, cfo_hz), rate_hz)
    vectors = np.concatenate([block.vectors for block in found], axis=3)[2, :, :, 40:1400]
    angles = 2 * np.pi * 12 * (np.arange(40, 1400) + 0.5) / 4 + phase
    size = gains[:, None] * np.sqrt(FREE.symbol_s / 2) / 4
    wanted = [size * np.cos(angles), -size * np.sin(angles)]
    np.testing.assert_allclose(vectors, wanted, atol=0.02 * abs(size).max())
    assert found[1].health.cfo_hz == pytest.approx(cfo_hz, abs=5)
    assert found[1].health.carrier_dbfs == pytest.approx(-6, abs=0.1)


@pytest.mark.parametrize("cfo_hz", [0, 1850, 50_000, -100_000])
def test_carrier_dc_and_image_are_gone_even_where_they_fall_on_a_subchannel(cfo_hz):
    samples = receiver(np.zeros((COUNT, 1)), 1e6, cfo_hz)
    vectors = blocks(samples + np.complex64(0.03j) * samples.conj() + np.complex64(0.05))[1].vectors
    # What a tag 80 dB below the carrier would give.
    assert abs(vectors).max() < 0.5e-4 * np.sqrt(FREE.symbol_s / 2) / 4


def test_a_weak_carrier_is_told_from_stronger_dc():
    samples = receiver(np.zeros((COUNT, 1)), 1e6, 7000, noise=1e-3) / 50 + np.complex64(0.03)
    assert blocks(samples)[1].health.cfo_hz == pytest.approx(7000, abs=5)


@pytest.mark.parametrize("size", [333, 12_001])
def test_chunks_of_any_size_give_the_same(size):
    samples = receiver(np.zeros((COUNT, 2)), 1.024e6, 900, noise=1e-3)
    whole, cut = blocks(samples, 1.024e6), blocks(samples, 1.024e6, size)
    assert len(whole) == 4
    for one, other in zip(whole, cut, strict=True):
        assert one.time_s == other.time_s and np.array_equal(one.vectors, other.vectors)
    spectra = [[each.spectrum.power_db for each in run if each.spectrum] for run in (whole, cut)]
    assert len(spectra[0]) == 1 and np.array_equal(*spectra)


def test_the_spectrum_shows_the_carrier_where_it_is():
    found = blocks(receiver(np.zeros((COUNT, 2)), 1.024e6, 64_000, noise=1e-4), 1.024e6)
    (spectrum,) = (block.spectrum for block in found if block.spectrum)
    assert spectrum.power_db.argmax() == 256 + 32
    assert spectrum.power_db.max() == pytest.approx(-6, abs=0.1)
