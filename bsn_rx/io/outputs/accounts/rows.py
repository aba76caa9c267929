"""The tags of several frames as flat arrays."""

from collections.abc import Iterable, Sequence

import numpy as np

from bsn_rx.model.reports import FrameReport


class Rows:
    """A row for each tag in each frame, sorted by id and then by frame."""

    def __init__(self, reports: Sequence[FrameReport]) -> None:
        self.tags = [report.tags for report in reports]
        ids = np.concatenate([tags.ids for tags in self.tags]).astype(np.int64)
        frames = np.repeat(np.arange(len(reports)), [len(tags.ids) for tags in self.tags])
        # Sixteen bits hold any id, and are sorted in linear time.
        self._order = np.argsort(ids.astype(np.uint16), kind="stable")
        self.ids = ids[self._order]
        self._keys = self.ids * len(reports) + frames[self._order]
        # Each tag's last row.
        self.lasts = np.flatnonzero(np.diff(self.ids, append=-1))

    def column(self, by_frame: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate(list(by_frame))[self._order]

    def until(self, ids: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start and stop of each of these tags' rows, up to and including its frame."""
        keys = ids * len(self.tags)
        return np.searchsorted(self._keys, keys), np.searchsorted(self._keys, keys + frames + 1)

    def decay_into(self, sums: np.ndarray, values: np.ndarray, decay: float) -> None:
        """For each row in turn, `sums[id] = decay * sums[id] + value`."""
        counts, ids = np.diff(self.lasts, prepend=-1), self.ids[self.lasts]
        powers = decay ** np.arange(len(self.tags) + 1)
        weighted = values * powers[np.repeat(self.lasts, counts) - np.arange(len(values))]
        sums[ids] = sums[ids] * powers[counts] + np.add.reduceat(weighted, self.lasts + 1 - counts)
