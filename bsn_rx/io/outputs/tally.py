"""Running totals of this run. `Statistics` may also hold earlier runs, resumed from a state."""

import math
import threading
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from bsn_rx.io.outputs.accounts import silences
from bsn_rx.io.outputs.accounts.ledger import Ledger
from bsn_rx.io.outputs.accounts.rows import Rows
from bsn_rx.io.outputs.accounts.tag import LATELY_DECAY
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.reports import FrameReport, Reading
from bsn_rx.model.site.model import MAX_TAGS, Site
from bsn_rx.model.streams import Health

# Longer than stopping the radios or planning holds frames up.
OUTAGE_S = 5.0
# Frames wait until they hold this many tags in all, which take about 2 ms to work through.
_MOST_PENDING = 4000
_LEAST_PER_FRAME = 20


@dataclass(frozen=True, slots=True)
class Totals:
    """The run as of one frame. Arrays are over the tags listed or found, in order of id."""

    detector: str
    frames: int
    missing_frames: int  # that should have been there and were not found
    time_s: float  # of the last frame
    air_time_s: float
    health: dict[int, Health]  # the last from each core
    reporting: frozenset[int]  # ids of the cores in the last frame
    ids: np.ndarray
    cores: np.ndarray  # index of the home core, or -1
    training: np.ndarray  # row, or -1
    homes: np.ndarray  # subchannel when not hopping, or -1
    expected: np.ndarray  # the best estimate of the packets sent: not whole, and it can fall
    delivered: np.ndarray
    lately: np.ndarray  # [2, tags] both again, over about each tag's last 100 packets
    sinr_lately: np.ndarray  # linear, failed packets included; NaN with no recent measurement
    silent_s: np.ndarray  # since the last reading, or since the start
    interval_s: np.ndarray  # between packets; NaN if unknown
    overdue: np.ndarray

    @property
    def readings(self) -> int:
        return int(self.delivered.sum())

    @property
    def sent(self) -> int:
        return round(float(self.expected.sum()))

    @property
    def losses(self) -> Counter[str]:
        lost = self.sent - self.readings
        return +Counter({"packets lost": lost, "frames not found": self.missing_frames})

    @property
    def delivery(self) -> np.ndarray:
        """NaN for a tag that is not thought to have sent anything."""
        return self.delivered / np.where(self.expected >= 0.5, self.expected, np.nan)

    @property
    def delivery_lately(self) -> np.ndarray:
        return self.lately[1] / np.where(self.expected >= 0.5, self.lately[0], np.nan)


class Tally(Observer):
    """A frame costs as much as the tags in it. Only `totals` goes through those listed.

    Frames are worked through in batches, when enough have come or when the totals are asked for.
    In a `live` run, time goes on when the frames stop, so that tags become overdue.
    """

    def __init__(self, site: Site, detector: str, live: bool = False) -> None:
        # By tag id, and no older than the last `totals`. Other threads only look tags up.
        self.latest: dict[int, Reading] = {}
        self._detector, self._framed = detector, site.link.timing == "frames"
        self._forget_after_s = site.control.forget_after_s or math.inf
        self._ledger = Ledger(site)
        # By tag id, like the ledger.
        self._training, self._homes = np.full((2, MAX_TAGS + 1), -1)
        self._sinr_sums, self._sinr_counts = np.zeros((2, len(self._homes)))
        for tag in site.tags:
            self._training[tag.id] = -1 if tag.training is None else tag.training
            self._homes[tag.id] = -1 if tag.subchannel is None else tag.subchannel
        self._health: dict[int, Health] = {}
        self._reporting: frozenset[int] = frozenset()
        self._lock = threading.Lock()
        self._totals: Totals | None = None
        self._live, self._heard_at_s = live, time.monotonic()
        self._due_s = math.inf, -math.inf  # frames were due since and until
        self._pending: list[FrameReport] = []
        self._pending_tags = 0

    def on_frame(self, report: FrameReport) -> None:
        with self._lock:
            self._pending.append(report)
            self._pending_tags += max(len(report.tags.ids), _LEAST_PER_FRAME)
            self._totals, self._heard_at_s = None, time.monotonic()
            self._due_s = math.inf, -math.inf
            if self._pending_tags >= _MOST_PENDING:
                self._take_pending()

    def on_end(self, summary: Summary) -> None:
        with self._lock:
            self._take_pending()
            self._totals, self._due_s = None, summary.due_s
            self._follow_clock()
            self._live = False

    @property
    def totals(self) -> Totals:
        """Safe to call from any thread, and never changed afterwards."""
        with self._lock:
            self._take_pending()
            self._follow_clock()
            self._totals = self._totals or self._add_up()
            return self._totals

    def _take_pending(self) -> None:
        reports, self._pending, self._pending_tags = self._pending, [], 0
        if not reports:
            return
        rows = Rows(reports)
        self._ledger.add(reports, rows)
        ids = rows.ids[rows.lasts]
        self._training[ids] = rows.column(tags.training for tags in rows.tags)[rows.lasts]
        self._homes[ids] = rows.column(tags.homes for tags in rows.tags)[rows.lasts]
        sinr = rows.column(tags.sinr[self._detector] for tags in rows.tags)
        measured = np.isfinite(sinr)
        rows.decay_into(self._sinr_counts, measured, LATELY_DECAY)
        rows.decay_into(self._sinr_sums, np.where(measured, sinr, 0), LATELY_DECAY)
        self.latest.update({each.tag: each for report in reports for each in report.readings})
        for report in reports:
            self._health.update(report.health)
        self._reporting = frozenset(reports[-1].health)

    def _follow_clock(self) -> None:
        frames, silent_s = self._ledger.frames, time.monotonic() - self._heard_at_s
        if self._live and silent_s > OUTAGE_S + 3 * frames.period_s:
            self._totals, self._due_s = None, (math.inf, frames.time_s + silent_s)

    def _add_up(self) -> Totals:
        frames = self._ledger.frames
        before, after = frames.beyond(*self._due_s)
        entries = self._ledger.entries(before, after)
        ids, accounts = entries.ids, entries.accounts
        silent = silences.judge(entries, self._framed, self._forget_after_s)
        expected = silent.before + accounts.delivered + accounts.lost + silent.after
        sent_lately = (1 - LATELY_DECAY**expected) / (1 - LATELY_DECAY)
        counts = self._sinr_counts[ids]
        return Totals(
            detector=self._detector,
            frames=frames.found,
            missing_frames=before + frames.missing + after,
            time_s=frames.time_s,
            air_time_s=frames.elapsed_s,
            health=dict(self._health),
            reporting=self._reporting,
            ids=ids,
            cores=entries.cores,
            training=self._training[ids],
            homes=self._homes[ids],
            expected=expected,
            delivered=accounts.delivered,
            lately=np.array([sent_lately, accounts.lately * LATELY_DECAY**silent.after]),
            sinr_lately=self._sinr_sums[ids] / np.where(counts > 0.01, counts, np.nan),
            silent_s=silent.silent_s,
            interval_s=silent.interval_s,
            overdue=silent.overdue,
        )
