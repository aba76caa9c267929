import numpy as np
import pytest

from bsn_rx.dsp.frontend.periodogram import TAPER, ranked_powers


@pytest.mark.parametrize(
    ("antennas", "segments", "number"), [(1, 1, "f4"), (4, 8, "i2"), (2, 3, "f4")]
)
def test_the_powers_are_those_of_numpys_fft(antennas, segments, number):
    rng = np.random.default_rng(0)
    carrier = 20_000 * np.exp(0.3j * np.arange(512 * segments))[:, None]
    heard = carrier + rng.normal(0, 3, (512 * segments, antennas, 2)) @ [1, 1j]
    counts = np.rint(heard.view(float))
    values = counts.astype(number) if number == "i2" else (counts / 32768).astype(number)
    spectra = np.fft.fft((counts / 32768).view(complex).T.reshape(antennas, -1, 512) * TAPER)
    wanted = np.sort(np.fft.fftshift((abs(spectra) ** 2).mean(axis=0), axes=1), axis=0)
    # The noise in a bin is 95 dB below the carrier.
    assert np.sqrt(ranked_powers(values)) == pytest.approx(np.sqrt(wanted), abs=2e-7, rel=1e-5)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_samples_without_a_finite_power_give_no_spectrum(bad):
    values = np.zeros((1024, 2), np.float32)
    values[700, 1] = bad
    assert ranked_powers(values) is None
