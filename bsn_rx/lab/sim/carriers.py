"""The cores' carriers when all share one reference."""

import numpy as np

from bsn_rx.lab.sim.grid import Grid, phasor
from bsn_rx.lab.sim.streams import Purpose, Streams
from bsn_rx.model import keying
from bsn_rx.model.decibels import amplitude_ratio
from bsn_rx.model.downlink import Message
from bsn_rx.model.site.model import Site


class SharedCarrier:
    """Every core sends one keyed wave, each at its own phase."""

    def __init__(self, site: Site, sample_rate_hz: float, streams: Streams) -> None:
        self._link, self._settings = site.link, site.simulation
        self._keyer = keying.Keyer(site.link)
        self._keyer.take(0)
        self._gaps_s = self._earlier_gaps_s = np.zeros((0, 2))
        self.clocks = [(slice(None), sample_rate_hz, 0.0)]
        self.weights = _random_phases(streams.constant(Purpose.CARRIERS), len(site.cores))

    def schedule(self, message: Message) -> bool:
        return self._keyer.schedule(message)

    def advance(self, slot: int, next_frame: Streams) -> bool:
        """Move on to `slot`, and tell whether it holds a frame. Slot 0 is plain carrier."""
        if slot == 0:
            return False
        gaps, has_frame = self._keyer.take(slot)
        self._earlier_gaps_s = self._gaps_s[-1:]
        self._gaps_s = (slot * self._link.slot_symbols + gaps) * self._link.symbol_s
        if has_frame and self._settings.vary_carrier_phase:
            self.weights = _random_phases(next_frame.fresh(Purpose.CARRIERS), len(self.weights))
        return has_frame

    def waves(self, grid: Grid) -> np.ndarray:
        """[1, samples]. The slot before may end inside this one's first sample."""
        edges = np.vstack([self._earlier_gaps_s, self._gaps_s]) * grid.rate_hz - grid.first
        floor = amplitude_ratio(-self._settings.gap_depth_db)
        return floor + (1 - floor) * keying.envelope(edges, grid.count)[None]


def _random_phases(rng: np.random.Generator, cores: int) -> np.ndarray:
    return phasor(rng.uniform(0, 2 * np.pi, (cores, 1)))
