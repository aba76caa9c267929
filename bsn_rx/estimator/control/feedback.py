"""Corrects the loss model where the packets really delivered contradict it."""

from dataclasses import replace

import numpy as np

from allocator import Interference
from bsn_rx.estimator.layout import Layout

# Counts of lost packets are trusted only to within this many.
_MARGIN_PACKETS = 3
_SHARES = np.logspace(-8, 0, 33)


def corrected(
    model: Interference, floor: np.ndarray, layout: Layout, sent: np.ndarray, lost: np.ndarray
) -> Interference:
    """The model with other `noise`, of which `floor` is the part that is not measured noise.

    `layout` is in force and complete. `sent` and `lost` count packets, [tags, subchannels].
    """
    measured = np.maximum(model.noise - floor, 0)
    shared = layout.subchannels[model.victims] == layout.subchannels[model.sources]
    crowding = np.bincount(model.victims, model.crowding * shared, len(sent)).clip(max=100)
    share = _harmful_share(measured * np.exp(crowding)[:, None], sent, lost)
    model = replace(model, noise=floor + share * measured)
    return replace(model, noise=model.noise + _unexplained(model, layout, sent, lost))


def _harmful_share(odds: np.ndarray, sent: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """The share of each subchannel's noise that its losses bear out, [subchannels].

    An interferer from one direction is loud, yet several antennas null it, and emptying its
    subchannel might only overload the others. All subchannels get the largest share that none of
    them contradicts, unless their own losses call for more or nobody has tried them.
    """
    scaled = _SHARES[:, None, None] * odds
    surplus = (sent * scaled / (1 + scaled)).sum(axis=1) - lost.sum(axis=0)
    most = (surplus <= _MARGIN_PACKETS).sum(axis=0) - 1
    least = (surplus < -_MARGIN_PACKETS).sum(axis=0)
    chosen = np.maximum(most.min(), np.minimum(least, most)).clip(min=0)
    return np.where(sent.any(axis=0), _SHARES[chosen], 1.0)


def _unexplained(
    model: Interference, layout: Layout, sent: np.ndarray, lost: np.ndarray
) -> np.ndarray:
    """Odds to add where most of a cell's tags on a subchannel lose far more than predicted.

    That is how an interferer shows if it is silent in the quiet symbols, as foreign tags are.
    """
    here = np.arange(len(sent)), layout.subchannels
    predicted = -np.expm1(-model.costs(layout.subchannels))
    surplus = (lost[here] - _MARGIN_PACKETS) / np.maximum(sent[here], 1) - 2 * predicted
    extra = np.zeros(model.noise.shape)
    places = np.transpose([layout.cores, layout.subchannels])
    for core, subchannel in np.unique(places[surplus > 0], axis=0):
        cell = layout.cores == core
        sharers = np.sort(surplus[cell & (layout.subchannels == subchannel)])
        # One tag's losses may be its own: a flat battery, or a blocked path.
        if len(sharers) > 1:
            extra[cell, subchannel] = max(sharers[(len(sharers) - 1) // 2], 0)
    return extra
