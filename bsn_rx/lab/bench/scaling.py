"""Times the estimator as a site grows, and as it gets more threads."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from statistics import fmean, median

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
_THREAD_FRAMES, _THREAD_ROUNDS = 64, 15
# A replay's front ends run ahead of the estimator, which takes several frames from them at once.
_BATCH_FRAMES = 8


@dataclass(frozen=True)
class Cost:
    per_core_s: float  # for a frame
    delivered: float


def estimator_costs(sizes: Sequence[int], other_cell_exponent: float) -> list[Cost]:
    """For sites of so many hexagonal cells of 20 tags, under a random allocation.

    It is processor time, with matching and statistics. The sites take turns of about equal length,
    so a busy spell touches all alike.
    """
    sites = [_site(cores, other_cell_exponent) for cores in sizes]
    heard = [listen(site, _SETTLING_FRAMES + _FRAMES) for site in sites]
    # Loads the kernels.
    _estimate(sites[0], heard[0])
    runs: list[list[Cost]] = [[] for _ in sites]
    for _ in range(_ROUNDS):
        for site, slots, costs in zip(sites, heard, runs, strict=True):
            costs += [_estimate(site, slots) for _ in range(max(sizes) // len(site.cores))]
    return [Cost(fmean(cost.per_core_s for cost in costs), costs[0].delivered) for costs in runs]


def thread_costs(cores: int, threads: int) -> tuple[Cost, Cost]:
    """By the wall clock, with one thread and with `threads`. They take turns."""
    site = _site(cores, 2.1)
    slots = listen(site, _SETTLING_FRAMES + max(_FRAMES, _THREAD_FRAMES * 7 // cores))
    _estimate(site, slots)
    rounds = [
        [_estimate(site, slots, count, time.perf_counter) for count in (1, threads)]
        for _ in range(_THREAD_ROUNDS)
    ]
    one, more = (
        Cost(median(cost.per_core_s for cost in costs), costs[0].delivered)
        for costs in zip(*rounds, strict=True)
    )
    return one, more


def _site(cores: int, other_cell_exponent: float) -> Site:
    # The lowest round rate for these subcarriers: it only shortens the untimed simulation.
    simulation = Simulation(other_cell_exponent=other_cell_exponent, sample_rate_hz=5e5)
    return paper_site(cores, simulation=simulation)


def listen(site: Site, frames: int) -> list[list[CoreFrame]]:
    """What the cores report in each slot. The first slot holds only carrier."""
    air = Air(site)
    fronts = [
        FrontEnd(site.link, core.id, core.antennas, air.sample_rate_hz) for core in site.cores
    ]
    return [
        [
            frame
            for front, heard in zip(fronts, air.step().samples, strict=True)
            for frame in front.push(Chunk(heard))
        ]
        for _ in range(1 + frames)
    ]


def _estimate(
    site: Site,
    slots: list[list[CoreFrame]],
    threads: int = 1,
    clock: Callable[[], float] = time.thread_time,
) -> Cost:
    settling, timed = slots[: 1 + _SETTLING_FRAMES], slots[1 + _SETTLING_FRAMES :]
    with Session(site.for_receiver(), "best", [], shared_clock=True, threads=threads) as session:
        session.add(*chain.from_iterable(settling))
        began, before = clock(), session.readings
        for first in range(0, len(timed), _BATCH_FRAMES):
            session.add(*chain.from_iterable(timed[first : first + _BATCH_FRAMES]))
        seconds = (clock() - began) / len(timed)
    return Cost(
        seconds / len(site.cores), (session.readings - before) / len(timed) / len(site.tags)
    )
