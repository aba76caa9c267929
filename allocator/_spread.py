"""Subchannels for tags that seldom speak, and so may share places in any number."""

import numpy as np

from allocator._solve import assign

# A subchannel may hold this much more than its share before tags are moved off it.
_TOLERANCE = 1.1
# Tags that move go in parcels, about this many to a subchannel, so time hardly grows with tags.
_PARCELS = 24
# Among subchannels that are otherwise alike, a tag stays; this is a share of its own load.
_STAY = 0.25


def spread(
    load: np.ndarray,
    penalty: np.ndarray,
    training: np.ndarray,
    current: np.ndarray,
    movable: np.ndarray,
) -> np.ndarray:
    """A subchannel for each tag of one cell, int [tags], that evens out the load with few moves.

    `load` is the share of the time that a tag is on the air, [tags]. `penalty` is what noise costs
    on each subchannel, counted as load, [subchannels]. `training` and `current` are [tags], with
    -1 for unknown. Tags that are not `movable` stay, if they are anywhere.

    The tags that must move are dealt out heaviest first, a hand at a time, and Max-Sum gives each
    hand different subchannels. A training row that has no more tags than there are usable
    subchannels keeps the paper's constraint: no two of them share one.
    """
    # A heavy tag that has moved may push light ones out, which takes a second round.
    for _ in range(2):
        current = _deal(load, penalty, training, current, movable)
    return current


def _deal(
    load: np.ndarray,
    penalty: np.ndarray,
    training: np.ndarray,
    current: np.ndarray,
    movable: np.ndarray,
) -> np.ndarray:
    subchannels = len(penalty)
    _, row, sizes = np.unique(training, return_inverse=True, return_counts=True)
    # Sharing a place costs a sleeping tag far less than a subchannel too noisy to get any load.
    usable = np.count_nonzero(penalty <= _fair_level(load, penalty))
    exclusive = (sizes <= usable) & (np.unique(training) >= 0)
    chosen = np.where(_stay(load, penalty, row, exclusive, current, movable), current, -1)
    held = np.zeros((len(sizes), subchannels))
    np.add.at(held, (row[chosen >= 0], chosen[chosen >= 0]), load[chosen >= 0])

    most = load.sum() / subchannels / _PARCELS
    parcels = _parcels(np.flatnonzero(chosen < 0), load, row, np.where(exclusive, 0, most))
    while parcels:
        level = held.sum(axis=0) + penalty
        # As many as there are subchannels that the first would not lift above all the others.
        count = np.count_nonzero(level <= level.min() + load[parcels[0]].sum() / 2)
        hand, parcels = parcels[:count], parcels[count:]
        rows, weights = row[[tags[0] for tags in hand]], np.array([load[t].sum() for t in hand])
        here = [np.bincount(current[tags] + 1, load[tags], subchannels + 1)[1:] for tags in hand]
        # Tags on the same training row are the harder to tell apart, so they count again.
        costs = weights[:, None] * (level + held[rows] / 2 - _STAY * np.array(here))
        costs[exclusive[rows, None] & (held[rows] > 0)] = np.inf
        places = _places(costs)
        for tags, place, weight in zip(hand, places.tolist(), weights.tolist(), strict=True):
            if place < 0:
                parcels.insert(0, tags)
            else:
                chosen[tags] = place
                held[row[tags[0]], place] += weight
    return chosen


def _places(costs: np.ndarray) -> np.ndarray:
    """Different subchannels for a hand; -1 for a parcel that the others left no free place."""
    places = assign(-costs).subchannel
    barred = np.isinf(costs[np.arange(len(costs)), places]) & np.isfinite(costs).any(axis=1)
    return np.where(barred, -1, places)


def _stay(
    load: np.ndarray,
    penalty: np.ndarray,
    row: np.ndarray,
    exclusive: np.ndarray,
    current: np.ndarray,
    movable: np.ndarray,
) -> np.ndarray:
    """bool [tags]: those that fit within their subchannel's share, the heaviest first."""
    level = _fair_level(load, penalty)
    order = np.lexsort((-load, movable))
    before = _sum_before(current, load, order)
    fits = before + load * (before > 0) <= _TOLERANCE * (level - penalty[current])
    second = _sum_before(row * (len(penalty) + 1) + current, np.ones(len(load)), order) > 0
    return (current >= 0) & (~movable | (fits & ~(second & exclusive[row])))


def _fair_level(load: np.ndarray, penalty: np.ndarray) -> float:
    """What the load would reach if poured over the penalties. No tag fills more than one."""
    floors, level = np.cumsum(np.sort(penalty)), np.inf
    for _ in range(len(penalty)):
        level = ((np.minimum(load, level).sum() + floors) / np.arange(1, len(floors) + 1)).min()
    return float(level)


def _sum_before(labels: np.ndarray, values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """For each entry, the sum of the values that have its label and come earlier in `order`."""
    order = order[np.argsort(labels[order], kind="stable")]
    running = np.concatenate([[0.0], np.cumsum(values[order])[:-1]])
    sums = np.empty(len(order))
    sums[order] = running - running[np.searchsorted(labels[order], labels[order])]
    return sums


def _parcels(
    tags: np.ndarray, load: np.ndarray, row: np.ndarray, most: np.ndarray
) -> list[np.ndarray]:
    """Tags of one row together, up to about that row's `most` load; the heaviest tags first."""
    if not len(tags):
        return []
    tags = tags[np.lexsort((-load[tags], row[tags]))]
    limit = most[row[tags]]
    filled = np.cumsum(load[tags]) // most.max(initial=1e-300)
    starts = (np.diff(filled, prepend=-1) != 0) | (load[tags] >= limit)
    starts[1:] |= (np.diff(row[tags]) != 0) | (load[tags] >= limit)[:-1]
    return sorted(np.split(tags, np.flatnonzero(starts)[1:]), key=lambda each: -load[each[0]])
