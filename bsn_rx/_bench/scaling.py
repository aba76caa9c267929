"""Times the estimator as a site grows."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from bsn_rx._frontend.chain import FrontEnd
from bsn_rx._frontend.records import Chunk, CoreFrame
from bsn_rx._pipeline.session import Session
from bsn_rx._sim.air import Air
from bsn_rx._sim.layout import paper_site
from bsn_rx._site.model import Site
from bsn_rx._site.simulation import Simulation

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

    Matching and statistics are included. The sites take turns, so a busy spell touches all alike,
    and each frame counts with its best time: the work is the same in every round.
    """
    # The lowest round rate for these subcarriers: it only shortens the untimed simulation.
    simulation = Simulation(other_cell_exponent=other_cell_exponent, sample_rate_hz=5e5)
    sites = [paper_site(cores, simulation=simulation) for cores in sizes]
    heard = [_listen(site) for site in sites]
    rounds = [list(map(_estimate, sites, heard)) for _ in range(_ROUNDS)]
    costs = []
    for site, runs in zip(sites, zip(*rounds, strict=True), strict=True):
        times_s, readings = zip(*runs, strict=True)
        seconds = sum(map(min, zip(*times_s, strict=True))) / _FRAMES
        costs.append(Cost(seconds / len(site.cores), readings[0] / _FRAMES / len(site.tags)))
    return costs


def _listen(site: Site) -> list[list[CoreFrame]]:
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
        for _ in range(1 + _SETTLING_FRAMES + _FRAMES)
    ]


def _estimate(site: Site, slots: list[list[CoreFrame]]) -> tuple[list[float], int]:
    """The time that each frame took once the estimator had settled, and their readings."""
    times_s, readings = [], []
    with Session(site, "best", [], shared_clock=True) as session:
        for frames in slots:
            began, before = time.thread_time(), session.readings
            for frame in frames:
                session.add(frame)
            times_s.append(time.thread_time() - began)
            readings.append(session.readings - before)
    return times_s[-_FRAMES:], sum(readings[-_FRAMES:])
