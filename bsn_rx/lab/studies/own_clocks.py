"""Delivery of tags on their own clocks: against the clocks' error, and against offered load."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

from bsn_rx.lab import sweep
from bsn_rx.lab.sites import example_site, vary
from bsn_rx.lab.studies.tables import markdown, share, total, where
from bsn_rx.model.site.model import Site

TOLERANCES_PPM = (50, 200, 1000, 5000, 10_000, 20_000, 50_000, 100_000)
LOADS = (1, 2, 4, 8, 16, 32, 64, 128)
_CLOCK_CASES: dict[str, dict[str, Any]] = {
    "1 tag, framed": {"tags_per_core": 1, "antennas": 1},
    "10 tags, framed": {"tags_per_core": 10, "antennas": 2},
    "10 tags, free": {"tags_per_core": 10, "antennas": 2, "timing": "free", "interval_s": 0.048},
    "10 tags, framed, site says crystals": {"tags_per_core": 10, "antennas": 2, "clock_ppm": 50},
}
_LOAD_CASES: dict[str, dict[str, Any]] = {
    "framed, crystals, 4 antennas": {},
    "framed, ±1%, 4 antennas": {"clock_ppm": 10_000},
    "free, ±1%, 4 antennas": {"clock_ppm": 10_000, "timing": "free"},
    "free, ±1%, 1 antenna": {"clock_ppm": 10_000, "timing": "free", "antennas": 1},
}
_SLEEPING_TAGS = 1000


def clock_site(case: str, value: float, seed: int) -> Site:
    """Clocks spread over ±`value` ppm, which the site states unless the case says otherwise."""
    keys: dict[str, Any] = {"clock_ppm": value, **_CLOCK_CASES[case]}
    site = example_site(seed=seed, **keys)
    return vary(site, {"control.policy": "none", "simulation.clock_error_ppm": value})


def loaded_site(case: str, value: float, seed: int) -> Site:
    """Sleeping tags with `value` packets in a frame or, under free timing, on the air at once."""
    link = example_site(1, 0, **_LOAD_CASES[case]).link
    span_s = link.slot_s if link.timing == "frames" else link.packet_symbols * link.symbol_s
    interval_s = _SLEEPING_TAGS * span_s / value
    site = example_site(1, _SLEEPING_TAGS, seed, interval_s=interval_s, **_LOAD_CASES[case])
    return vary(site, {"control.policy": "none"})


def against_clock(layouts: int, frames: int, plot: Path, executor: Executor | None = None) -> None:
    grid = {"case": list(_CLOCK_CASES), "value": TOLERANCES_PPM}
    _study(clock_site, grid, "Clocks within ± (ppm)", layouts, frames, plot, executor)


def against_load(layouts: int, frames: int, plot: Path, executor: Executor | None = None) -> None:
    grid = {"case": list(_LOAD_CASES), "value": LOADS}
    _study(loaded_site, grid, "Packets on the air at once", layouts, frames, plot, executor)


def _study(
    site: Callable[..., Site],
    grid: dict[str, Sequence],
    label: str,
    layouts: int,
    frames: int,
    plot: Path,
    executor: Executor | None,
) -> None:
    from matplotlib.figure import Figure

    rows = sweep.sweep(partial(sweep.delivery, site, frames), grid, range(layouts), executor)
    cases, values = grid.values()
    lines = [
        [
            f"{value:,}",
            *(f"{share(where(rows, case=case, value=value)):.1%}" for case in cases),
            str(total(where(rows, value=value), "wrong")),
        ]
        for value in values
    ]
    print(markdown([label, *cases, "wrong or repeated"], lines))
    figure = Figure((7, 3.8), layout="constrained")
    axes = figure.subplots()
    for case, style in zip(cases, ("o-", "s-", "^-", "d--"), strict=False):
        percent = [100 * share(where(rows, case=case, value=value)) for value in values]
        axes.semilogx(values, percent, style, label=case)
    axes.set(xlabel=label, ylabel="Packets delivered (%)", ylim=(-3, 103))
    axes.set_xticks(values, [f"{value:,}" for value in values], fontsize="small")
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    figure.savefig(plot, dpi=100, format="png")
