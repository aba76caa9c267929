"""The paper's figures from the study's results."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from allocator import MaxSum
from bsn_rx.lab.paper.claims import BASES, CLAIM_POWER_DBM, Times
from bsn_rx.lab.paper.study import OTHER_CELL_EXPONENTS, POWERS_DBM, Point
from bsn_rx.model.decibels import decibels

_COLOURS = {"mrc": "#d55e00", "zf": "#0072b2"}
_METHODS = {"max-sum": ("Max-Sum", "-"), "lp": ("LP", "o"), "random": ("random", "--")}
# The cores whose convergence the paper shows.
_CORES = {2: "o-", 7: "s--"}
_SOLVERS = {
    "highs_per_core_s": "HiGHS, an LP a core",
    "highs_s": "HiGHS, one LP",
    "max_sum_to_nmae_s": "Max-Sum, NMAE stop",
    "max_sum_s": "Max-Sum, early stop",
    "hungarian_s": "Hungarian",
}


def write_figures(directory: Path, points: list[Point], times: Times) -> None:
    _summed_sinr(points).savefig(directory / "sum_sinr.png")
    _convergence(points).savefig(directory / "convergence.png")
    _solver_times(times).savefig(directory / "solver_times.png")


def _grid(title: str) -> tuple[Figure, np.ndarray]:
    """Two rows of axes, and a column for each reading of the path loss."""
    figure = Figure(figsize=(8.5, 6), layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(2, len(OTHER_CELL_EXPONENTS), sharex="col", sharey="row", squeeze=False)
    for axes, exponent in zip(grid[0], OTHER_CELL_EXPONENTS, strict=True):
        axes.set_title(f"Exponent {exponent:g} to other cells", fontsize="medium")
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    return figure, grid


def _summed_sinr(points: list[Point]) -> Figure:
    figure, grid = _grid("Sum of the tags' average SINR, mean over layouts")
    for row, (basis, sums) in zip(grid, BASES.items(), strict=True):
        row[0].set_ylabel(f"Judged on {basis} (dB)")
        for axes, exponent in zip(row, OTHER_CELL_EXPONENTS, strict=True):
            ours = [point for point in points if point.scene.other_cell_exponent == exponent]
            for detector, colour in _COLOURS.items():
                by_power = [
                    [sums(p) for p in ours if (p.detector, p.power_dbm) == (detector, power)]
                    for power in POWERS_DBM
                ]
                for method, (name, style) in _METHODS.items():
                    linear = np.array([[s[method] for s in layouts] for layouts in by_power])
                    label = f"{detector.upper()}, {name}"
                    level = decibels(linear).mean(axis=1)
                    axes.plot(POWERS_DBM, level, style, color=colour, mfc="none", label=label)
    for axes in grid[1]:
        axes.set_xlabel("Transmit power a core (dBm)")
    grid[0, 0].legend(fontsize="small")
    return figure


def _convergence(points: list[Point]) -> Figure:
    layout = points[0].scene.layout
    figure, grid = _grid(f"Algorithm 1 on layout {layout} at {CLAIM_POWER_DBM} dBm")
    for point in points:
        if (point.scene.layout, point.power_dbm) != (layout, CLAIM_POWER_DBM):
            continue
        upper, lower = grid[:, OTHER_CELL_EXPONENTS.index(point.scene.other_cell_exponent)]
        for core, style in _CORES.items():
            trace = point.traces[core - 1]
            iteration = np.arange(1, len(trace.nmae) + 1)
            look = {"color": _COLOURS[point.detector], "markersize": 3}
            label = f"{point.detector.upper()}, core {core}"
            upper.plot(iteration, trace.misplaced, style, label=label, **look)
            lower.semilogy(iteration, trace.nmae, style, **look)
    for axes in grid[1]:
        axes.axhline(MaxSum().tolerance, color="grey", linestyle=":")
        axes.set_xlabel("Iteration")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    grid[0, 0].yaxis.set_major_locator(MaxNLocator(integer=True))
    grid[0, 0].set_ylabel("Tags off their optimal subchannel")
    grid[1, 0].set_ylabel("NMAE (dotted: the stop)")
    grid[0, 0].legend(fontsize="small")
    return figure


def _solver_times(times: Times) -> Figure:
    figure = Figure(figsize=(6.5, 2.6), layout="constrained")
    axes = figure.subplots()
    mean_ms = [1e3 * np.mean([getattr(t, field) for t in times.values()]) for field in _SOLVERS]
    axes.bar_label(axes.barh(list(_SOLVERS.values()), mean_ms, color=_COLOURS["zf"]), fmt=" %.2f")
    axes.margins(x=0.12)
    axes.set_xlabel("Mean time to allocate the whole network (ms)")
    return figure
