"""Where slots lie in a stream of samples, and the recent part of that stream."""

import math
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, slots=True)
class SlotGrid:
    """Slot `slot` starts at sample `start`, and each lasts `period` samples."""

    slot: int
    start: float
    period: float

    def start_of(self, slot: float) -> float:
        return self.start + (slot - self.slot) * self.period

    def slot_at(self, sample: float) -> int:
        return self.slot + math.floor((sample - self.start) / self.period)

    def shifted(self, samples: float) -> "SlotGrid":
        return replace(self, start=self.start + samples)


class History:
    """The latest `keep` received samples or more, addressed by their place in the stream."""

    def __init__(self, keep: int, antennas: int) -> None:
        self._keep = keep
        self._rows = np.zeros((4 * keep, antennas), np.complex64)
        self._start = self.end = 0

    def append(self, samples: np.ndarray) -> None:
        """Takes at most `keep` samples."""
        used = self.end - self._start
        if used + len(samples) > len(self._rows):
            self._rows[: self._keep] = self._rows[used - self._keep : used]
            self._start, used = self.end - self._keep, self._keep
        self._rows[used : used + len(samples)] = samples
        self.end += len(samples)

    def skip(self, lost: int) -> None:
        self._start = self.end = self.end + lost

    def between(self, first: int, end: int) -> np.ndarray | None:
        """None if any of the samples was lost or is not finite."""
        samples = self._rows[first - self._start : end - self._start]
        return samples if first >= self._start and np.isfinite(samples).all() else None
