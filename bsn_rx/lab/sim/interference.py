"""Other transmitters in the band."""

import numpy as np

from bsn_rx.lab.sim.channel import complex_normal, path_gain, steering_vectors, watts
from bsn_rx.lab.sim.grid import Grid, phasor
from bsn_rx.lab.sim.streams import Purpose, Streams
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.model import Site

_DEFAULT_OFFSET_M = (1.8, 2.4, 0.0)
_DRAWN_TOGETHER = 1024


class Interference:
    """One `[[simulation.interferers]]` entry. `rays` is its √W at [receivers, antennas]."""

    def __init__(self, site: Site, index: int, sample_rate_hz: float) -> None:
        self._source = source = site.simulation.interferers[index]
        self._link, self._index = site.link, index
        name = f"[[simulation.interferers]] number {index + 1}"
        if (source.subchannel or 0) >= site.link.subchannels:
            raise InputError(f"{name} needs a `subchannel` below {site.link.subchannels}")
        if abs(source.frequency_hz or 0) + source.bandwidth_hz / 2 > sample_rate_hz / 2:
            raise InputError(
                f"{name} lies outside the sampled band: `frequency_hz` counts from the carrier, "
                f"and the band ends at ±{sample_rate_hz / 2:g} Hz"
            )
        cores = np.array([core.position_m for core in site.receivers])
        offsets = np.array(source.position_m or cores[0] + _DEFAULT_OFFSET_M) - cores
        gain = path_gain(offsets, site.link.carrier_hz, site.simulation.path_loss_exponent)
        antennas = np.array([core.antennas for core in site.receivers])
        rays = np.sqrt(watts(source.power_dbm) * gain)[:, None] * steering_vectors(
            offsets, antennas
        )
        self.rays = rays.astype(np.complex64)

    def add_to(self, field: np.ndarray, cores: slice, grid: Grid, streams: Streams) -> None:
        """Add to `field` [samples, cores, antennas], which is in √W."""
        source, rays = self._source, self.rays[cores]
        if not source.start_frame <= streams.frame < (source.stop_frame or np.inf):
            return
        rng = streams.fresh(Purpose.INTERFERERS, self._index)
        shape = self.rays.shape if source.diffuse else (1, 1)
        cores = cores if source.diffuse else slice(None)
        gate = self._gate(grid, streams)[:, None, None]
        if source.subchannel is not None:
            # New amplitudes for both sidebands in each symbol keep it out of other correlators.
            symbols = self._link.slot_symbols
            held = (grid.times_s / self._link.symbol_s + 1e-6).astype(int) % symbols
            tone = grid.tone(self._link.subcarriers[source.subchannel] / self._link.symbol_s)
            for part in (tone.real, tone.imag):
                amplitudes = complex_normal(rng, (symbols, *shape))[:, cores] * rays
                field += amplitudes[held] * part[:, None, None] * gate
            return
        wave = grid.tone(source.frequency_hz or 0.0)[:, None, None]
        if source.chirp_s:
            wave *= self._chirps(source.chirp_s, grid, streams)[:, None, None]
        elif source.bandwidth_hz:
            half = int(source.bandwidth_hz * self._link.slot_s / 2)
            lines = complex_normal(rng, (2 * half + 1, *shape))[:, cores]
            spectrum = np.zeros((grid.count, *lines.shape[1:]), np.complex64)
            spectrum[np.arange(-half, half + 1)] = lines * grid.count / np.sqrt(len(lines))
            wave = wave * np.fft.ifft(spectrum, axis=0).astype(np.complex64)
        field += wave * gate * rays

    def _gate(self, grid: Grid, streams: Streams) -> np.ndarray:
        """bool [samples]. Time is cut into equal periods, each with one burst anywhere in it."""
        source = self._source
        if not source.burst_s:
            return np.ones(1, bool)
        period_s = source.burst_s / source.on_share
        within, delays = self._periods(period_s, Purpose.BURSTS, grid, streams)
        begun = within - delays * (1 - source.on_share)
        return (begun >= 0) & (begun < source.on_share)

    def _chirps(self, chirp_s: float, grid: Grid, streams: Streams) -> np.ndarray:
        """Each chirp rises through the band once, from a random point and wrapping at the top."""
        within, shifts = self._periods(chirp_s, Purpose.CHIRPS, grid, streams)
        place = (within + shifts) % 1
        sweep = place * (place - 1) - shifts * (shifts - 1)
        return phasor(2 * np.pi * (self._source.bandwidth_hz * chirp_s / 2 * sweep % 1))

    def _periods(
        self, period_s: float, purpose: Purpose, grid: Grid, streams: Streams
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each sample, how far into its period it lies and that period's random number."""
        periods, within = np.divmod(grid.times_s / period_s, 1)
        blocks, places = np.divmod(periods.astype(int), _DRAWN_TOGETHER)
        drawn = [
            streams.constant(purpose, block << 8 | self._index).random(_DRAWN_TOGETHER)
            for block in range(blocks[0], blocks[-1] + 1)
        ]
        return within, np.array(drawn)[blocks - blocks[0], places]
