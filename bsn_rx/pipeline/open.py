"""Chooses how this process runs its front ends."""

import logging
from collections.abc import Sequence

from bsn_rx.model.site.model import Site
from bsn_rx.pipeline.frontends import FrontEnds, PlainLoop, Receiver, gnuradio_problem

_log = logging.getLogger(__name__)


def open_front_ends(
    site: Site, rates_hz: Sequence[float], session: Receiver, flowgraphs: bool
) -> FrontEnds:
    """Real flowgraphs and ZeroMQ if `flowgraphs` and GNU Radio allow, else the plain loop."""
    if flowgraphs:
        problem = gnuradio_problem()
        if problem is None:
            from bsn_rx.pipeline.flowgraphs import Flowgraphs

            _log.info("front end: GNU Radio, a flowgraph for each core, linked by ZeroMQ")
            return Flowgraphs(site, rates_hz, session)
        _log.info("front end: a plain loop over the same kernels, as %s", problem)
    return PlainLoop(site, rates_hz, session)
