"""Picks the receive path that a site's tags need."""

from typing import TYPE_CHECKING

from bsn_rx.estimator.align import Aligner
from bsn_rx.estimator.bursts.blocks import BlockGatherer
from bsn_rx.estimator.estimator import Estimator
from bsn_rx.estimator.layout import Placements
from bsn_rx.model.site.receiver import ReceiverSite

if TYPE_CHECKING:
    from bsn_rx.estimator.bursts.estimator import BurstEstimator


def make_estimator(
    site: ReceiverSite, detector: str, stored: Placements | None = None, threads: int = 1
) -> "Estimator | BurstEstimator":
    if not site.link.own_clocks:
        return Estimator(site, detector, stored, threads)
    from bsn_rx.estimator.bursts.estimator import BurstEstimator  # its scipy is slow to import

    return BurstEstimator(site, detector, stored)


def make_aligner(site: ReceiverSite, shared_clock: bool) -> Aligner | BlockGatherer:
    core_ids = [core.id for core in site.receivers]
    if site.link.timing == "free":
        return BlockGatherer(site.link, core_ids)
    return Aligner(site.link, core_ids, shared_clock)
