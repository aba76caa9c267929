"""One core's recent steps, less the packets that have been read, and where to look next."""

from collections.abc import Set

import numpy as np

from bsn_rx.dsp.bursts.lines import Line, LineFinder
from bsn_rx.dsp.jit import kernel

# A window is searched again once cancelling has taken this share of its power.
_WORTH_ANOTHER_LOOK = 0.05


@kernel
def analytic(vectors: np.ndarray) -> np.ndarray:
    """The detector's signal, from `CoreFrame.vectors`."""
    subchannels, _, antennas, steps = vectors.shape
    signal = np.empty((subchannels, 2 * antennas, steps), np.complex64)
    for c in range(subchannels):
        for a in range(antennas):
            cosines, sines = vectors[c, 0, a], vectors[c, 1, a]
            of_i, of_q = signal[c, 2 * a], signal[c, 2 * a + 1]
            for k in range(steps):
                cosine, sine = cosines[k], sines[k]
                of_i[k], of_q[k] = (
                    complex(cosine.real, -sine.real),
                    complex(cosine.imag, -sine.imag),
                )
    return signal


class Stream:
    """`heard` is the signal as it came and `left` what remains of it. Both begin at `origin`."""

    def __init__(self, finder: LineFinder, signal: np.ndarray, origin: int, phase: int = 0) -> None:
        """One of the windows to be searched begins at step `phase`."""
        self.heard, self.left, self.origin = signal, signal.copy(), origin
        self._finder, self._phase = finder, phase
        # By each window's first step: its bands' powers when they were last searched.
        self._searched: dict[int, np.ndarray] = {}
        self._cancelled: dict[int, float] = {}  # the strongest packet's power
        self._due: set[int] = set()

    @property
    def end(self) -> int:
        return self.origin + self.left.shape[2]

    def extend(self, signal: np.ndarray, keep: int) -> None:
        """Add steps, and forget all but the last `keep` of those before."""
        self.origin = max(self.origin, self.end - keep)
        self.heard = np.concatenate([self.heard[:, :, -keep:], signal], axis=2)
        self.left = np.concatenate([self.left[:, :, -keep:], signal], axis=2)
        self._searched = {at: was for at, was in self._searched.items() if at >= self.origin}
        self._cancelled = {at: was for at, was in self._cancelled.items() if at >= self.origin}
        self._due &= self._searched.keys()

    def watch(self, first: int, end: int) -> None:
        """Search the windows that lie between these steps, unless that has been done."""
        for at in self._windows(first, end - self._finder.window + 1):
            if at not in self._searched:
                self._searched[at] = np.full(len(self._finder.subchannels), np.inf)
                self._due.add(at)

    def reopen(self, first: int, band: int) -> None:
        """Search this band of a window again, whatever its power."""
        if first in self._searched:
            self._searched[first][band] = np.inf
            self._due.add(first)

    def changed(self, first: int, end: int, power: float, subchannel: int | None) -> None:
        """A packet of this power, in a symbol's sum, has been cancelled between these steps.

        A `subchannel` is searched again even if an interferer holds nearly all its power.
        """
        for at in self._windows(first - self._finder.window + 1, end):
            self._cancelled[at] = max(self._cancelled.get(at, 0.0), power)
            if at in self._searched:
                if subchannel is not None:
                    self._searched[at][self._finder.bands_of[subchannel]] = np.inf
                self._due.add(at)

    def _windows(self, first: int, end: int) -> range:
        """The first steps of those that begin in this range. Each overlaps half of the last."""
        hop = self._finder.window // 2
        return range(first + (self._phase - first) % hop, end, hop)

    def lines(self, subchannels: Set[int] | None) -> list[Line]:
        """Those of the windows that are new or have changed. They count steps from `origin`.

        With `subchannels`, the others wait for a later call.
        """
        if not self._due:
            return []
        due = sorted(self._due)
        firsts = np.array(due) - self.origin
        samples, powers = self._finder.sample(self.left, firsts)
        before = np.array([self._searched[first] for first in due])
        fallen = powers < (1 - _WORTH_ANOTHER_LOOK) * before
        if subchannels is None:
            self._due.clear()
        else:
            fallen &= [each in subchannels for each in self._finder.subchannels.tolist()]
        windows, bands = fallen.nonzero()
        if not len(windows):
            return []
        self._searched.update(zip(due, np.where(fallen, powers, before), strict=True))
        cancelled = np.array([self._cancelled.get(first, 0.0) for first in due])
        return self._finder.find(samples[fallen], bands, firsts[windows], cancelled[windows])
