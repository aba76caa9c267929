"""Sample times."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, slots=True)
class Grid:
    """Samples `first` to `first + count` of a clock. Sample n is taken at n / rate_hz."""

    first: int
    count: int
    rate_hz: float

    @classmethod
    def of_slot(cls, slot: int, slot_s: float, rate_hz: float) -> "Grid":
        first, end = (math.floor(edge * slot_s * rate_hz + 0.5) for edge in (slot, slot + 1))
        return cls(first, end - first, rate_hz)

    @property
    def times_s(self) -> np.ndarray:
        return np.arange(self.first, self.first + self.count) / self.rate_hz

    def tone(self, frequency_hz: float) -> np.ndarray:
        turns = frequency_hz * self.times_s
        return phasor(2 * np.pi * (turns - np.floor(turns)))


def phasor(radians: np.ndarray) -> np.ndarray:
    """exp(j·radians) as complex64; single-precision sine and cosine are far faster than exp."""
    angles = radians.astype(np.float32)
    values = np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values
