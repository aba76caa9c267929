"""Carriers that are never keyed, as free timing has them."""

import numpy as np

from bsn_rx.lab.sim.grid import Grid, phasor
from bsn_rx.lab.sim.sampled import per_core
from bsn_rx.lab.sim.streams import Purpose, Streams
from bsn_rx.model.downlink import Message
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.model import Site


class PlainCarriers:
    """Each core keeps one phase or, with `oscillator_ppm`, one frequency. Nothing steers them."""

    def __init__(self, site: Site, sample_rate_hz: float, streams: Streams) -> None:
        if site.simulation.start_s or site.simulation.outages:
            raise InputError(
                "`start_s` and `outages` in [simulation] need a keyed carrier: leave them out "
                'with `timing = "free"`'
            )
        errors = per_core(site, "oscillator_ppm") * 1e-6
        phases = phasor(streams.constant(Purpose.CARRIERS).uniform(0, 2 * np.pi, len(errors)))
        self._tunings_hz = errors * site.link.carrier_hz if errors.any() else None
        self.weights = np.diag(phases) if errors.any() else phases[:, None]
        self.clocks = [(slice(None), sample_rate_hz, 0.0)]
        if errors.any():
            hearing = errors[[core.antennas > 0 for core in site.cores]].tolist()
            self.clocks = [
                (
                    slice(index, index + 1),
                    sample_rate_hz * (1 + error),
                    error * site.link.carrier_hz,
                )
                for index, error in enumerate(hearing)
            ]

    def schedule(self, message: Message) -> bool:
        return False

    def advance(self, slot: int, next_frame: Streams) -> bool:
        """Every slot counts as a frame."""
        return True

    def waves(self, grid: Grid) -> np.ndarray:
        if self._tunings_hz is None:
            return np.ones((1, grid.count), np.float32)
        return np.array([grid.tone(tuning_hz) for tuning_hz in self._tunings_hz])
