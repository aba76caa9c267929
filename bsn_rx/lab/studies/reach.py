"""How far a B210-like reader hears tags, against its isolation and the symbol period."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from bsn_rx.lab import sweep
from bsn_rx.lab.sim.layout import CORE_HEIGHT_M, DEFAULT_LINK
from bsn_rx.lab.sites import load_site
from bsn_rx.lab.studies.tables import markdown, total
from bsn_rx.model.site.model import Site

ISOLATIONS_DB = (20, 30, 40, 50, 60)
SYMBOLS_S = (1e-4, 4e-4, 1e-3)
# Six steps find the range to within 7%.
_SEARCHED_M, _STEPS = (1.5, 96.0), 6
_ENOUGH = 0.9
# The same at every symbol period, so that the tags meet the same phase noise.
_SUBCARRIERS_HZ = (80e3, 120e3, 160e3, 200e3)
_FRONT_END = {
    "sample_rate_hz": 1e6,
    "bits": 12,
    "noise_figure_db": 8,
    "pll_dbc_per_hz": -100,
    "pll_bandwidth_hz": 100e3,
    "iq_gain_db": 0.1,
    "iq_phase_deg": 1,
    "random_payloads": True,
}


def ring(isolation_db: float, symbol_s: float, distance_m: float, seed: int) -> Site:
    """One core with two antennas, and a tag on each subchannel, all equally far from it."""
    cycles = [round(hertz * symbol_s) for hertz in _SUBCARRIERS_HZ]
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(cycles))
    points = distance_m * np.exp(1j * angles)
    tags = [
        {"id": k + 1, "training": k, "subchannel": k, "position_m": (p.real, p.imag, CORE_HEIGHT_M)}
        for k, p in enumerate(points.tolist())
    ]
    link = DEFAULT_LINK.model_dump() | {"symbol_s": symbol_s, "subcarriers": cycles}
    return load_site(
        {
            "link": link,
            "cores": [{"id": 1, "antennas": 2, "position_m": (0, 0, CORE_HEIGHT_M)}],
            "tags": tags,
            "control": {"policy": "none"},
            "simulation": _FRONT_END | {"leakage_db": -isolation_db},
        }
    )


def reach(frames: int, isolation_db: float, symbol_s: float, seed: int) -> dict[str, float]:
    """The distance at which delivery falls short, by bisection on a logarithmic scale."""
    (near_m, far_m), wrong = _SEARCHED_M, 0.0
    for _ in range(_STEPS):
        distance_m = (near_m * far_m) ** 0.5
        site = ring(isolation_db, symbol_s, distance_m, seed)
        score = sweep.delivery(site, frames, seed=seed)
        near_m, far_m = (
            (distance_m, far_m) if score["delivery"] >= _ENOUGH else (near_m, distance_m)
        )
        wrong += score["wrong"]
    return {"range_m": near_m, "wrong": wrong}


def main(layouts: int, frames: int, executor: Executor | None = None) -> None:
    grid = {"isolation_db": ISOLATIONS_DB, "symbol_s": SYMBOLS_S}
    rows = sweep.sweep(partial(reach, frames), grid, range(layouts), executor)
    ranges_m = np.reshape([row["range_m"] for row in rows], (len(ISOLATIONS_DB), -1, layouts))
    lines = [
        [f"{db} dB", *(f"{metres:.0f} m" for metres in line)]
        for db, line in zip(ISOLATIONS_DB, ranges_m.mean(axis=2), strict=True)
    ]
    print(markdown(["Isolation", *(f"T = {each * 1e6:g} µs" for each in SYMBOLS_S)], lines))
    print(f"\nWrong or repeated readings: {total(rows, 'wrong'):.0f}")
