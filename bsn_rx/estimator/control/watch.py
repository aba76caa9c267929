"""Notices when an allocation may have gone stale.

Frames are judged in windows, against all the earlier windows since the last allocation. A fall
counts only if it is well beyond the fading's scatter and shows in two windows running.
"""

from dataclasses import dataclass

import numpy as np

from bsn_rx.estimator.layout import UNKNOWN, carried
from bsn_rx.estimator.roster import Roster
from bsn_rx.estimator.wording import named
from bsn_rx.model.decibels import decibels
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.receiver import ReceiverSite

WINDOW_FRAMES = 16
# The reference stops growing here, so that a slow decline shows in the end.
_REFERENCE_FRAMES = 256
_STANDARD_ERRORS = 4.0
# Tags' packets happen to resemble each other for some frames at a time, so one tag's SINR wanders
# by several dB more than its scatter predicts. A cell's mean does not.
_TAG_FALL_DB, _CELL_FALL_DB = 8.0, 3.0
_NOISE_RISE_DB = 6.0
_FEWEST_LOSSES = 2
# A tag has left after this many frames unheard. Each return doubles that tag's allowance, so one
# that is barely in range, or sends only now and then, soon stops causing reviews.
_SILENT_FRAMES = 48
_LISTENED, _HEARD, _LOST, _MEASURED, _DB, _DB_SQUARED = range(6)


@dataclass(frozen=True)
class Alarm:
    reason: str
    cores: np.ndarray  # bool [cores]: the cells concerned


