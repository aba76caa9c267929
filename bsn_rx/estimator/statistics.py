"""Running average SINR by detector, tag and subchannel: the paper's long-term table."""

from copy import copy

import numpy as np

from bsn_rx.model.options import DETECTORS
from bsn_rx.model.reports import TagFrame

# Adding this many frames at once costs little more than adding one.
_BATCH_FRAMES = 64


class Statistics:
    """Sums and counts over every packet, failed ones included. Rows follow `tags`.

    A sleeping tag is counted only in the frames in which it is found on the air.
    """

    def __init__(self, subchannels: int) -> None:
        sums = [(name, np.float64, (subchannels,)) for name in DETECTORS]
        totals = [(name, np.int64) for name in ("tag", "expected", "delivered")]
        self._room = np.zeros(0, [*totals, ("counts", np.int64, (subchannels,)), *sums])
        self._row_of = np.full(1 << 16, -1)
        self._count = 0
        self._waiting: list[TagFrame] = []

    @property
    def tags(self) -> np.ndarray:
        return self._table["tag"]

    @property
    def counts(self) -> np.ndarray:
        """Measurements of each pair, [tags, subchannels]."""
        return self._table["counts"]

    @property
    def sums(self) -> dict[str, np.ndarray]:
        """Of those measurements' linear SINR, by detector."""
        return {name: self._table[name] for name in DETECTORS}

    @property
    def expected(self) -> np.ndarray:
        """Frames in which the tag was listened for, or found."""
        return self._table["expected"]

    @property
    def delivered(self) -> np.ndarray:
        return self._table["delivered"]

    def copy(self) -> "Statistics":
        table, twin = self._table, copy(self)
        twin._room, twin._row_of, twin._waiting = table.copy(), self._row_of.copy(), []
        return twin

    def rows(self, ids: np.ndarray) -> np.ndarray:
        """The rows of these tags, adding empty ones for those that are new."""
        ids, first = np.asarray(ids, np.int64), len(self._table)
        if new := list(dict.fromkeys(ids[self._row_of[ids] < 0].tolist())):
            self._count += len(new)
            if self._count > len(self._room):
                # Doubling, so that finding tags one at a time does not copy the table each time.
                self._room = np.concatenate([self._room, np.zeros(self._count, self._room.dtype)])
            self.tags[first:], self._row_of[new] = new, np.arange(first, self._count)
        return self._row_of[ids]

    def forget(self, ids: np.ndarray) -> None:
        table = self._table
        self._row_of[ids] = -1
        kept = table[self._row_of[table["tag"]] >= 0]
        table[:], self._count = 0, len(kept)
        self._room[: len(kept)], self._row_of[kept["tag"]] = kept, np.arange(len(kept))

    def add(self, frame: TagFrame) -> None:
        self._waiting.append(frame)
        if len(self._waiting) == _BATCH_FRAMES:
            self._add_waiting()

    @property
    def _table(self) -> np.ndarray:
        if self._waiting:
            self._add_waiting()
        return self._room[: self._count]

    def _add_waiting(self) -> None:
        frames, self._waiting = self._waiting, []
        columns = ((each.ids, each.subchannels, each.listened, each.delivered) for each in frames)
        ids, subchannels, listened, delivered = map(np.concatenate, zip(*columns, strict=True))
        sinr = [np.concatenate([each.sinr[name] for each in frames]) for name in DETECTORS]
        rows, tag = np.unique(self.rows(ids), return_inverse=True)
        self.expected[rows] += np.bincount(tag[listened | delivered], minlength=len(rows))
        self.delivered[rows] += np.bincount(tag[delivered], minlength=len(rows))
        measured, shape = np.isfinite(sum(sinr)), (len(rows), self.counts.shape[1])
        pairs, size = (tag * shape[1] + subchannels)[measured], shape[0] * shape[1]
        self.counts[rows] += np.bincount(pairs, minlength=size).reshape(shape)
        for sums, values in zip(self.sums.values(), sinr, strict=True):
            sums[rows] += np.bincount(pairs, values[measured], size).reshape(shape)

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
