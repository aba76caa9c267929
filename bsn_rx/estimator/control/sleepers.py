"""Plans for the tags that speak only now and then."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from bsn_rx.estimator.control.planner import Policy, spread_sleepers
from bsn_rx.estimator.control.survey import mean_noise
from bsn_rx.estimator.layout import UNKNOWN, Layout
from bsn_rx.estimator.roster import Roster
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.estimator.wording import counted
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.receiver import ReceiverSite

# Noise up to this multiple of the cell's median is taken for chance, or else tags would herd.
_ORDINARY_NOISE = 2.0
# Roughly the share of its packets that a tag loses for each other packet on its subchannel.
_LOSS_PER_PACKET = 0.05
# The noise is judged in windows of this many frames, and a plan waits for the first.
_WINDOW_FRAMES = 24
# A review is due when this share of the placed tags is new.
_NEWCOMERS = 0.2


class SleepersPlanner:
    """Spreads the load of the roster's tags. Their silence is never a reason to think again."""

    def __init__(
        self,
        site: ReceiverSite,
        roster: Roster,
        statistics: Statistics,
        detector: str,
        policy: Policy | None = None,
    ) -> None:
        self._link, self._settings, self._roster = site.link, site.control, roster
        self._statistics, self._detector, self._policy = statistics, detector, policy
        self._shape = len(site.receivers), site.link.subchannels
        self._recent: deque[np.ndarray] = deque(maxlen=_WINDOW_FRAMES)
        self._frames = 0
        # As they were at the last review. Before the first, nothing is jammed.
        self._reviewed_s: float | None = None
        self._placed = 0
        self._jammed = self._suspects = np.zeros(self._shape, bool)
        self.requested = False

    @property
    def has_planned(self) -> bool:
        return self._reviewed_s is not None

    @property
    def jammed(self) -> bool:
        """Whether the last review found a subchannel jammed."""
        return bool(self._jammed.any())

    def add(self, report: FrameReport) -> None:
        self._recent.append(report.noise)
        self._frames += 1

    def review_due(self, time_s: float) -> str | None:
        """Why a new plan should be made now, if it should."""
        if self._frames % _WINDOW_FRAMES or not len(self._roster):
            return None
        jammed = self._noise_ratios() > 2 * _ORDINARY_NOISE
        risen, self._suspects = jammed & self._suspects & ~self._jammed, jammed
        # Counting takes time that grows with the tags listed, so it is done seldom.
        recount = self._reviewed_s is None or self._frames % (16 * _WINDOW_FRAMES) == 0
        placed = np.count_nonzero(self._roster.seen.complete()) if recount else self._placed
        if self._reviewed_s is None:
            reason = "first allocation"
        elif self.requested:
            reason = "an allocation was requested"
        elif risen.any():
            reason = f"interference on subchannel {risen.any(axis=0).argmax()} rose"
        elif placed - self._placed > _NEWCOMERS * placed:
            reason = f"{counted(placed - self._placed, 'tag')} joined"
        elif 0 < self._settings.interval_s <= time_s - self._reviewed_s:
            reason = f"{self._settings.interval_s:g} s have passed"
        else:
            return None
        self._reviewed_s, self._placed, self._jammed = time_s, placed, jammed
        self.requested = False
        return reason

    def job(self, current: Layout, movable: np.ndarray, steady: Layout) -> Callable[[], np.ndarray]:
        """Gives a subchannel for each tag, around the `steady` ones. `movable` is bool [tags]."""
        if self._policy and len(self._roster):
            sinr = self._statistics.average(self._detector, self._roster.ids)
            wanted = self._policy(sinr, current.cores.clip(min=0), np.arange(len(sinr)))
            free = movable | (current.subchannels == UNKNOWN)
            return lambda: np.where(free, wanted, current.subchannels)
        load = np.minimum(self._roster.rates_hz() * self._link.slot_s, 1.0)
        return partial(spread_sleepers, current, movable, steady, load, self._penalties())

    def _noise_ratios(self) -> np.ndarray:
        """Each subchannel's recent noise over its core's lower median, [cores, subchannels]."""
        noise = mean_noise(np.reshape(self._recent, (-1, *self._shape)))
        usual = np.sort(noise)[:, (self._shape[1] - 1) // 2, None]
        return np.divide(noise, usual, out=np.ones(self._shape), where=usual > 0)

    def _penalties(self) -> np.ndarray:
        """The load that would lose the median tag as many packets as the extra noise does."""
        counts = self._statistics.counts.sum(axis=1)
        sums = self._statistics.sums[self._detector].sum(axis=1)
        sinr = np.median(sums[counts > 0] / counts[counts > 0]) if counts.any() else 1.0
        odds = np.fmax(self._noise_ratios() - _ORDINARY_NOISE, 0) / max(float(sinr), 1e-3)
        return odds / (1 + odds) / _LOSS_PER_PACKET
