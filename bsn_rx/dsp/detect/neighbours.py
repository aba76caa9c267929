"""Learns which cores hear the same tags, so that each works with a few others at any site size."""

import numpy as np

from bsn_rx.dsp.detect.signature import signature

# A core and the first ring of a hexagonal layout.
MOST_CORES = 7
_REFRESH_FRAMES = 64
_MEMORY = 0.9


class Neighbours:
    def __init__(self, cores: int) -> None:
        self._likeness = np.zeros((cores, cores))
        self._weight = np.full((cores, cores), 1e-9)
        self._frames = 0
        # [cores, at most 7]: each core, then the others from the best heard on.
        self.table = (np.arange(cores)[:, None] + np.arange(min(cores, MOST_CORES))) % cores

    def update(self, vectors: list[np.ndarray | None]) -> None:
        self._frames += 1
        present = [core for core, heard in enumerate(vectors) if heard is not None]
        # Often at first, when one frame's fading could mislead, and then seldom.
        early = self._frames & (self._frames - 1) == 0
        if len(present) > 1 and (early or self._frames % _REFRESH_FRAMES == 0):
            prints = np.stack([signature(heard) for heard in vectors if heard is not None])
            pairs = np.ix_(present, present)
            self._likeness[pairs] = _MEMORY * self._likeness[pairs] + prints @ prints.T
            self._weight[pairs] = _MEMORY * self._weight[pairs] + 1
            mean = self._likeness / self._weight
            np.fill_diagonal(mean, np.inf)
            self.table[:] = np.argsort(-mean, axis=1, kind="stable")[:, :MOST_CORES]
