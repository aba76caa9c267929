"""Keeps the end of a stream in one piece."""

import numpy as np


class Tape:
    """The recent rows of an endless array, addressed by their position in the whole."""

    def __init__(self, width: int, number: type = np.float32) -> None:
        self._rows: np.ndarray = np.zeros((0, width), number)
        self.start = self.end = 0

    def since(self, position: int) -> np.ndarray:
        return self._rows[position - self.start : self.end - self.start]

    def grow(self, count: int, keep_from: int) -> np.ndarray:
        """Add `count` rows and return them to be filled. Rows before `keep_from` may go."""
        if self.end + count - self.start > len(self._rows):
            keep_from = min(max(keep_from, self.start), self.end)
            kept = self.since(keep_from)
            # Room enough that small additions seldom move the rest, and no more, for the cache.
            if 2 * len(kept) + count > len(self._rows):
                self._rows = np.empty((3 * len(kept) + count, kept.shape[1]), kept.dtype)
            self._rows[: len(kept)] = kept
            self.start = keep_from
        self.end += count
        return self.since(self.end - count)
