"""Running average SINR by detector, tag and subchannel: the paper's long-term table."""

import numpy as np

from bsn_rx.model.options import DETECTORS
from bsn_rx.model.reports import TagFrame


class Statistics:
    """Sums and counts over every packet, failed ones included. Rows follow `tags`.

    A sleeping tag is counted only in the frames in which it is found on the air.
    """

    def __init__(self, subchannels: int) -> None:
        sums = [(name, np.float64, (subchannels,)) for name in DETECTORS]
        totals = [(name, np.int64) for name in ("tag", "expected", "delivered")]
        self._room = np.zeros(0, [*totals, ("counts", np.int64, (subchannels,)), *sums])
        self._row_of = np.full(1 << 16, -1)
        self._resize(0)

    def _resize(self, tags: int) -> None:
        if tags > len(self._room):
            # Doubling, so that finding tags one at a time does not copy the table each time.
            self._room = np.concatenate([self._room, np.zeros(tags, self._room.dtype)])
        table = self._room[:tags]
        self.tags = table["tag"]
        self.counts = table["counts"]  # measurements of each pair, [tags, subchannels]
        self.sums = {name: table[name] for name in DETECTORS}  # of their linear SINR
        self.expected = table["expected"]  # frames in which the tag was listened for, or found
        self.delivered = table["delivered"]

    def rows(self, ids: np.ndarray) -> np.ndarray:
        """The rows of these tags, adding empty ones for those that are new."""
        ids = np.asarray(ids, np.int64)
        rows = self._row_of[ids]
        if -1 not in rows:
            return rows
        new, first = ids[rows < 0], len(self.tags)
        self._resize(first + len(new))
        self.tags[first:], self._row_of[new] = new, np.arange(first, first + len(new))
        return self._row_of[ids]

    def forget(self, ids: np.ndarray) -> None:
        tags = len(self.tags)
        self._row_of[ids] = -1
        kept = self._room[:tags][self._row_of[self.tags] >= 0]
        self._room[:tags] = 0
        self._room[: len(kept)], self._row_of[kept["tag"]] = kept, np.arange(len(kept))
        self._resize(len(kept))

    def add(self, frame: TagFrame) -> None:
        rows = self.rows(frame.ids)
        self.expected[rows] += frame.listened | frame.delivered
        self.delivered[rows] += frame.delivered
        measured = np.isfinite(sum(frame.sinr.values()))
        pairs = rows[measured], frame.subchannels[measured]
        self.counts[pairs] += 1
        for name, sums in self.sums.items():
            sums[pairs] += frame.sinr[name][measured]

    @property
    def measured(self) -> np.ndarray:
        """bool [tags, subchannels]: False where `average` holds an estimate."""
        return self.counts > 0

    def average(self, detector: str, ids: np.ndarray | None = None) -> np.ndarray:
        """Mean linear SINR, [tags, subchannels], of all the tags or of those in `ids`.

        A pair never measured gets the tag's mean over its measurements. A tag never measured gets
        the median of the other tags' means, or 1 (0 dB) if there are none.
        """
        sums, totals = self.sums[detector], self.counts.sum(axis=1)
        tag_means = sums.sum(axis=1) / np.maximum(totals, 1)
        typical = np.median(tag_means[totals > 0]) if totals.any() else 1.0
        tag_means[totals == 0] = typical
        means = np.where(self.measured, sums / np.maximum(self.counts, 1), tag_means[:, None])
        if ids is None:
            return means
        return np.vstack([means, np.full(means.shape[1], typical)])[self._row_of[ids]]
