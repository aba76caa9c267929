"""Sums over consecutive steps of time."""

from statistics import median

import numpy as np

Sums = tuple[np.ndarray, ...]
# Of a step's length. The margin keeps jitter from doubling a step that holds a single frame.
_ENOUGH = 0.9


class Steps:
    """Beyond `most` steps, either the oldest goes (`scrolls`) or steps merge into longer ones.

    A step lasts until something is added at least `step_s` after its start, so none is empty and
    their lengths vary. One thread adds; as no step is changed in place, any thread may read.
    """

    def __init__(self, start_s: float, step_s: float, most: int, scrolls: bool) -> None:
        self.end_s = start_s
        self.step_s, self._most, self._scrolls = step_s, most, scrolls
        self._steps: list[tuple[float, float, Sums]] = []
        self._start_s = self._open_since_s = start_s
        self._set_back_s = 0.0

    def advance(self, time_s: float) -> bool:
        """Moves `end_s` on, even if the clock was set back, and says whether the step is over."""
        self._set_back_s = max(self._set_back_s, self.end_s - time_s)
        self.end_s = time_s + self._set_back_s
        # The first steps are shorter, so that a short run has detail too.
        wanted_s = min(self.step_s, (self._open_since_s - self._start_s) / 8)
        return self.end_s - self._open_since_s >= _ENOUGH * wanted_s

    def add(self, sums: Sums, *, closes: bool) -> None:
        steps = self._steps
        if steps and steps[-1][0] == self._open_since_s:
            steps = [*steps[:-1], (self._open_since_s, self.end_s, _sum(steps[-1][2], sums))]
        else:
            steps = [*self._with_room(), (self._open_since_s, self.end_s, sums)]
        self._steps = steps
        if closes:
            self._open_since_s = self.end_s

    def read(self) -> tuple[np.ndarray, Sums]:
        """The steps' edges, and each sum with a first axis of steps. Both are empty at first."""
        if not (steps := self._steps):
            return np.zeros(0), ()
        starts_s, ends_s, sums = zip(*steps, strict=True)
        return np.array([starts_s[0], *ends_s]), tuple(map(np.array, zip(*sums, strict=True)))

    def _with_room(self) -> list[tuple[float, float, Sums]]:
        steps = self._steps
        if len(steps) < self._most:
            return steps
        if self._scrolls:
            return steps[1:]
        self.step_s = max(self.step_s, 2 * median(end - start for start, end, _ in steps))
        merged = steps[:1]
        for step in steps[1:]:
            start_s, end_s, sums = merged[-1]
            if end_s - start_s < _ENOUGH * self.step_s:
                merged[-1] = start_s, step[1], _sum(sums, step[2])
            else:
                merged.append(step)
        return merged


def _sum(first: Sums, second: Sums) -> Sums:
    return tuple(a + b for a, b in zip(first, second, strict=True))
