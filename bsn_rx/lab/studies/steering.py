"""Three cores on their own oscillators, against the same cores on a shared reference."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from bsn_rx.lab.score import Score
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.grid import Grid
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.lab.sim.steered import SteeredCarriers
from bsn_rx.lab.sim.truth import Slot
from bsn_rx.lab.simulate import simulate
from bsn_rx.lab.studies.tables import markdown, where
from bsn_rx.lab.sweep import sweep
from bsn_rx.model.link import GAP_SYMBOLS
from bsn_rx.model.site.simulation import Simulation

# Left out of every run alike, while the followers join.
_SETTLING_FRAMES = 10


@dataclass(frozen=True, slots=True)
class Outcome:
    """After the settling frames. The spreads are the widest between any two cores, on the air."""

    delivered: float  # of one packet from every tag in every frame
    wrong: int
    frequency_spread_hz: float
    gap_spread_s: float
    all_on_s: float  # from switching on until every core transmits


def cases(seed: int) -> dict[str, Simulation]:
    """The outer two oscillators are 1 ppm apart. Unsteered cores are at least given one timing."""
    rng = np.random.default_rng(seed)
    ppm = tuple(rng.permutation([-0.5, 0.5, rng.uniform(-0.5, 0.5)]).tolist())
    return {
        "shared reference": Simulation(),
        "steered": Simulation(oscillator_ppm=ppm),
        "not steered, gaps aligned": Simulation(oscillator_ppm=ppm, start_s=(0, 0, 0), steer=False),
    }


def measure(simulation: Simulation, frames: int, seed: int) -> Outcome:
    """The closed loop, with the default detector and policy."""
    site = paper_site(3, 20, seed, simulation=simulation)
    air, score = Air(site, seed), Score(site.link)
    spreads, dark_slots = [(0.0, 0.0)], [0]

    def watch(slot: Slot) -> None:
        score.on_slot(slot)
        if isinstance(air.carriers, SteeredCarriers):
            waves = air.carriers.waves(
                Grid.of_slot(slot.slot, site.link.slot_s, air.sample_rate_hz)
            )
            if abs(waves).mean(1).min() < 0.5:
                dark_slots.append(slot.slot + 1)
            elif slot.truth and slot.truth.frame >= _SETTLING_FRAMES:
                spreads.append(_spreads(waves, site.link.symbol_s, air.sample_rate_hz))

    simulate(air, _SETTLING_FRAMES + frames, [score], flowgraphs=False, on_slot=watch)
    delivered = sum(list(score.delivered.values())[_SETTLING_FRAMES:]) / frames / len(site.tags)
    hertz, seconds = np.max(spreads, axis=0)
    return Outcome(delivered, score.wrong, hertz, seconds, dark_slots[-1] * site.link.slot_s)


def _spreads(waves: np.ndarray, symbol_s: float, rate_hz: float) -> tuple[float, float]:
    symbol = round(symbol_s * rate_hz)
    lit_s = abs(waves[:, (GAP_SYMBOLS - 1) * symbol : (GAP_SYMBOLS + 1) * symbol]).sum(1) / rate_hz
    phases = np.unwrap(np.angle(waves[:, 2 * GAP_SYMBOLS * symbol : -2 * GAP_SYMBOLS * symbol]))
    hertz = (phases[:, -1] - phases[:, 0]) / (2 * np.pi) * rate_hz / (phases.shape[1] - 1)
    return float(np.ptp(hertz)), float(np.ptp(lit_s))


def _measure_case(frames: int, case: str, seed: int) -> dict[str, Outcome]:
    return {"outcome": measure(cases(seed)[case], frames, seed)}


def main(layouts: int, frames: int, executor: Executor | None = None) -> None:
    table = sweep(partial(_measure_case, frames), {"case": cases(0)}, range(layouts), executor)
    outcomes = {case: [row["outcome"] for row in where(table, case=case)] for case in cases(0)}
    header = ["Cores", "Delivered", "Worst layout", "Carriers apart", "Gaps apart", "All on after"]
    rows = [
        [
            name,
            f"{np.mean([run.delivered for run in runs]):.2%}",
            f"{min(run.delivered for run in runs):.2%}",
            f"{max(run.frequency_spread_hz for run in runs):.3f} Hz",
            f"{max(run.gap_spread_s for run in runs) * 1e6:.2f} µs",
            f"{max(run.all_on_s for run in runs):.2f} s",
            str(sum(run.wrong for run in runs)),
        ]
        for name, runs in outcomes.items()
    ]
    print(markdown([*header, "Wrong or repeated"], rows))
