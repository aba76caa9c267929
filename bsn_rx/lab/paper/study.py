"""Measures, allocates, and judges each allocation on its own table and on fresh frames.

The sweeps run on any `concurrent.futures` executor. Every job has its own seed, so the results
do not depend on the executor or on the order in which jobs finish.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from allocator import MaxSum, Trace, allocate, allocate_lp, allocate_random
from bsn_rx.lab.paper.model import DETECTORS, Network, paper_network

# The paper gives the exponent 2.1 only for a tag's own core. These are its two readings.
OTHER_CELL_EXPONENTS = (2.1, 4.0)
# The paper's text gives no powers. These run from noise-limited to interference-limited.
POWERS_DBM = (-30, -20, -10, 0, 10, 20, 30)
RANDOM_EXPERIMENTS = 1000
_FRAMES_A_JOB = 1000
_MEASURING, _FRESH, _RANDOM = range(3)

Progress = Callable[[str, int, int], None]
"""Told the stage, the jobs done and the jobs in all."""
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Scene:
    """One placement of the tags under one reading of the path loss."""

    other_cell_exponent: float
    layout: int

    def network(self) -> Network:
        return paper_network(self.layout, self.other_cell_exponent)

    def rng(self, purpose: int, part: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.layout, 1 + purpose, part])


@dataclass(frozen=True)
class Point:
    """One scene at one detector and power. Sums of linear SINR are by allocation method."""

    scene: Scene
    detector: str
    power_dbm: int
    table: np.ndarray
    on_table: dict[str, float]
    on_fresh_frames: dict[str, float]
    traces: list[Trace]
    """By core."""


@dataclass(frozen=True)
class _Job:
    """Frames of one scene, with hopping tags unless `allocation` is given."""

    scene: Scene
    purpose: int
    frames: int
    part: int = 0
    detectors: tuple[str, ...] = DETECTORS
    allocation: tuple[int, ...] | None = None


def run_study(executor: Executor, layouts: range, frames: int, progress: Progress) -> list[Point]:
    """The table comes from `frames` hopping frames (the paper's J); a tenth as many are fresh."""
    scenes = [Scene(*pair) for pair in itertools.product(OTHER_CELL_EXPONENTS, layouts)]
    tables = _measure(executor, scenes, frames, progress)

    points, jobs = [], {}
    for scene in scenes:
        network = scene.network()
        tags = np.arange(len(network.core))
        labels = network.core, network.training
        rng = scene.rng(_RANDOM)
        random = np.array(
            [allocate_random(*labels, network.subchannels, rng) for _ in range(RANDOM_EXPERIMENTS)]
        )
        for (d, detector), (p, power) in itertools.product(
            enumerate(DETECTORS), enumerate(POWERS_DBM)
        ):
            table = tables[scene][d, p]
            max_sum = allocate(table, *labels, settings=MaxSum(early_stop=False))
            chosen = {"max-sum": max_sum.subchannel, "lp": allocate_lp(table, *labels)}
            on_table = {
                method: float(table[tags, subchannel].sum(-1).mean())
                for method, subchannel in {**chosen, "random": random}.items()
            }
            traces = list(max_sum.trace.values())
            points.append(Point(scene, detector, power, table, on_table, {}, traces))
            for method in on_table:
                fixed = tuple(chosen[method].tolist()) if method in chosen else None
                jobs[len(points) - 1, method] = _Job(
                    scene, _FRESH, frames // 10, detectors=(detector,), allocation=fixed
                )

    for (index, method), (sums, _) in _run(executor, jobs, "fresh frames", progress).items():
        point = points[index]
        total = sums[0, POWERS_DBM.index(point.power_dbm)].sum()
        point.on_fresh_frames[method] = float(total / jobs[index, method].frames)
    return points


def _measure(
    executor: Executor, scenes: list[Scene], frames: int, progress: Progress
) -> dict[Scene, np.ndarray]:
    """The paper's average SINR, [detectors, powers, tags, subchannels], by scene."""
    jobs = {
        (scene, part): _Job(scene, _MEASURING, min(_FRAMES_A_JOB, frames - start), part)
        for scene in scenes
        for part, start in enumerate(range(0, frames, _FRAMES_A_JOB))
    }
    parts = defaultdict(list)
    for (scene, _), result in _run(executor, jobs, "measuring", progress).items():
        parts[scene].append(result)
    return {
        scene: np.sum([s for s, _ in results], axis=0) / np.sum([n for _, n in results], axis=0)
        for scene, results in parts.items()
    }


def _run(
    executor: Executor, jobs: Mapping[Key, _Job], stage: str, progress: Progress
) -> dict[Key, tuple[np.ndarray, np.ndarray]]:
    """Runs equal jobs once: solvers agree, and often so do neighbouring powers."""
    futures = {job: executor.submit(_simulate, job) for job in dict.fromkeys(jobs.values())}
    try:
        progress(stage, 0, len(futures))
        for done, future in enumerate(as_completed(futures.values()), start=1):
            future.result()
            progress(stage, done, len(futures))
    finally:
        for future in futures.values():
            future.cancel()
    return {key: futures[job].result() for key, job in jobs.items()}


def _simulate(job: _Job) -> tuple[np.ndarray, np.ndarray]:
    allocation = None if job.allocation is None else np.array(job.allocation)
    rng = job.scene.rng(job.purpose, job.part)
    return job.scene.network().accumulate(
        rng, job.frames, np.array(POWERS_DBM), job.detectors, allocation
    )
