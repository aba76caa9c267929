"""One tag's count of packets, from its first reading to its last."""

from math import isnan, sqrt
from typing import Any, Final, TypeVar

import numpy as np

Count = TypeVar("Count", int, np.ndarray)

WRAP = 256
# A moment in a tag's run, by four counts that only rise: seconds, frames, seconds in which its
# core heard nothing, and its packets that were seen but not read.
Mark = tuple[float, int, float, int]
TIME: Final = 0
FRAME: Final = 1
DEAF: Final = 2
FAILED: Final = 3
# From this many packets on, a tag's own pace counts for more than the site's `interval_s`.
PACE_PACKETS = 8
# A tag that answers this share of frames is taken to answer all: it may miss a sync gap.
EVERY_FRAME = 0.9
# "Lately" weighs a tag's packets exponentially, with a time constant of 100 of them.
LATELY_DECAY = 0.99


def in_step(seq_step: Count, frames: Count) -> Any:
    """Whether a reading is surely the packet after the one before it. Also for arrays of them."""
    return (seq_step % WRAP == 1) & (frames <= WRAP // 2)


class TagAccount:
    """`stated_s` is the site's `interval_s` or NaN; an `awake` tag should answer every frame."""

    def __init__(self, seq: int, mark: Mark, stated_s: float, awake: bool) -> None:
        self.stated_s, self.awake = stated_s, awake
        self.first_seq = self.seq = seq
        self.first = self.last = mark
        self.delivered, self.lost = 1, 0
        self.lately = 1.0  # `delivered`, decayed by each later packet
        # Its pace: sums over the steps between readings through which `seq` kept counting.
        self.steps = self.packets = self.frames = 0
        self.seconds = self.squares = 0.0  # the latter of seconds squared over packets
        # Weighted sums of the packets that left no trace, and of the time listened and deaf.
        self.unseen = self.watched_s = self.deaf_s = 0.0

    def add(self, seq: int, mark: Mark) -> None:
        seconds, frames = mark[TIME] - self.last[TIME], mark[FRAME] - self.last[FRAME]
        deaf_s, failed = mark[DEAF] - self.last[DEAF], mark[FAILED] - self.last[FAILED]
        sent, counting = 1, True
        if not in_step(seq - self.seq, frames):
            sent, counting = self._sent(seq, seconds, frames, failed)
            self.lost += sent - 1
            self.lately *= LATELY_DECAY ** (sent - 1)
        if counting:
            self.steps += 1
            self.packets += sent
            self.frames += frames
            self.seconds += seconds
            self.squares += seconds * seconds / sent
        # The number sent in an outage scatters, which would drown the few that are lost besides.
        weight = 1 / (1 + 20 * deaf_s / seconds) if deaf_s and seconds > 0 else 1
        self.unseen += weight * (sent - 1 - failed)
        self.watched_s += weight * (seconds - deaf_s)
        self.deaf_s += weight * deaf_s
        self.delivered += 1
        self.lately = self.lately * LATELY_DECAY + 1
        self.seq, self.last = seq, mark

    def add_streak(self, seq: int, mark: Mark, count: int, squares: float) -> None:
        """As `add` for `count` readings up to this one, each in step and with its core listening.

        `squares` sums the squared seconds before each.
        """
        seconds, kept = mark[TIME] - self.last[TIME], LATELY_DECAY**count
        self.steps += count
        self.packets += count
        self.frames += mark[FRAME] - self.last[FRAME]
        self.seconds += seconds
        self.squares += squares
        self.unseen -= mark[FAILED] - self.last[FAILED]
        self.watched_s += seconds
        self.delivered += count
        self.lately = self.lately * kept + (1 - kept) / (1 - LATELY_DECAY)
        self.seq, self.last = seq, mark

    def _sent(self, seq: int, seconds: float, frames: int, failed: int) -> tuple[int, bool]:
        """The packets since the last reading, and whether `seq` kept counting through them.

        Time tells how often `seq` wrapped. A `seq` that does not fit the time is a reboot if it
        could have been reached from 0. One that stands still, as in Gen2, tells nothing.
        """
        awake = self.awake and self.packets >= EVERY_FRAME * self.frames
        due = frames if awake else self._due(seconds)
        # Timers are off by a tenth, and a tag that sends at random scatters as a Poisson count.
        slack = 2 + 0.1 * due + (0 if awake else 4 * sqrt(due))
        step, sure = (seq - self.seq) % WRAP, self.packets >= PACE_PACKETS
        wrapped = step + WRAP * max(round((due - step) / WRAP), 0)
        # Few outages happen to end on a `seq` of 0 or 1, so those must fit the time closely.
        fits = abs(wrapped - due) <= (1 if seq <= 1 and step > 3 else slack)
        # A tag that is slower than the site says must not seem to lose 256 packets each time.
        if fits and wrapped and (sure or step > 1):
            return wrapped, True
        if seq + 1 < step and seq + 1 <= due + slack:
            return seq + 1, False
        if 0 < step <= due + slack:
            return step, True
        return max(frames, 1) if awake else 1 + failed, False

    def _due(self, seconds: float) -> float:
        if self.seconds > 0 and (self.packets >= PACE_PACKETS or isnan(self.stated_s)):
            return max(seconds, 0) * self.packets / self.seconds
        return 1.0 if isnan(self.stated_s) else max(seconds, 0) / self.stated_s
