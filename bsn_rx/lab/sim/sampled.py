"""Carriers given as each core's transmit samples, each sent by its own oscillator."""

import numpy as np

from bsn_rx.lab.sim.grid import Grid
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.model import Site


def per_core(site: Site, key: str) -> np.ndarray:
    """A `[simulation]` list that has a value for each core; zeros if it is left out."""
    values = getattr(site.simulation, key) or [0.0] * len(site.cores)
    if len(values) != len(site.cores):
        raise InputError(
            f"`{key}` in [simulation] has {len(values)} values: give one for each of the "
            f"{len(site.cores)} cores, in their order"
        )
    return np.array(values)


class SampledCarriers:
    """Core b's transmit sample m goes out at m / rates_hz[b] + lags_s[b], off by errors[b]."""

    def __init__(
        self, site: Site, errors: np.ndarray, rates_hz: np.ndarray, lags_s: np.ndarray
    ) -> None:
        self._tunings_hz = errors * site.link.carrier_hz
        self._rates_hz, self._lags_s = rates_hz, lags_s
        self._firsts = [-2] * len(site.cores)
        self._tapes = [np.zeros(2, np.complex64) for _ in site.cores]
        self.weights = np.eye(len(site.cores), dtype=np.complex64)
        hearing = [core for core, table in enumerate(site.cores) if table.antennas]
        self.clocks = [
            (slice(index, index + 1), float(rates_hz[core]), float(self._tunings_hz[core]))
            for index, core in enumerate(hearing)
        ]

    def wanted(self, core: int, until_s: float) -> int:
        """How many more of a core's samples go out before `until_s`."""
        end = int(np.floor((until_s - self._lags_s[core]) * self._rates_hz[core] + 0.5))
        return max(0, end - self._firsts[core] - len(self._tapes[core]))

    def load(self, core: int, samples: np.ndarray) -> None:
        """The core's samples for the next slot's time."""
        self._firsts[core] += len(self._tapes[core]) - 2
        self._tapes[core] = np.concatenate([self._tapes[core][-2:], samples])

    def waves(self, grid: Grid) -> np.ndarray:
        waves = np.empty((len(self._tapes), grid.count), np.complex64)
        for core, tape in enumerate(self._tapes):
            places = (grid.times_s - self._lags_s[core]) * self._rates_hz[core] - self._firsts[core]
            waves[core] = np.interp(places, np.arange(len(tape)), tape)
            waves[core] *= grid.tone(self._tunings_hz[core])
        return waves
