"""Keeps every tag's account, at a cost that follows the tags in each frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from statistics import median_low

import numpy as np

from bsn_rx.io.outputs.accounts.frames import FrameCount
from bsn_rx.io.outputs.accounts.rows import Rows
from bsn_rx.io.outputs.accounts.tag import WRAP, TagAccount, in_step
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
        self._last_readings: list[Reading] = []  # of the last frame

    def add(self, reports: Sequence[FrameReport], rows: Rows) -> None:
        """The result does not depend on how the frames are divided among calls."""
        counts = [self._count_frame(report) for report in reports]
        cores = rows.column(tags.cores for tags in rows.tags)
        failed = self._failures(rows)
        if readings := [reading for report in reports for reading in report.readings]:
            ids = np.array([reading.tag for reading in readings], np.int64)
            times_s = np.array([reading.time_s for reading in readings], float)
            frames = np.repeat(np.arange(len(reports)), [len(each.readings) for each in reports])
            order = np.lexsort((times_s, frames, ids.astype(np.uint16)))
            ids, frames = ids[order], frames[order]
            starts, stops = rows.until(ids, frames)
            homes = np.where(stops > starts, np.append(-1, cores)[stops], self._cores[ids])
            failed_before = np.append(0, np.cumsum(failed))
            totals, deaf_s = map(np.array, zip(*counts, strict=True))
            marks = (
                times_s[order] - self.frames.start_s,
                totals[frames],
                deaf_s[frames, homes],
                self._failed[ids] + failed_before[stops] - failed_before[starts],
            )
            self._book(ids, np.array([reading.seq for reading in readings])[order], marks)
        self._known[rows.ids], self._cores[rows.ids[rows.lasts]] = True, cores[rows.lasts]
        np.add.at(self._failed, rows.ids[failed], 1)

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

    def _count_frame(self, report: FrameReport) -> tuple[int, list[float]]:
        self.frames.add(report, self._common_step(report.readings))
        self._last_readings = report.readings
        return self.frames.total, self.frames.deaf_s.copy()

    def _common_step(self, readings: list[Reading]) -> int | None:
        """The usual step in `seq` of the awake tags that were also read in the last frame found."""
        awake, before = self._awake.data, {each.tag: each.seq for each in self._last_readings}
        steps = []
        for reading in readings:
            if reading.tag in before and awake[reading.tag]:
                steps.append((reading.seq - before[reading.tag] - 1) % WRAP + 1)
                if len(steps) == _WITNESSES:
                    break
        return median_low(steps) if steps else None

    def _failures(self, rows: Rows) -> np.ndarray:
        """Which rows are packets that were seen and not read."""
        unread = ~rows.column(tags.delivered for tags in rows.tags)
        if not unread.any():
            return unread
        # An awake tag is in every report, so that is no sign of its having sent.
        found = np.isfinite(rows.column(tags.sinr["best"] for tags in rows.tags))
        heard = rows.column(tags.heard for tags in rows.tags)
        return unread & (heard | (found & ~self._awake[rows.ids]))

    def _book(self, ids: np.ndarray, seqs: np.ndarray, marks: tuple[np.ndarray, ...]) -> None:
        """Readings sorted by tag and time. Most just follow the one before, and go in together."""
        seconds, frames, deaf_s = map(np.diff, marks[:3])
        follows = (ids[1:] == ids[:-1]) & in_step(np.diff(seqs), frames) & (deaf_s == 0)
        firsts = np.flatnonzero(np.append(True, ~follows))
        lasts = np.append(firsts[1:], len(ids)) - 1
        squares = np.add.reduceat(np.append(0, follows * seconds**2), firsts)
        ends = [
            zip(seqs[at].tolist(), zip(*(m[at].tolist() for m in marks), strict=True), strict=True)
            for at in (firsts, lasts)
        ]
        columns = ids[firsts].tolist(), *ends, (lasts - firsts).tolist(), squares.tolist()
        for tag, (seq, mark), (last_seq, last_mark), followers, square in zip(
            *columns, strict=True
        ):
            if account := self._accounts.get(tag):
                account.add(seq, mark)
            else:
                stated_s, awake = float(self._stated_s[tag]), bool(self._awake[tag])
                account = self._accounts[tag] = TagAccount(seq, mark, stated_s, awake)
                self._known[tag] = True
            if followers:
                account.add_streak(last_seq, last_mark, followers, square)
            self._changed.add(tag)
