"""Learns which cores hear the same tags, so that each works with a few others at any site size."""

import numpy as np

from bsn_rx.dsp.detect.signature import signature

# A core and the first ring of a hexagonal layout; and those with the second ring and a few more.
MOST_CORES, _REGION_CORES = 7, 24
_REFRESH_FRAMES = 64
_MEMORY = 0.9


class Neighbours:
    """Its arrays are described in `Scene`, and change in place."""

    def __init__(self, cores: int) -> None:
        self._likeness = np.zeros((cores, cores))
        self._weight = np.full((cores, cores), 1e-9)
        self._frames = 0
        self.table = (np.arange(cores)[:, None] + np.arange(min(cores, MOST_CORES))) % cores
        self.region = np.zeros((cores, min(cores, _REGION_CORES)), np.int64)
        self.coupled, self.turns = np.zeros((cores, cores), bool), np.arange(cores)
        self._derive()

    def update(self, vectors: list[np.ndarray | None]) -> bool:
        """Returns whether the neighbours may have changed."""
        self._frames += 1
        # Often at first, when one frame's fading could mislead, and then seldom.
        if self._frames & (self._frames - 1) and self._frames % _REFRESH_FRAMES:
            return False
        present = [core for core, heard in enumerate(vectors) if heard is not None]
        if len(present) < 2:
            return False
        prints = np.stack([signature(heard) for heard in vectors if heard is not None])
        pairs = np.ix_(present, present)
        self._likeness[pairs] = _MEMORY * self._likeness[pairs] + prints @ prints.T
        self._weight[pairs] = _MEMORY * self._weight[pairs] + 1
        mean = self._likeness / self._weight
        np.fill_diagonal(mean, np.inf)
        self.table[:] = np.argsort(-mean, axis=1, kind="stable")[:, :MOST_CORES]
        self._derive()
        return True

    def _derive(self) -> None:
        hears = np.zeros(self.coupled.shape, np.float32)
        np.put_along_axis(hears, self.table, 1, axis=1)
        # The more short ways lead to a cell, the nearer it is.
        two_steps = hears @ hears
        nearness = 1e4 * hears + 100 * two_steps + two_steps @ hears
        self.region[:] = np.argsort(-nearness, axis=1, kind="stable")[:, :_REGION_CORES]
        # A neighbour stands in for a core that is away, and then cancels its own neighbours' tags.
        reaches = two_steps + hears @ hears.T > 0
        np.put_along_axis(reaches, self.region, True, axis=1)
        self.coupled[:] = reaches | reaches.T
        self.turns[:] = np.argsort(_colours(self.coupled), kind="stable")


def _colours(coupled: np.ndarray) -> np.ndarray:
    """For each cell the lowest number that no cell coupled to it has."""
    colours = np.full(len(coupled), -1)
    for core, others in enumerate(coupled):
        colours[core] = np.bincount(colours[others] + 1, minlength=core + 2)[1:].argmin()
    return colours
