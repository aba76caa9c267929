"""What a detector is told about the tags, and what it answers."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, slots=True)
class Expected:
    """Where the tags should answer in this frame. Arrays are [tags]."""

    ids: np.ndarray
    cores: np.ndarray  # index of the home core
    subchannels: np.ndarray
    known: np.ndarray  # float32 [tags, training + address symbols]


@dataclass(frozen=True, slots=True)
class Detection:
    """Arrays over the tags expected, then any that were discovered."""

    good: np.ndarray  # bool: the packet passed its check
    bodies: np.ndarray  # uint8 [tags, 1 + payload bytes]: seq, then payload
    decoders: np.ndarray  # index of the core that decoded each packet
    sinr: np.ndarray  # linear; NaN where no core listened
    output: np.ndarray  # complex64 [tags, symbols], at unit gain
