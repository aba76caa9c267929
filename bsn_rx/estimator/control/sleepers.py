"""Plans for the tags that speak only now and then, and tells each one while it is awake."""

import numpy as np

from allocator._spread import spread
from bsn_rx.estimator.layout import UNKNOWN, Layout, Placements
from bsn_rx.estimator.roster import Roster
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.model.reports import TagFrame
from bsn_rx.model.site.receiver import ReceiverSite

# Noise up to this multiple of the cell's median is taken for chance, or else tags would herd.
_ORDINARY_NOISE = 2.0
# About the share of its packets that a tag loses for each other packet on its subchannel.
_LOSS_PER_PACKET = 0.05


class Sleepers:
    def __init__(self, site: ReceiverSite, stored: Placements) -> None:
        self._link, self._cores = site.link, len(site.receivers)
        self.roster = Roster(site, stored)
        self._frames = 0

    def take_in(self, tags: TagFrame, hopping: bool) -> None:
        """Call once a frame, with the sleeping tags that were found in it."""
        self._frames += 1
        if len(tags.ids):
            self.roster.take_in(tags, hopping)

    def plan(self, steady: Layout, noise: np.ndarray, sinr: float, revise: bool) -> np.ndarray:
        """A subchannel for each tag, around the `steady` ones. Without `revise` no tag moves.

        `noise` is [cores, subchannels], and `sinr` is that of a typical tag.
        """
        seen, link = self.roster.seen, self._link
        rates_hz = self.roster.rates_hz(self._frames * link.slot_s)
        load = np.minimum(rates_hz * link.slot_s, 1.0)
        chosen = np.empty(len(load), np.int64)
        for core in np.unique(seen.cores).tolist():
            own, fixed = seen.cores == core, steady.cores == core
            count, others = np.count_nonzero(own), np.count_nonzero(fixed)
            chosen[own] = spread(
                np.concatenate([load[own], np.ones(others)]),
                np.zeros(link.subchannels) if core == UNKNOWN else _penalty(noise[core], sinr),
                np.concatenate([seen.training[own], steady.training[fixed]]),
                np.concatenate([seen.subchannels[own], steady.subchannels[fixed]]),
                np.arange(count + others) < count * revise,
            )[:count]
        return chosen


def typical_sinr(statistics: Statistics, detector: str) -> float:
    """The median tag's mean, or 1 if none has been measured."""
    counts = statistics.counts.sum(axis=1)
    means = statistics.sums[detector].sum(axis=1)[counts > 0] / counts[counts > 0]
    return float(np.median(means)) if len(means) else 1.0


def _penalty(noise: np.ndarray, sinr: float) -> np.ndarray:
    """The load that would lose as many packets as each subchannel's extra noise does."""
    if not (noise > 0).all():
        return np.zeros(len(noise))
    usual = np.sort(noise)[(len(noise) - 1) // 2]
    odds = np.maximum(noise / usual - _ORDINARY_NOISE, 0) / max(sinr, 1e-3)
    return odds / (1 + odds) / _LOSS_PER_PACKET
