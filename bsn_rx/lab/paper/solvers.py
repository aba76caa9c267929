"""Times Max-Sum beside HiGHS and the Hungarian solver, each from table to assignment."""

import os
import time
import timeit
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from allocator import MaxSum, allocate, allocate_hungarian, allocate_lp
from bsn_rx.lab.paper.model import paper_network
from bsn_rx.model.decibels import power_ratio

_TAGS_PER_CORE, _SUBCHANNELS, _TRAINING_ROWS = 20, 8, 8
_ROUNDS = 5
_TURN_S = 0.02
# On a busy machine the wall clock would count against the longer calls, which get preempted.
# Windows reports processor time too coarsely to use it.
_CLOCK = time.process_time if os.name == "posix" else time.perf_counter


@dataclass(frozen=True)
class SolverTimes:
    """Seconds for a whole call on one table."""

    tags: int
    max_sum_s: float
    """As by default: stopped early, with its proof and exact finish."""
    max_sum_to_nmae_s: float
    """Run to the paper's stop and traced, with its proof and exact finish."""
    highs_s: float
    """All cores in one LP, the quicker way to use HiGHS."""
    highs_per_core_s: float
    """One LP for each core, as in the paper."""
    hungarian_s: float
    finished_exactly: float
    """The share of tags that the default's message passing left to the exact finish."""


@dataclass(frozen=True)
class Growth:
    """Seconds for a whole call on a table of agreeing tags."""

    tags: int
    max_sum_s: float
    hungarian_s: float


@dataclass(frozen=True)
class SolverBench:
    measured: SolverTimes
    """The paper's network, with a ZF table measured in its flat channel at 20 dBm."""
    agreeing: SolverTimes
    """The same size, with tags that nearly agree: the hard case for message passing."""
    growth: list[Growth]


def bench_solvers(sizes: tuple[int, ...] = (1_000, 10_000, 100_000)) -> SolverBench:
    """Takes about three seconds."""
    rng = np.random.default_rng(0)
    network = paper_network(0, other_cell_exponent=2.1)
    sums, counts = network.accumulate(rng, 2000, np.array([20.0]), ("zf",))
    return SolverBench(
        time_solvers(sums[0, 0] / counts, network.core, network.training),
        time_solvers(*_agreeing_table(len(network.core), rng)),
        [_growth(*_agreeing_table(tags, rng)) for tags in sizes],
    )


def time_solvers(sinr: np.ndarray, core: np.ndarray, training: np.ndarray) -> SolverTimes:
    problem = sinr, core, training
    cells = [[column[core == label] for column in problem] for label in np.unique(core)]
    to_nmae = MaxSum(early_stop=False)
    max_sum, max_sum_to_nmae, highs, highs_per_core, hungarian = _fastest(
        lambda: allocate(*problem),
        lambda: allocate(*problem, settings=to_nmae),
        lambda: allocate_lp(*problem),
        lambda: [allocate_lp(*cell) for cell in cells],
        lambda: allocate_hungarian(*problem),
    )
    unsettled = float(allocate(*problem).finished_exactly.mean())
    return SolverTimes(
        len(sinr), max_sum, max_sum_to_nmae, highs, highs_per_core, hungarian, unsettled
    )


def _growth(*problem: np.ndarray) -> Growth:
    times = _fastest(lambda: allocate(*problem), lambda: allocate_hungarian(*problem))
    return Growth(len(problem[0]), *times)


def _agreeing_table(tags: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Noise falls by 10 dB across the subchannels; tags differ by 0.1 dB, readings by 0.05 dB."""
    level_db = 10 + 0.1 * rng.normal(size=(tags, 1)) + np.linspace(0, 10, _SUBCHANNELS)
    sinr = power_ratio(level_db + 0.05 * rng.normal(size=level_db.shape))
    core, index = np.divmod(np.arange(tags), _TAGS_PER_CORE)
    return sinr, core, index % _TRAINING_ROWS


def _fastest(*calls: Callable[[], object]) -> list[float]:
    """The best time of each call. They take turns, so a busy spell touches all alike."""
    best = [np.inf] * len(calls)
    for _ in range(_ROUNDS):
        for index, call in enumerate(calls):
            spent = 0.0
            while spent < _TURN_S:
                seconds = timeit.timeit(call, timer=_CLOCK, number=1)
                best[index] = min(best[index], seconds)
                spent += seconds
    return best
