"""Running average SINR by detector, tag and subchannel: the paper's long-term table."""

import numpy as np

from bsn_rx.model.options import DETECTORS
from bsn_rx.model.reports import TagFrame


class Statistics:
    """Sums and counts over every frame, failed packets included. Rows follow `tags`."""

    def __init__(self, subchannels: int) -> None:
        self.tags = np.zeros(0, np.int64)
        self.counts = np.zeros((0, subchannels), np.int64)  # measurements of each pair
        self.sums = {name: np.zeros((0, subchannels)) for name in DETECTORS}  # linear SINR
        self.expected = np.zeros(0, np.int64)  # frames in which the tag was listened for
        self.delivered = np.zeros(0, np.int64)
        self._row_of: dict[int, int] = {}
        self._frame_rows = np.zeros(0, np.int64)

    def rows(self, ids: np.ndarray) -> np.ndarray:
        """The rows of these tags, adding empty ones for those that are new."""
        new = [tag for tag in ids.tolist() if tag not in self._row_of]
        if new:
            self._row_of.update({tag: len(self.tags) + i for i, tag in enumerate(new)})
            self.tags = np.concatenate([self.tags, new])
            self.counts = _extend(self.counts, len(new))
            self.sums = {name: _extend(sums, len(new)) for name, sums in self.sums.items()}
            self.expected = _extend(self.expected, len(new))
            self.delivered = _extend(self.delivered, len(new))
        return np.array([self._row_of[tag] for tag in ids.tolist()], np.int64)

    def add(self, frame: TagFrame) -> None:
        if len(frame.ids) != len(self._frame_rows):
            self._frame_rows = self.rows(frame.ids)
        self.expected[self._frame_rows] += frame.listened | frame.delivered
        self.delivered[self._frame_rows] += frame.delivered
        measured = np.isfinite(sum(frame.sinr.values()))
        pairs = self._frame_rows[measured], frame.subchannels[measured]
        self.counts[pairs] += 1
        for name, sums in self.sums.items():
            sums[pairs] += frame.sinr[name][measured]

    @property
    def measured(self) -> np.ndarray:
        """bool [tags, subchannels]: False where `average` holds an estimate."""
        return self.counts > 0

    def average(self, detector: str) -> np.ndarray:
        """Mean linear SINR, [tags, subchannels].

        A pair never measured gets the tag's mean over its measurements. A tag never measured gets
        the median of the other tags' means, or 1 (0 dB) if there are none.
        """
        sums, totals = self.sums[detector], self.counts.sum(axis=1)
        tag_means = sums.sum(axis=1) / np.maximum(totals, 1)
        tag_means[totals == 0] = np.median(tag_means[totals > 0]) if totals.any() else 1.0
        return np.where(self.measured, sums / np.maximum(self.counts, 1), tag_means[:, None])


def _extend(array: np.ndarray, rows: int) -> np.ndarray:
    return np.concatenate([array, np.zeros((rows, *array.shape[1:]), array.dtype)])
