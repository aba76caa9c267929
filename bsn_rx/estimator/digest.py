"""Keeps the news of tags to a few lines of log, however many tags there are."""

from collections import Counter

from bsn_rx.estimator.wording import counted

_LINES_A_PERIOD = 20
# Each period that needed a digest doubles the next, so a large site's first hour takes a page.
_SHORTEST_S, _LONGEST_S = 1.0, 600.0


class Digest:
    """The first few events of a period get a sentence each. The rest are counted."""

    def __init__(self) -> None:
        self._period_s, self._ends_s = _SHORTEST_S, _SHORTEST_S
        self._lines = 0
        self._untold: Counter[str] = Counter()

    def tell(self, event: str, sentence: str) -> str:
        """The sentence, or "" if it is counted under `event`, such as "found"."""
        self._lines += 1
        if self._lines <= _LINES_A_PERIOD:
            return sentence
        self.count(event)
        return ""

    def count(self, event: str) -> None:
        self._untold[event] += 1

    def due(self, time_s: float) -> str:
        """The counts, once their period is over."""
        # The slot count jumps back when the transmitter restarts.
        if 0 < self._ends_s - time_s <= self._period_s + _SHORTEST_S:
            return ""
        text = ", ".join(f"{counted(n, 'more tag')} {event}" for event, n in self._untold.items())
        self._period_s = min(2 * self._period_s, _LONGEST_S) if text else self._period_s
        self._ends_s, self._lines = time_s + self._period_s, _LINES_A_PERIOD if text else 0
        self._untold.clear()
        return text
