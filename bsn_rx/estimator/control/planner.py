"""The policies: from a snapshot of recent frames to a feasible layout."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from allocator import Interference, allocate, coordinate
from allocator._spread import spread
from allocator._training import assign_training
from bsn_rx.estimator.control.feedback import corrected
from bsn_rx.estimator.control.losses import loss_model
from bsn_rx.estimator.control.survey import Measured, Pairs, Survey, mean_noise
from bsn_rx.estimator.layout import UNKNOWN, Layout
from bsn_rx.model.link import Link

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
    """Plans for the tags in `ids`. It shares nothing that changes, so it can work anywhere."""

    def __init__(
        self,
        link: Link,
        antennas: np.ndarray,
        detector: str,
        ids: np.ndarray,
        frames: Sequence[Measured],
    ) -> None:
        self._link, self._antennas, self._detector = link, antennas, detector
        self._ids, self._frames = ids.copy(), tuple(frames)

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self._frames, self._ids, self._antennas, self._link.subchannels)

    def noise(self) -> np.ndarray:
        """The recent mean, [cores, subchannels]; NaN where a core has not reported."""
        recent = [frame.noise for frame in self._frames[-_RECENT_FRAMES:]]
        return mean_noise(np.reshape(recent, (-1, len(self._antennas), self._link.subchannels)))

    def paper(self, current: Layout, scope: Scope, sinr: np.ndarray, policy: Policy | None) -> Plan:
        """The paper's problem with g(x) = x, on the mean `sinr`, or a user's own `policy`."""
        current = self._with_cores(current)
        pairs = self._survey.pairs(current.cores, scope.present)
        layout = self._with_rows(current, scope.free_row, pairs)
        groups = self._groups(layout)
        if policy:
            chosen = policy(sinr, layout.cores, groups)
            return Plan(replace(layout, subchannels=chosen), "your policy chose from the mean SINR")
        chosen = allocate(sinr, layout.cores, groups).subchannel
        return Plan(replace(layout, subchannels=chosen), "Max-Sum maximised the summed mean SINR")

    def coordinated(self, current: Layout, scope: Scope) -> Plan:
        """The best layout found, if its gain exceeds the uncertainty; else the nearest feasible."""
        current = self._with_cores(current)
        pairs, noise = self._survey.pairs(current.cores, scope.present), self.noise()
        base = self._with_rows(current, np.zeros_like(scope.free_row), pairs)
        if base.clashes().any() or (base.subchannels == UNKNOWN).any():
            # Of two tags in one place, the one whose row is still free is the newcomer.
            fees = np.where(scope.deaf, np.inf, _PROHIBITIVE / (1 + scope.free_row))
            base = self._descend(self._model(base, pairs, noise), base, fees)
        if not (scope.movable.any() and self._frames):
            return Plan(base, "")

        raw = self._model(base, pairs, noise)
        floor = self._model(base, pairs, np.zeros_like(noise)).noise
        model = corrected(raw, floor, base, *self._survey.packets(_RECENT_FRAMES))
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
        recent, gains = self._survey.noise[-_RECENT_FRAMES:], []
        # Channels are split by time, so that slow fading counts as uncertainty. Noise is split
        # frame by frame, so that an interferer that has just begun does not.
        for half, quiet in enumerate([recent[1::2], recent[::2]]):
            pairs = self._survey.pairs(old.cores, scope.present, half)
            noise = mean_noise(quiet if len(quiet) else recent)
            costs = []
            for layout in (old, new):
                model = self._model(layout, pairs, noise)
                costs.append(replace(model, noise=model.noise * scale).costs(layout.subchannels))
            gains.append(costs[0] - costs[1])
        return float(np.linalg.norm(gains[0] - gains[1])) / 2

    def _descend(self, model: Interference, layout: Layout, fees: np.ndarray) -> Layout:
        chosen = coordinate(model, self._groups(layout), layout.subchannels, move_cost=fees)
        return replace(layout, subchannels=chosen)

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


def spread_sleepers(
    current: Layout, movable: np.ndarray, steady: Layout, load: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """A subchannel for each sleeping tag, cell by cell. `penalties` is [cores, subchannels]."""
    chosen = np.empty(len(load), np.int64)
    for core in np.unique(current.cores).tolist():
        own, fixed = current.cores == core, steady.cores == core
        others = np.count_nonzero(fixed)
        chosen[own] = spread(
            np.concatenate([load[own], np.ones(others)]),
            penalties.mean(axis=0) if core == UNKNOWN else penalties[core],
            np.concatenate([current.training[own], steady.training[fixed]]),
            np.concatenate([current.subchannels[own], steady.subchannels[fixed]]),
            np.concatenate([movable[own], np.zeros(others, bool)]),
        )[: np.count_nonzero(own)]
    return chosen
