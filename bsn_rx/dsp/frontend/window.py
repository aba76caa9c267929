"""What passes between a front end's two stages: one cuts the stream, the other correlates."""

import math
from typing import NamedTuple

import numpy as np

MAX_WINDOW_VALUES = 1 << 24


class Window(NamedTuple):
    """One frame's samples, from the start of its sync gap into its tail, or one block's."""

    frame: int
    time_s: float
    values: np.ndarray  # empty if damaged, short at a stream's end
    time_zero: float  # in samples of this window
    message: bytes
    clipped_fraction: float
    overflows: int
    damaged_frames: int
    omega: float = math.nan  # the carrier in radians per sample, if it took that to find the frame


class Correlated(NamedTuple):
    """What came of a window. The arrays are those of a `CoreFrame`."""

    vectors: np.ndarray | None
    noise: np.ndarray
    cfo_hz: float = 0.0
    carrier_power: float = 0.0  # per antenna, with full scale at 1
    dc_power: float = 0.0
    phase_noise: np.ndarray | None = None
