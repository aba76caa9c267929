"""Each claim of the paper against the study's result. Verdicts follow from the numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from allocator import MaxSum, Trace
from bsn_rx.lab.paper.solvers import SolverTimes
from bsn_rx.lab.paper.study import OTHER_CELL_EXPONENTS, Point, Scene
from bsn_rx.model.decibels import decibels

CLAIM_POWER_DBM = 20
BASES: dict[str, Callable[[Point], dict[str, float]]] = {
    "table": lambda point: point.on_table,
    "fresh frames": lambda point: point.on_fresh_frames,
}
Times = dict[tuple[Scene, str], SolverTimes]
"""By scene and detector."""


@dataclass(frozen=True)
class Finding:
    claim: str
    basis: str
    result: str
    holds: bool


def judge(points: list[Point], times: Times) -> dict[float, list[Finding]]:
    """The same claims in the same order, by the exponent to other cells."""
    findings = {}
    for exponent in OTHER_CELL_EXPONENTS:
        ours = [point for point in points if point.scene.other_cell_exponent == exponent]
        timed = [t for (scene, _), t in times.items() if scene.other_cell_exponent == exponent]
        traces = [trace for point in ours for trace in point.traces]
        findings[exponent] = [*_sums(ours), *_convergence(traces), *_speed(timed)]
    return findings


def _sums(points: list[Point]) -> Iterator[Finding]:
    def levels(basis: str, detector: str, method: str) -> np.ndarray:
        chosen = [p for p in points if (p.detector, p.power_dbm) == (detector, CLAIM_POWER_DBM)]
        return decibels(np.array([BASES[basis](point)[method] for point in chosen]))

    # The allocator finishes exactly what message passing leaves wrong, so its sums always agree.
    helped = sum(int(trace.misplaced[-1]) for point in points for trace in point.traces)
    caveat = f", but only once the exact solver had placed {helped} tags" if helped else ""
    for basis, sums in BASES.items():
        gap = max(abs(float(decibels(sums(p)["max-sum"] / sums(p)["lp"]))) for p in points)
        result = f"at most {gap:.3f} dB apart{caveat}"
        yield Finding("Max-Sum equals LP", basis, result, gap < 0.001 and not helped)
    for detector in "mrc", "zf":
        for basis in BASES:
            gain = levels(basis, detector, "max-sum") - levels(basis, detector, "random")
            claim = f"Max-Sum beats random, {detector.upper()}"
            yield Finding(claim, basis, _spread(gain), gain.min() > 0)
    for basis in BASES:
        lead = levels(basis, "zf", "max-sum") - levels(basis, "mrc", "max-sum")
        yield Finding("ZF leads MRC by 5 to 10 dB", basis, _spread(lead), 5 <= lead.mean() <= 10)


def _spread(db: np.ndarray) -> str:
    return f"{db.mean():+.2f} dB ({db.min():+.2f} to {db.max():+.2f})"


def _convergence(traces: list[Trace]) -> Iterator[Finding]:
    def share(claim: str, met: list[bool]) -> Finding:
        return Finding(claim, "table", f"{sum(met)} of {len(met)} runs", all(met))

    yield share("Algorithm 1 alone ends at the optimum", [t.misplaced[-1] == 0 for t in traces])
    yield share("NMAE always falls below 1e-5", [t.nmae[-1] < MaxSum().tolerance for t in traces])
    yield share(
        "Optimal within 3 iterations",
        [not t.misplaced[2:].any() and not t.misplaced[-1] for t in traces],
    )
    iterations = [len(trace.nmae) for trace in traces]
    mean = np.mean(iterations)
    result = f"mean {mean:.1f}, median {np.median(iterations):.0f}"
    yield Finding("Stops after 5 to 10 iterations on average", "table", result, bool(mean <= 10))


def _speed(times: list[SolverTimes]) -> Iterator[Finding]:
    as_printed = sum(t.highs_per_core_s for t in times) / sum(t.max_sum_to_nmae_s for t in times)
    at_best = sum(t.highs_s for t in times) / sum(t.max_sum_s for t in times)
    for basis, ratio in ("NMAE stop, an LP a core", as_printed), ("early stop, one LP", at_best):
        yield Finding("10 times faster than LP", basis, f"{ratio:.1f} times", ratio >= 10)
