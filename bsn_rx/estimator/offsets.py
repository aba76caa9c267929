"""Finds the time shifts that bring several cores' frames together, from their signatures."""

import numpy as np

from bsn_rx.dsp.detect.signature import CHANCE

# Enough pairs to be sure, and few enough that a later cut in the samples does not outvote them.
_PAIRS = 4
_SIGNIFICANT = 4.0


class Track:
    """The next frames of one core."""

    def __init__(self, times_s: list[float], signatures: list[np.ndarray | None]) -> None:
        self.times_s = np.array(times_s)
        size = max((len(each) for each in signatures if each is not None), default=0)
        rows = [np.zeros(size, np.float32) if each is None else each for each in signatures]
        self.prints = np.array(rows).reshape(len(rows), size)
        if len(rows) >= _PAIRS:
            # A steady interferer looks alike in every frame, which says nothing of their order.
            self.prints -= self.prints.mean(axis=0)


def find(tracks: list[Track], tolerance_s: float) -> tuple[list[float], np.ndarray]:
    """The shift to add to each core's times, and labels that are equal for cores that matched.

    A core that matches no other is put on the nearest frame. No shift is negative: a recording
    that starts late or loses samples only ever shows its frames early.
    """
    shifts, groups = np.zeros(len(tracks)), np.zeros(len(tracks), np.int64)
    waiting = [core for core, track in enumerate(tracks) if len(track.times_s)]
    present, anchor = list(waiting), waiting[0]
    while waiting:
        root = waiting.pop(0)
        apart = tracks[anchor].times_s - tracks[root].times_s[0]
        shifts[root], groups[root] = apart[np.abs(apart).argmin()], root - anchor
        matched = [root]
        for core in matched:
            for other in list(waiting):
                shift = _match(tracks[core], tracks[other], tolerance_s)
                if shift is not None:
                    shifts[other], groups[other] = shifts[core] + shift, groups[root]
                    waiting.remove(other)
                    matched.append(other)
    shifts[present] -= shifts[present].min()
    return shifts.tolist(), groups


def _match(track: Track, other: Track, tolerance_s: float) -> float | None:
    """The shift that lays `other` on `track`, if their content shows one."""
    if not (track.prints.size and other.prints.size):
        return None
    likeness = (track.prints @ other.prints.T).ravel()
    apart = track.times_s[:, None] - other.times_s
    # The first frame of one of the two is among the other's; prefer small shifts on a tie.
    shifts = np.concatenate([apart[0], apart[:, 0]])
    shifts = shifts[np.argsort(np.abs(shifts), kind="stable")]
    paired = np.abs(apart.ravel() - shifts[:, None]) < tolerance_s
    paired &= paired.cumsum(axis=1) <= _PAIRS
    scores = paired @ likeness / np.sqrt(paired.sum(axis=1)) / CHANCE
    return float(shifts[scores.argmax()]) if scores.max() > _SIGNIFICANT else None
