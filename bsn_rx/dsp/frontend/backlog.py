"""Holds on to samples that the caller's history is about to drop."""

import numpy as np

from bsn_rx.dsp.frontend.tape import Tape


class Backlog:
    """Only samples between frames are ever wanted again, so steady frames cost no copying.

    Positions count the stream's samples, and `values` is a stretch of it that ends at `end`.
    """

    def __init__(self) -> None:
        self._tape: Tape | None = None
        self._origin = 0

    def keep(self, values: np.ndarray, end: int, wanted_from: int, dropped_to: int) -> None:
        if wanted_from >= dropped_to:
            return
        if self._tape is None or self._origin + self._tape.end < wanted_from:
            self._tape = Tape(values.shape[1], values.dtype.type)
            self._origin = max(wanted_from, end - len(values))
        new = self.between(values, end, self._origin + self._tape.end, dropped_to)
        self._tape.grow(len(new), wanted_from - self._origin)[:] = new

    def between(self, values: np.ndarray, end: int, first: int, last: int) -> np.ndarray:
        """The samples from `first` to `last`: a view of `values` if that holds them all."""
        start = end - len(values)
        recent = values[max(0, first - start) : max(0, last - start)]
        if first >= start:
            return recent
        tape, origin = self._tape, self._origin
        # The kernels check no bounds.
        assert tape and origin + tape.start <= first, "the samples come with too little history"
        return np.concatenate([tape.since(first - origin)[: min(start, last) - first], recent])
