"""Random streams that commands and allocations cannot disturb, so policies meet equal frames."""

from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np


class Purpose(IntEnum):
    LAYOUT = auto()
    TAGS = auto()
    FADING = auto()
    CARRIERS = auto()
    RECEIVERS = auto()
    INTERFERERS = auto()
    COMMANDS = auto()
    CLOCKS = auto()
    TIMETABLE = auto()
    PACKET_FADING = auto()
    CHIRPS = auto()
    BURSTS = auto()


@dataclass(frozen=True, slots=True)
class Streams:
    """The streams of one slot. Messages take slots, so slots are named by the frames they hold."""

    seed: int
    frame: int = 0  # this slot's frame, or else the next one
    wait: int = 0  # 0 for a frame's slot; else counts the slots since the last frame, from 1

    def constant(self, purpose: Purpose, index: int = 0) -> np.random.Generator:
        """The same numbers in every slot."""
        return np.random.default_rng([purpose, 0, index, 0, 0, self.seed])

    def fresh(self, purpose: Purpose, index: int = 0) -> np.random.Generator:
        return np.random.default_rng([purpose, 1, index, self.frame, self.wait, self.seed])
