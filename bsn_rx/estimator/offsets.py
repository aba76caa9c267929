"""Finds the time shifts that bring several cores' frames together, from their signatures."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.detect.signature import CHANCE, signature
from bsn_rx.dsp.frontend.nulling import null_interferers
from bsn_rx.model.link import GUARD_SYMBOLS, Link
from bsn_rx.model.steps import FRAME_LEAD_SYMBOLS, steps_per_symbol
from bsn_rx.model.streams import CoreFrame

# Enough pairs to be sure, and few enough that a later cut in the samples does not outvote them.
_PAIRS = 4
_SIGNIFICANT = 4.0
# A shift that scores this share of the best one's may be the same content over again.
_RIVAL = 0.6


class Heard:
    """A frame, with its signature worked out when first wanted."""

    def __init__(self, frame: CoreFrame, link: Link) -> None:
        self.frame, self._link = frame, link

    @cached_property
    def signature(self) -> np.ndarray | None:
        vectors, link = self.frame.vectors, self._link
        if vectors is None:
            return None
        if link.own_clocks:
            # One step of each symbol, up to where the fastest clock's packet ends.
            end = (GUARD_SYMBOLS + link.packet_symbols) / (1 + link.clock_tolerance)
            steps = steps_per_symbol(link)
            vectors = vectors[..., : int(end - FRAME_LEAD_SYMBOLS) * steps : steps]
        return signature(null_interferers(vectors))


class Track:
    """Some frames of one core, with `offset_s` added to their times."""

    def __init__(self, frames: Sequence[Heard], offset_s: float) -> None:
        self.times_s = np.array([each.frame.time_s + offset_s for each in frames])
        signatures = [each.signature for each in frames]
        size = max((len(each) for each in signatures if each is not None), default=0)
        rows = [np.zeros(size, np.float32) if each is None else each for each in signatures]
        self.prints = np.array(rows).reshape(len(rows), size)
        if len(rows) >= _PAIRS:
            # A steady interferer looks alike in every frame, which says nothing of their order.
            self.prints -= self.prints.mean(axis=0)


class Match(NamedTuple):
    shift_s: float
    sure: bool  # false if the content repeats, so that another shift would do as well


def find(
    tracks: list[Track], tolerance_s: float, before: np.ndarray
) -> tuple[list[float], np.ndarray]:
    """The shift to add to each core's times, and labels that are equal for cores that matched.

    A core that matches no other is put on the nearest frame. No shift is negative: a recording
    that starts late or loses samples only ever shows its frames early. Content that repeats
    can confirm the labels `before`, but cannot make a new match.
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
                if found := match(tracks[core], tracks[other], tolerance_s):
                    shifts[other] = shifts[core] + found.shift_s
                    stands = before[other] == before[core] and abs(found.shift_s) < tolerance_s
                    groups[other] = groups[core] if found.sure or stands else other - anchor
                    waiting.remove(other)
                    matched.append(other)
    shifts[present] -= shifts[present].min()
    return shifts.tolist(), groups


def match(track: Track, other: Track, tolerance_s: float) -> Match | None:
    """The least shift that lays `other` on `track`, if their content shows one."""
    if not (track.prints.size and other.prints.size):
        return None
    likeness = (track.prints @ other.prints.T).ravel()
    apart = track.times_s[:, None] - other.times_s
    # The first frame of one of the two is among the other's.
    shifts = np.concatenate([apart[0], apart[:, 0]])
    shifts = shifts[np.argsort(np.abs(shifts), kind="stable")]
    paired = np.abs(apart.ravel() - shifts[:, None]) < tolerance_s
    paired &= paired.cumsum(axis=1) <= _PAIRS
    scores = paired @ likeness / np.sqrt(paired.sum(axis=1)) / CHANCE
    if not scores.max() > _SIGNIFICANT:
        return None
    good = shifts[scores > _RIVAL * scores.max()]
    return Match(float(good[0]), bool(np.ptp(good) < tolerance_s))
