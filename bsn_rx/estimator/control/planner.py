"""The policies: from recent frames to a feasible layout."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from allocator import Interference, allocate, coordinate
from allocator._training import assign_training
from bsn_rx.estimator.control.feedback import corrected
from bsn_rx.estimator.control.losses import loss_model
from bsn_rx.estimator.control.survey import Pairs, mean_noise, measure_pairs
from bsn_rx.estimator.layout import UNKNOWN, Layout
from bsn_rx.estimator.roster import Roster
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.receiver import ReceiverSite

# Gives each tag's subchannel for its mean SINRs [tags, subchannels], its core and its group. The
# tags of a group need different subchannels.
Policy = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
HISTORY_FRAMES = 64
# Noise and losses come from fewer frames than channels do, so a new interferer shows in full.
_RECENT_FRAMES = 24
_STANDARD_ERRORS = 2.0
# What a move must gain, as a share of the median tag's cost. It is little at first, when the
# layout is arbitrary, and more once it has been chosen. Then it is also never below
# _LEAST_GAIN, in packets a frame, which leaves a network that loses nothing in peace.
_FIRST_PRICE, _LATER_PRICE, _LEAST_GAIN = 0.15, 0.5, 0.002
# More than any move can gain.
_PROHIBITIVE = 1e4


@dataclass(frozen=True)
class Scope:
    """What a plan may change. Each array is bool [tags]."""

    movable: np.ndarray  # others move only to make the layout feasible
    deaf: np.ndarray  # these do not move even then, if another tag can
    free_row: np.ndarray
    present: np.ndarray
    first: bool


@dataclass(frozen=True)
class Plan:
    layout: Layout
    verdict: str  # why, for the decision log
    in_doubt: bool = False  # a better layout was found, but more frames must bear it out


class Planner:
    def __init__(
        self, site: ReceiverSite, detector: str, roster: Roster, policy: Policy | None = None
    ) -> None:
        """A `policy` takes the place of the paper's."""
        self._policy = policy
        self._link, self._detector, self._roster = site.link, detector, roster
        self._antennas = np.array([core.antennas for core in site.receivers])
        self.history: deque[FrameReport] = deque(maxlen=HISTORY_FRAMES)

    def noise(self) -> np.ndarray:
        """The recent mean, [cores, subchannels]; NaN where a core has not reported."""
        return self._mean_noise(list(self.history)[-_RECENT_FRAMES:])

    def paper(self, current: Layout, scope: Scope, statistics: Statistics) -> Plan:
        """The paper's problem with g(x) = x, on the average SINR in `statistics`."""
        current = self._with_cores(current)
        pairs = self._pairs(list(self.history), current, scope)
        layout = self._with_rows(current, scope.free_row, pairs)
        sinr = statistics.average(self._detector, self._roster.ids)
        groups = self._groups(layout)
        if self._policy:
            chosen = self._policy(sinr, layout.cores, groups)
            return Plan(replace(layout, subchannels=chosen), "your policy chose from the mean SINR")
        chosen = allocate(sinr, layout.cores, groups).subchannel
        return Plan(replace(layout, subchannels=chosen), "Max-Sum maximised the summed mean SINR")

    def coordinated(self, current: Layout, scope: Scope) -> Plan:
        """The best layout found, if its gain exceeds the uncertainty; else the nearest feasible."""
        current, frames = self._with_cores(current), list(self.history)
        pairs, noise = self._pairs(frames, current, scope), self.noise()
        base = self._with_rows(current, np.zeros_like(scope.free_row), pairs)
        if base.clashes().any() or (base.subchannels == UNKNOWN).any():
            # Of two tags in one place, the one whose row is still free is the newcomer.
            fees = np.where(scope.deaf, np.inf, _PROHIBITIVE / (1 + scope.free_row))
            base = self._descend(self._model(base, pairs, noise), base, fees)
        if not (scope.movable.any() and frames):
            return Plan(base, "")

        raw = self._model(base, pairs, noise)
        floor = self._model(base, pairs, np.zeros_like(noise)).noise
        model = corrected(raw, floor, base, frames[-_RECENT_FRAMES:], self._roster)
        before = model.costs(base.subchannels)
        typical = float(np.median(before))
        price = _FIRST_PRICE * typical if scope.first else max(_LATER_PRICE * typical, _LEAST_GAIN)
        start = self._with_rows(base, scope.free_row & scope.movable, pairs)
        # A tag that must be sent a command anyway moves for nothing.
        fees = np.where(start.differs(current), 0.0, np.where(scope.movable, price, np.inf))
        trial = replace(self._model(start, pairs, noise), noise=model.noise)
        best = self._descend(trial, start, np.where(scope.deaf, np.inf, fees))
        if not best.differs(base).any():
            return Plan(base, "no move is worth making")

        after = trial.costs(best.subchannels)
        gain = float(before.sum() - after.sum())
        doubt = _STANDARD_ERRORS * self._standard_error(base, best, scope, model.noise / raw.noise)
        total = max(before[scope.movable].sum(), gain)
        share, margin = gain / total, doubt / total
        if gain > doubt:
            return Plan(best, f"the predicted cost falls by {share:.0%} ± {margin:.0%}")
        verdict = f"a predicted gain of {share:.0%} is within its uncertainty of {margin:.0%}"
        return Plan(base, verdict, in_doubt=True)

    def _standard_error(self, old: Layout, new: Layout, scope: Scope, scale: np.ndarray) -> float:
        """Of the gain, from how far two halves of the measurement disagree tag by tag."""
        frames, gains = list(self.history), []
        recent, middle = frames[-_RECENT_FRAMES:], len(frames) // 2
        # Channels are split by time, so that slow fading counts as uncertainty. Noise is split
        # frame by frame, so that an interferer that has just begun does not.
        for half, quiet in ((frames[:middle], recent[1::2]), (frames[middle:], recent[::2])):
            pairs = self._pairs(half or frames, old, scope)
            noise = self._mean_noise(quiet or recent)
            costs = []
            for layout in (old, new):
                model = self._model(layout, pairs, noise)
                costs.append(replace(model, noise=model.noise * scale).costs(layout.subchannels))
            gains.append(costs[0] - costs[1])
        return float(np.linalg.norm(gains[0] - gains[1])) / 2

    def _descend(self, model: Interference, layout: Layout, fees: np.ndarray) -> Layout:
        chosen = coordinate(model, self._groups(layout), layout.subchannels, move_cost=fees)
        return replace(layout, subchannels=chosen)

    def _pairs(self, frames: list[FrameReport], layout: Layout, scope: Scope) -> Pairs:
        return measure_pairs(frames, self._roster, layout.cores, self._antennas, scope.present)

    def _mean_noise(self, frames: list[FrameReport]) -> np.ndarray:
        return mean_noise(frames, (len(self._antennas), self._link.subchannels))

    def _model(self, layout: Layout, pairs: Pairs, noise: np.ndarray) -> Interference:
        noise = np.nan_to_num(noise)
        return loss_model(self._detector, self._link, layout, self._antennas, pairs, noise)

    def _with_cores(self, layout: Layout) -> Layout:
        """Tags never heard go to the core with most room, on their own row if they have one."""
        cores, length = layout.cores.copy(), self._link.training_length
        # The last column takes the tags without a row.
        sizes = np.zeros((len(self._antennas), length + 1), int)
        np.add.at(sizes, (cores[cores != UNKNOWN], layout.training[cores != UNKNOWN]), 1)
        for tag in np.flatnonzero(cores == UNKNOWN):
            row = layout.training[tag]
            full = (sizes[:, row] >= self._link.subchannels) & (row != UNKNOWN)
            cores[tag] = np.lexsort((sizes.sum(axis=1), full))[0]
            sizes[cores[tag], row] += 1
        return replace(layout, cores=cores)

    def _with_rows(self, layout: Layout, free: np.ndarray, pairs: Pairs) -> Layout:
        training = assign_training(
            layout.cores,
            layout.training,
            free,
            (pairs.victims, pairs.sources, pairs.ratios / (1 + pairs.ratios)),
            rows=self._link.training_length,
            subchannels=self._link.subchannels,
        )
        return replace(layout, training=training)

    def _groups(self, layout: Layout) -> np.ndarray:
        """A label for each core and row. Tags beyond a cell's capacity form further groups."""
        label = layout.cores * self._link.training_length + layout.training
        order = np.argsort(label, kind="stable")
        rank = np.empty_like(label)
        rank[order] = np.arange(len(label)) - np.searchsorted(label[order], label[order])
        return label * len(label) + rank // self._link.subchannels
