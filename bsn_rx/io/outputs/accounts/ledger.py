"""Keeps every tag's account, at a cost that follows the tags in each frame."""

from dataclasses import dataclass
from itertools import islice
from operator import attrgetter
from statistics import median_low

import numpy as np

from bsn_rx.io.outputs.accounts.frames import FrameCount
from bsn_rx.io.outputs.accounts.tag import FRAME, WRAP, TagAccount
from bsn_rx.model.reports import FrameReport, Reading
from bsn_rx.model.site.model import MAX_TAGS, Site

# The readings asked how many frames have passed: enough to outvote a tag that has rebooted.
_WITNESSES = 5
_COPIED = np.dtype(
    [
        *[(name, np.int64) for name in ("delivered", "lost", "first_seq")],
        *[(name, float) for name in ("lately", "steps", "packets", "frames", "seconds", "squares")],
        *[(name, float) for name in ("unseen", "watched_s", "deaf_s")],
        *[(name, float, 4) for name in ("first", "last")],
    ]
)


@dataclass(frozen=True, slots=True)
class Entries:
    """Arrays over the tags listed or found, in order of id."""

    ids: np.ndarray
    listed: np.ndarray  # bool: in the site file
    stated_s: np.ndarray  # the site's `interval_s`, or NaN
    cores: np.ndarray  # index of the home core, or -1
    now: np.ndarray  # [tags, 4] each one's mark at the end of the last frame
    accounts: np.recarray  # the numbers of each `TagAccount`; zeros for a tag never read


class Ledger:
    """Its arrays are indexed by tag id."""

    def __init__(self, site: Site) -> None:
        size = MAX_TAGS + 1
        self.frames = FrameCount(site)
        self._listed = np.zeros(size, bool)
        self._stated_s = np.full(size, site.link.interval_s or np.nan)
        self._cores = np.full(size, 0 if len(site.receivers) == 1 else -1)
        index = {core.id: row for row, core in enumerate(site.receivers)}
        for tag in site.tags:
            self._listed[tag.id], self._stated_s[tag.id] = True, site.interval_s(tag) or np.nan
            if tag.core in index:
                self._cores[tag.id] = index[tag.core]
        self._known = self._listed.copy()
        self._awake = np.isnan(self._stated_s) & (site.link.timing == "frames")
        self._failed = np.zeros(size, np.int64)
        self._accounts: dict[int, TagAccount] = {}
        self._copies = np.zeros(size, _COPIED)
        self._changed: set[int] = set()  # since they were last copied

    def add(self, report: FrameReport) -> None:
        tags, frames = report.tags, self.frames
        self._known[tags.ids], self._cores[tags.ids] = True, tags.cores
        if len(report.readings) != len(tags.ids) or not tags.delivered.all():
            # An awake tag is in every report, so that is no sign of its having sent.
            found = np.isfinite(tags.sinr["best"]) & ~self._awake[tags.ids]
            self._failed[tags.ids] += (tags.heard | found) & ~tags.delivered
        frames.add(report, self._common_step(report.readings))
        total, start_s, deaf_s = frames.total, frames.start_s, frames.deaf_s
        cores, failed = self._cores.data, self._failed.data  # which give plain numbers, quickly
        for reading in sorted(report.readings, key=attrgetter("time_s")):
            tag = reading.tag
            mark = reading.time_s - start_s, total, deaf_s[cores[tag]], failed[tag]
            if account := self._accounts.get(tag):
                account.add(reading.seq, mark)
            else:
                stated_s, awake = float(self._stated_s[tag]), bool(self._awake[tag])
                self._accounts[tag] = TagAccount(reading.seq, mark, stated_s, awake)
                self._known[tag] = True
            self._changed.add(tag)

    def entries(self, before: int, after: int) -> Entries:
        """With this many frames missed before the first that was found, and after the last."""
        numbers = attrgetter(*_COPIED.names or ())
        while self._changed:
            tag = self._changed.pop()
            self._copies[tag] = numbers(self._accounts[tag])
        ids, frames = np.flatnonzero(self._known), self.frames
        cores = self._cores[ids]
        deaf_s = np.array([*frames.deaf_s, min(frames.deaf_s)])[cores]
        now = np.broadcast_arrays(frames.elapsed_s, frames.total, deaf_s, self._failed[ids])
        accounts = self._copies[ids].view(np.recarray)
        missed = np.array([frames.period_s, 1, frames.period_s, 0])  # a frame's effect on a mark
        for marks in accounts.first, accounts.last:
            marks[accounts.delivered > 0] += before * missed
        marks = np.stack(now, axis=1) + (before + after) * missed
        return Entries(ids, self._listed[ids], self._stated_s[ids], cores, marks, accounts)

    def _common_step(self, readings: list[Reading]) -> int | None:
        """The usual step in `seq` of the awake tags that were also read in the last frame found."""
        last = self.frames.total
        steps = (
            (reading.seq - account.seq - 1) % WRAP + 1
            for reading in readings
            if (account := self._accounts.get(reading.tag))
            and account.awake
            and account.last[FRAME] == last
        )
        witnesses = list(islice(steps, _WITNESSES))
        return median_low(witnesses) if witnesses else None
