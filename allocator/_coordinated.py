"""Allocation that accounts for who shares a subchannel: Max-Sum on one group at a time."""

import numpy as np
from numpy.typing import ArrayLike

from allocator._exact import is_optimal
from allocator._interference import Interference, cost, sums
from allocator._solve import assign
from allocator._table import find_groups

# Descent ends by itself, usually in under ten sweeps; this only bounds the time.
_MOST_SWEEPS = 30
# Gains below this share of a group's cost are rounding errors.
_ROUNDING = 1e-9


def coordinate(
    model: Interference,
    groups: ArrayLike,
    current: ArrayLike,
    *,
    move_cost: ArrayLike = 0.0,
) -> np.ndarray:
    """Subchannels, int [tags], distinct within each group, that lower the model's summed cost.

    `groups` labels the tags, [tags]. `current` is where they are, or -1 for nowhere, and need not
    be feasible. A tag that leaves it pays `move_cost`, one number or [tags]; inf keeps the tag
    there if the constraints allow.

    Each step re-solves one group with the others held still, on weights that count the
    interference a tag gets and gives. Steps only ever lower the cost, so the result is a local
    optimum, not always the global one. Raises `TableError` for an overfull group.
    """
    tags, subchannels = model.noise.shape
    found = find_groups(tags, subchannels, group=groups)
    current = np.asarray(current)
    if current.shape != (tags,) or not np.isin(current, np.arange(-1, subchannels)).all():
        raise ValueError(f"current needs a subchannel or -1 for each of {tags} tags")
    if not np.all(np.asarray(move_cost) >= 0):
        raise ValueError("move_cost must be 0 or more")
    leaves = (current[:, None] != np.arange(subchannels)) & (current[:, None] >= 0)
    fees = np.where(leaves, np.reshape(move_cost, (-1, 1)), 0.0)
    # The nearest feasible allocation. The dearer a tag's move, the stronger its claim to stay.
    group_of = found.of_rows()
    choice = assign(-(fees + leaves), group_of).subchannel
    fees[np.isinf(fees[np.arange(tags), choice])] = 0.0

    totals = sums(model, choice)
    incoming = _split(group_of[model.victims], len(found.sizes))
    outgoing = _split(group_of[model.sources], len(found.sizes))
    steps = [
        _Step(model, members, fees[members], into, out_of)
        for members, into, out_of in zip(
            _split(group_of, len(found.sizes)), incoming, outgoing, strict=True
        )
        if np.isfinite(fees[members]).sum() > len(members)
    ]
    unsettled = np.ones(tags, bool)
    for _ in range(_MOST_SWEEPS):
        for step in steps:
            if unsettled[step.members[0]]:
                unsettled[step.members] = False
                if step.improve(choice, totals):
                    unsettled[step.near] = True
    return choice


def _split(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """For each label from 0 to `count` - 1, the indices that have it, in order."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends)[:-1]


class _Step:
    """One group and the tags `near` it (itself included), with their couplings as matrices."""

    def __init__(
        self,
        model: Interference,
        members: np.ndarray,
        fees: np.ndarray,
        incoming: np.ndarray,
        outgoing: np.ndarray,
    ) -> None:
        self.members = members
        self.near = np.unique(
            np.concatenate([members, model.sources[incoming], model.victims[outgoing]])
        )
        self._own = np.searchsorted(self.near, members)
        self._noise, self._leakage, self._fees = model.noise[members], model.leakage, fees
        self._identity = np.eye(len(model.leakage))
        self._reaches = self._identity + model.leakage > 0

        def matrices(pairs: np.ndarray, member: np.ndarray, other: np.ndarray) -> np.ndarray:
            """Sharing, crowding and spill, [3, members, near]."""
            shape = len(members), len(self.near)
            at = np.searchsorted(members, member[pairs]) * shape[1]
            at += np.searchsorted(self.near, other[pairs])
            couplings = model.sharing, model.crowding, model.spill
            flat = [np.bincount(at, values[pairs], shape[0] * shape[1]) for values in couplings]
            dense = np.array(flat, float).reshape(3, *shape)
            dense[:2, :, self._own] = 0  # members never share
            return dense

        self._gets = matrices(incoming, model.victims, model.sources)
        self._gives = matrices(outgoing, model.sources, model.victims)

    def improve(self, choice: np.ndarray, totals: np.ndarray) -> bool:
        """Move the group if that lowers the cost, updating `choice` and `totals` in place."""
        seats, places = np.arange(len(self.members)), choice[self.near]
        old = places[self._own]
        # A member changes a near tag's cost only from that tag's subchannel, or one that leaks
        # onto it. So the work follows those pairs of a column and a near tag.
        columns, near = np.nonzero(self._reaches[:, places])
        before, given = totals[:, self.near], self._given(old[:, None], places, slice(None))
        without = np.maximum(before[:, None] - given, 0).take(near, axis=2)
        harm = cost(*(without + self._given(columns, places[near], near))) - cost(*without)
        table = harm @ self._identity[columns] + cost(*self._suffered(places)) + self._fees
        new = table.argmin(axis=1)
        if (table[seats, old] <= table[seats, new]).all():
            return False
        # Messages need only be passed if members compete, and might do better than they have.
        if len(set(new.tolist())) < len(new):
            if is_optimal(-table, old):
                return False
            new = assign(-table).subchannel

        # Spill couples the members, so the table is only nearly additive: check the real change.
        change = self._given(new[:, None], places, slice(None)) - given
        places[self._own] = new
        after = np.maximum(before + change.sum(axis=1), 0)
        after[:, self._own] = self._suffered(places)[:, seats, new]
        was = cost(*before).sum() + self._fees[seats, old].sum()
        if not cost(*after).sum() + self._fees[seats, new].sum() < was * (1 - _ROUNDING):
            return False
        choice[self.members], totals[:, self.near] = new, after
        return True

    def _given(self, start: np.ndarray, end: np.ndarray, near: np.ndarray | slice) -> np.ndarray:
        """What members on subchannels `start` add to `near` tags on `end`, [2, members, near]."""
        gives = self._gives[:, :, near]
        given = gives[:2] * (start == end)
        given[0] += gives[2] * self._leakage[start, end]
        return given

    def _suffered(self, places: np.ndarray) -> np.ndarray:
        """Each member's totals on each subchannel, [2, members, subchannels]."""
        suffered = self._gets[:2] @ self._identity[places]
        suffered[0] += self._noise + self._gets[2] @ self._leakage[places]
        return suffered
