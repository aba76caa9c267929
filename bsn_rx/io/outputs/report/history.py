"""What the report remembers of a run, in memory that does not grow with its length."""

from collections import deque

import numpy as np

from bsn_rx.model.decision import Decision
from bsn_rx.model.reports import FrameReport

BINS = 256
SYMBOLS_KEPT = 128
REALLOCATIONS_KEPT = 200
OTHER_DECISIONS_KEPT = 20


class History:
    """Delivery over time, in bins that double in width whenever they run out."""

    def __init__(self, cores: int) -> None:
        self.frames = 0
        self.frames_per_bin = 1
        self.start_s = self.end_s = 0.0
        self.bin_start_s = np.zeros(BINS)  # from the first frame
        self.expected = np.zeros((BINS, cores))
        self.delivered = np.zeros((BINS, cores))
        self.hopping = np.zeros(BINS)  # frames of the measurement phase
        self.reallocated = np.zeros(BINS)
        self.reallocations: deque[Decision] = deque(maxlen=REALLOCATIONS_KEPT)
        self.other_decisions: deque[Decision] = deque(maxlen=OTHER_DECISIONS_KEPT)
        self._symbols: dict[int, np.ndarray] = {}  # by tag id

    @property
    def bins(self) -> int:
        """How many are in use."""
        return -(-self.frames // self.frames_per_bin)

    def add_frame(self, report: FrameReport) -> None:
        if not self.frames:
            self.start_s = report.time_s
        if self.frames == BINS * self.frames_per_bin:
            self._merge_pairs()
        index, within = divmod(self.frames, self.frames_per_bin)
        if not within:
            self.bin_start_s[index] = report.time_s - self.start_s
        tags, cores = report.tags, self.expected.shape[1]
        # Every tag is expected here, so a core that misses frames shows as a dip.
        self.expected[index] += np.bincount(tags.cores, minlength=cores)
        self.delivered[index] += np.bincount(tags.cores, tags.delivered, cores)
        self.hopping[index] += report.hopping
        for row in np.flatnonzero(tags.listened):
            self._symbols[int(tags.ids[row])] = report.symbols[row, :SYMBOLS_KEPT].copy()
        self.frames += 1
        self.end_s = report.time_s

    def add_decision(self, decision: Decision) -> None:
        if decision.action == "reallocate":
            self.reallocations.append(decision)
            self.reallocated[max(self.bins - 1, 0)] += 1
        else:
            self.other_decisions.append(decision)

    def symbols(self, tag: int) -> np.ndarray:
        """The detector's output for the tag's last packet."""
        return self._symbols.get(tag, np.zeros(0, np.complex64))

    def _merge_pairs(self) -> None:
        for sums in (self.expected, self.delivered, self.hopping, self.reallocated):
            sums[: BINS // 2] = sums[0::2] + sums[1::2]
            sums[BINS // 2 :] = 0
        self.bin_start_s[: BINS // 2] = self.bin_start_s[0::2].copy()
        self.frames_per_bin *= 2