class Watch:
    def __init__(self, site: ReceiverSite, roster: Roster, planned: np.ndarray) -> None:
        """Tags that are not `planned`, bool [tags], count as new once the estimator has them.

        So do those that move to another cell.
        """
        self._roster = roster
        self._core_ids = np.array([core.id for core in site.receivers])
        self._window: list[FrameReport] = []
        self._reference = np.zeros((6, len(roster)))
        self._suspects: dict[str, np.ndarray] = {}
        self._noise_db = np.full((len(self._core_ids), site.link.subchannels), np.nan)
        self._silence = np.zeros(len(roster))
        self._allowance = np.full(len(roster), float(_SILENT_FRAMES))
        self._planned_at = np.where(planned, roster.seen.cores, UNKNOWN)  # the core
        self._placed = np.zeros(0, np.int64)  # rows
        self._deaf = np.zeros(len(roster), bool)
        self.absent = np.zeros(len(roster), bool)

    def follow(self, sources: np.ndarray) -> None:
        """The roster has changed: see `carried`."""
        self._reference = carried(self._reference, sources)
        self._silence = carried(self._silence, sources)
        self._allowance = carried(self._allowance, sources, _SILENT_FRAMES)
        self._planned_at = carried(self._planned_at, sources, UNKNOWN)
        self._deaf = carried(self._deaf, sources)
        self.absent = carried(self.absent, sources)
        for name, suspects in self._suspects.items():
            if name.endswith("by tag"):
                self._suspects[name] = carried(suspects, sources)
        self._window = [self._roster.known_part(report) for report in self._window]

    def restart(self, noise: np.ndarray, cores: np.ndarray) -> None:
        """`cores` (bool) have a plan made for `noise`: take what follows there as normal."""
        self._placed = np.flatnonzero(self._roster.seen.complete())
        rows = self._placed
        rows = rows[cores[self._roster.seen.cores[rows]]]
        self._window.clear()
        self._suspects.clear()
        self._reference[:, rows] = 0
        self._planned_at[rows] = self._roster.seen.cores[rows]
        self._noise_db[cores] = decibels(noise[cores])

    def add(self, report: FrameReport, deaf: np.ndarray) -> list[Alarm]:
        """Alarms come only with the last frame of a window. `deaf` is bool [tags]."""
        self._window.append(report)
        if len(self._window) < WINDOW_FRAMES:
            return []
        self._placed = np.flatnonzero(self._roster.seen.complete())
        sums = self._sums()
        alarms = self._falls(sums) + self._comings_and_goings(sums, deaf)
        alarms = self._noise_rises(bool(alarms)) + alarms
        self._window.clear()
        return alarms

    def _sums(self) -> np.ndarray:
        """[6, tags], indexed by the constants above."""
        frames = np.zeros((4, len(self._window), len(self._roster)))
        for at, report in enumerate(self._window):
            tags = report.tags
            frames[:, at, self._roster.rows(tags.ids)] = (
                tags.listened,
                tags.heard,
                tags.listened & ~tags.delivered,
                tags.sinr["best"],
            )
        measured = frames[3] > 0
        db = decibels(np.where(measured, frames[3], 1.0))
        return np.sum([*frames[:3], measured, db, db**2], axis=1)

    def _noise_rises(self, alarmed: bool) -> list[Alarm]:
        # The lower median. NaN sorts last, so a core that missed most frames gives NaN.
        noise = np.sort([report.noise for report in self._window], axis=0)
        noise_db = decibels(noise[(WINDOW_FRAMES - 1) // 2])
        self._noise_db = np.where(np.isnan(self._noise_db), noise_db, self._noise_db)
        seen, rows = self._roster.seen, self._placed
        used = np.zeros(noise_db.shape, bool)
        used[seen.cores[rows], seen.subchannels[rows]] = True
        rise = noise_db - self._noise_db
        risen = used & (rise > _NOISE_RISE_DB)
        # Once a plan is due anyway, it may as well cover every cell that shows the first signs.
        if not (self._sustained("noise", risen).any() or (alarmed and risen.any())):
            return []
        rises = np.where(risen, rise, 0).max(axis=0)
        what = f"interference on subchannel {rises.argmax()} rose by {rises.max():.0f} dB"
        return [self._alarm(what, risen.any(axis=1))]

    def _falls(self, sums: np.ndarray) -> list[Alarm]:
        reference, alarms = self._reference, []
        known = (reference[_LISTENED] >= 2 * WINDOW_FRAMES) & ~self.absent
        normal = np.ones(len(known), bool)
        for name, terms, tag_least, cell_least in (
            (
                "SINR",
                _sinr_fall(sums, reference),
                _TAG_FALL_DB,
                _CELL_FALL_DB * self._by_core(known),
            ),
            ("delivery", _extra_losses(sums, reference), _FEWEST_LOSSES, _FEWEST_LOSSES),
        ):
            excess, variance = np.array(terms) * known
            by_tag = _significant(excess, variance, tag_least)
            cells = _significant(self._by_core(excess), self._by_core(variance), cell_least)
            normal &= ~(by_tag | cells[self._roster.seen.cores])
            fallen = self._by_core(self._sustained(f"{name} by tag", by_tag)) > 0
            fallen |= self._sustained(f"{name} by cell", cells)
            if fallen.any():
                alarms.append(self._alarm(f"{name} fell", fallen))
        reference += sums * (normal & (reference[_LISTENED] < _REFERENCE_FRAMES))
        return alarms

    def _comings_and_goings(self, sums: np.ndarray, deaf: np.ndarray) -> list[Alarm]:
        heard = sums[_HEARD] > 0
        self._silence = np.where(heard, 0, self._silence + sums[_LISTENED])
        left, back = ~self.absent & (self._silence >= self._allowance), self.absent & heard
        self._allowance[back] *= 2
        self.absent ^= left | back
        # A second window gives a newcomer enough frames to be measured.
        seen = self._roster.seen
        unplanned = (
            seen.complete() & ~self._roster.on_probation() & (seen.cores != self._planned_at)
        )
        joined = self._sustained("new by tag", unplanned)
        changes = {
            "joined": joined,
            "fell silent": left & ~self._roster.on_probation(),
            "came back": back,
            "ignored every command": deaf & ~self._deaf,
        }
        self._deaf = deaf
        return [
            self._alarm(f"{named(self._roster.ids[tags], 'tag')} {what}", self._by_core(tags) > 0)
            for what, tags in changes.items()
            if tags.any()
        ]

    def _sustained(self, name: str, suspects: np.ndarray) -> np.ndarray:
        before = self._suspects.get(name, np.zeros_like(suspects))
        self._suspects[name] = suspects
        return suspects & before

    def _by_core(self, values: np.ndarray) -> np.ndarray:
        rows = self._placed
        return np.bincount(self._roster.seen.cores[rows], values[rows], len(self._core_ids))

    def _alarm(self, what: str, cores: np.ndarray) -> Alarm:
        return Alarm(f"{what} at {named(self._core_ids[cores], 'core')}", cores)


def _sinr_fall(sums: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fall of each tag's mean SINR in dB, and that figure's variance."""
    count, earlier = np.maximum(sums[_MEASURED], 1), np.maximum(reference[_MEASURED], 1)
    mean = reference[_DB] / earlier
    scatter = np.maximum(reference[_DB_SQUARED] / earlier - mean**2, 0)
    valid = (sums[_MEASURED] > 0) & (reference[_MEASURED] > 0)
    return (mean - sums[_DB] / count) * valid, scatter * (1 / count + 1 / earlier) * valid


def _extra_losses(sums: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The packets that each tag lost beyond its usual share, and that figure's variance."""
    count, earlier = sums[_LISTENED], np.maximum(reference[_LISTENED], 1)
    usual = reference[_LOST] / earlier
    # A short run without losses does not prove that there are none.
    cautious = (reference[_LOST] + 0.1) / (earlier + 0.2)
    return sums[_LOST] - count * usual, count * cautious * (1 - cautious) * (1 + count / earlier)


def _significant(excess: np.ndarray, variance: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    return excess > np.maximum(least, _STANDARD_ERRORS * np.sqrt(variance))
