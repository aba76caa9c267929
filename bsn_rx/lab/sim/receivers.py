"""From the antennas to the samples: oscillator, noise, gain, I/Q imbalance, DC and converter."""

import numpy as np

from bsn_rx.lab.sim.channel import complex_normal, watts
from bsn_rx.lab.sim.grid import Grid, phasor
from bsn_rx.lab.sim.streams import Purpose, Streams
from bsn_rx.model.decibels import amplitude_ratio, power_ratio
from bsn_rx.model.site.model import Site

# Of full scale. The paper's single cell then has its leakage at -2 dBFS.
_HIGHEST_PEAK = 0.9
# Keeps the steepest noise within float32.
_MOST_EXCESS_NOISE = 1e20


class Receivers:
    """`gains` [receivers, antennas] is full scale per √W, with each antenna's unknown phase."""

    def __init__(
        self, site: Site, rate_hz: float, noise_density: float, peaks: np.ndarray, streams: Streams
    ) -> None:
        """`peaks` [receivers] is the largest amplitude to expect at an antenna, in √W."""
        self._settings = settings = site.simulation
        self._symbol_s = site.link.symbol_s
        # Drawn at one length, a frame's noise does not depend on which slot it falls in.
        self._longest_slot = int(site.link.slot_s * rate_hz * 1.001) + 2
        self._antennas = [core.antennas for core in site.receivers]
        self._noise = float(np.sqrt(noise_density * rate_hz))
        shape = len(self._antennas), max(self._antennas)
        phases, dc_phases = streams.constant(Purpose.RECEIVERS).uniform(-1, 1, (2, *shape))
        dc = amplitude_ratio(settings.dc_dbfs)
        self._dc = dc * phasor(np.pi * dc_phases)
        if settings.full_scale_dbm is None:
            colour = self._colour(Grid.of_slot(0, site.link.slot_s, rate_hz))
            full_scale = (peaks + 4 * self._noise * np.sqrt(np.mean(colour**2))) / (
                _HIGHEST_PEAK - dc
            )
        else:
            full_scale = np.full(len(peaks), np.sqrt(watts(settings.full_scale_dbm)))
        turn = phasor(np.radians(settings.antenna_phase_deg) * phases)
        self.gains = (turn / full_scale[:, None]).astype(np.complex64)
        self._wander, self._jitter = np.zeros((2, len(peaks)))

    def sample(
        self, field: np.ndarray, index: int, grid: Grid, tuning_hz: float, streams: Streams
    ) -> np.ndarray:
        """One core's samples, given `field` [samples, antennas or more] in √W."""
        settings, antennas = self._settings, self._antennas[index]
        rng = streams.fresh(Purpose.RECEIVERS, index)
        # Antenna by antenna, so that numpy's inner loops are long.
        signal = np.ascontiguousarray(field[:, :antennas].T)
        if settings.cfo_hz != tuning_hz:
            signal *= grid.tone(settings.cfo_hz - tuning_hz)
        noise = complex_normal(rng, (antennas, self._longest_slot))[:, : grid.count]
        if settings.phase_noise_hz:
            spread = np.sqrt(2 * np.pi * settings.phase_noise_hz / grid.rate_hz)
            walk = self._wander[index] + np.cumsum(spread * rng.standard_normal(grid.count))
            self._wander[index] = walk[-1] % (2 * np.pi)
            signal *= phasor(walk)
        if settings.pll_dbc_per_hz is not None:
            signal *= phasor(self._pll_phases(settings.pll_dbc_per_hz, index, grid, rng))
        if settings.noise_corner_hz:
            from scipy import fft

            # White noise is white in frequency too, which saves the forward transform.
            noise = fft.ifft(noise * self._colour(grid), norm="ortho")
        noise *= self._noise
        signal += noise
        levels = 2 ** (settings.bits - 1)
        signal *= self.gains[index, :antennas, None] * levels
        if settings.iq_gain_db or settings.iq_phase_deg:
            skew = amplitude_ratio(settings.iq_gain_db) * np.exp(
                1j * np.radians(settings.iq_phase_deg)
            )
            signal.imag = (signal * complex(skew)).imag
        signal += self._dc[index, :antennas, None] * levels
        counts = signal.view(np.float32)
        np.clip(np.rint(counts, out=counts), -levels, levels - 1, out=counts)
        counts *= 1 / levels
        return np.ascontiguousarray(signal.T)

    def _pll_phases(
        self, dbc_per_hz: float, index: int, grid: Grid, rng: np.random.Generator
    ) -> np.ndarray:
        """Radians, with a spectrum that is level within the loop's bandwidth and then falls."""
        from scipy.signal import lfilter

        memory = np.exp(-2 * np.pi * self._settings.pll_bandwidth_hz / grid.rate_hz)
        white = np.sqrt(power_ratio(dbc_per_hz) * grid.rate_hz) * rng.standard_normal(grid.count)
        phases, _ = lfilter([1 - memory], [1, -memory], white, zi=[memory * self._jitter[index]])
        self._jitter[index] = phases[-1]
        return phases

    def _colour(self, grid: Grid) -> np.ndarray:
        """The noise's amplitude over thermal in each FFT bin; level within 1/T of the carrier."""
        offsets = np.fft.fftfreq(grid.count, 1 / grid.rate_hz) - self._settings.cfo_hz
        ratio = self._settings.noise_corner_hz / np.maximum(abs(offsets), 1 / self._symbol_s)
        power = 1 + ratio ** (self._settings.noise_slope_db_per_decade / 10)
        return np.sqrt(np.minimum(power, _MOST_EXCESS_NOISE)).astype(np.float32)
