"""Learns which cells are so crowded that an attempt on one core's antennas is mostly wasted."""

import numpy as np

from bsn_rx.dsp.detect.scene import DECODED, Tags

# Pooling from the start is the cheaper way once this share of packets needs it anyway.
_CROWDED = 0.25
# One frame in so many takes the usual way everywhere, to measure that share and the tags' clocks.
_USUAL_EVERY = 8
_FIRST_USUAL = 4
_MEMORY = 0.5


class Crowding:
    def __init__(self, cores: int) -> None:
        self._share, self._frames = np.zeros(cores), 0
        self.crowded = np.zeros(cores, bool)  # for the coming frame

    def update(self, tags: Tags) -> None:
        """After each frame."""
        cores = len(self._share)
        if self._is_usual():
            decoded = tags.state == DECODED
            # Those that got as far as the second pass.
            hard = np.bincount(tags.core, decoded & (tags.tried[:, 1] >= 0), cores)
            share = hard / np.maximum(np.bincount(tags.core, decoded, cores), 1)
            self._share = _MEMORY * self._share + (1 - _MEMORY) * share
        self._frames += 1
        self.crowded[:] = not self._is_usual() and self._share > _CROWDED

    def _is_usual(self) -> bool:
        return self._frames < _FIRST_USUAL or self._frames % _USUAL_EVERY == 0
