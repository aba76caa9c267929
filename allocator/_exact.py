"""Proves a group's assignment optimal, or replaces it with one that is."""

import numpy as np

from allocator._batch import Batch


def proven_optimal(batch: Batch, choice: np.ndarray) -> np.ndarray:
    """Which groups' `choice` (int [seats, groups], -1 for none) is optimal; bool [groups].

    By LP duality a feasible assignment is optimal if subchannels have prices, none negative and
    zero where unused, at which no tag would rather move. The least such prices are longest paths
    over the gains from moving, and a path passes each tag at most once. So prices that still rise
    after that many rounds, or reach an unused subchannel, reveal a better assignment.
    """
    subchannels, seats, groups = batch.weights.shape
    group = np.arange(groups)
    # Choices of -1 land in a spare last row.
    used = np.zeros((subchannels + 1, groups), bool)
    held = choice * groups + group
    used.put(held, True)
    used = used[:-1]
    feasible = used.sum(axis=0) == batch.sizes
    if not np.count_nonzero(feasible):
        return feasible

    own = batch.weights[choice, np.arange(seats)[:, None], group]
    gains = batch.weights - np.where(batch.taken & feasible, own, np.inf)
    prices = gains.max(axis=1, initial=0.0)
    for _ in range(seats):
        raised = (gains + prices.take(held)).max(axis=1, initial=0.0)
        rising = raised > prices
        if not np.count_nonzero(rising):
            break
        prices = raised
    return feasible & ~(rising | ((prices > 0) & ~used)).any(axis=0)


def is_optimal(weights: np.ndarray, choice: np.ndarray) -> bool:
    """As `proven_optimal` for one group, whose `weights` are [tags, subchannels]."""
    rows = np.arange(len(choice))[:, None]
    batch = Batch(rows, rows >= 0, np.array([len(choice)]), weights.T[:, :, None])
    return bool(proven_optimal(batch, choice[:, None])[0])


def solve_exactly(batch: Batch, groups: np.ndarray) -> np.ndarray:
    """Optimal subchannels for the tags of the chosen groups, group after group, seat after seat."""
    # scipy.optimize takes longer to import than most tables take to solve.
    from scipy.optimize import linear_sum_assignment

    # As regrets, a weak tag's preferences are not lost in rounding beside a strong tag's level.
    regrets = (batch.weights.max(axis=0) - batch.weights).T[groups]
    sizes = batch.sizes[groups].tolist()
    return np.concatenate(
        [linear_sum_assignment(cost[:size])[1] for cost, size in zip(regrets, sizes, strict=True)]
    )
