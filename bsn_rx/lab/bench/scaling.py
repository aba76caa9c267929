"""Times the estimator as a site grows."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.estimator.session import Session
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.model.streams import Chunk, CoreFrame

# In these the estimator learns neighbours, clocks and counts.
_SETTLING_FRAMES = 6
_FRAMES = 16
_ROUNDS = 7


@dataclass(frozen=True)
class Cost:
    per_core_s: float  # processor time for a frame
    delivered: float


def estimator_costs(sizes: Sequence[int], other_cell_exponent: float) -> list[Cost]:
    """For sites of so many hexagonal cells of 20 tags, under a random allocation.

    Matching and statistics are included. The sites take turns of about equal length, so a busy
    spell touches all alike.
    """
    # The lowest round rate for these subcarriers: it only shortens the untimed simulation.
    simulation = Simulation(other_cell_exponent=other_cell_exponent, sample_rate_hz=5e5)
    sites = [paper_site(cores, simulation=simulation) for cores in sizes]
    heard = [listen(site, _SETTLING_FRAMES + _FRAMES) for site in sites]
    # Loads the kernels.
    _estimate(sites[0], heard[0])
    runs: list[list[Cost]] = [[] for _ in sites]
    for _ in range(_ROUNDS):
        for site, slots, costs in zip(sites, heard, runs, strict=True):
            costs += [_estimate(site, slots) for _ in range(max(sizes) // len(site.cores))]
    return [Cost(fmean(cost.per_core_s for cost in costs), costs[0].delivered) for costs in runs]


def listen(site: Site, frames: int) -> list[list[CoreFrame]]:
    """What the cores report in each slot. The first slot holds only carrier."""
    air = Air(site)
    chains = [
        FrontEnd(site.link, core.id, core.antennas, air.sample_rate_hz) for core in site.cores
    ]
    return [
        [
            frame
            for chain, heard in zip(chains, air.step().samples, strict=True)
            for frame in chain.push(Chunk(heard))
        ]
        for _ in range(1 + frames)
    ]


def _estimate(site: Site, slots: list[list[CoreFrame]]) -> Cost:
    with Session(site.for_receiver(), "best", [], shared_clock=True) as session:
        for index, frames in enumerate(slots):
            if index == 1 + _SETTLING_FRAMES:
                began, before = time.thread_time(), session.readings
            for frame in frames:
                session.add(frame)
        seconds = (time.thread_time() - began) / _FRAMES
    return Cost(seconds / len(site.cores), (session.readings - before) / _FRAMES / len(site.tags))
