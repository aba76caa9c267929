"""Spaces subcarriers for a tolerance of the tags' clocks."""

from collections.abc import Sequence

from bsn_rx.model.link import CRYSTAL_PPM

# Cycles per symbol between two signals. At 2, the main lobes of their spectra just touch.
CLEARANCE = 2


def spaced_subcarriers(count: int, clock_ppm: float, choices: Sequence[int]) -> tuple[int, ...]:
    """The lowest `count` of the rising `choices` that keep clear, or else as many as do.

    With clocks at opposite ends of the tolerance, each subcarrier is `CLEARANCE` below the next,
    and the highest is as far below the third harmonic of the lowest.
    """
    tolerance = clock_ppm * 1e-6 if clock_ppm > CRYSTAL_PPM else 0.0

    def clear(low: int, high: int) -> bool:
        return high * (1 - tolerance) - low * (1 + tolerance) >= CLEARANCE - 1e-9

    best: list[int] = []
    for lowest in choices:
        plan = [lowest]
        for cycles in choices:
            if len(plan) < count and clear(plan[-1], cycles) and clear(cycles, 3 * lowest):
                plan.append(cycles)
        best = max(best, plan, key=len)
    return tuple(best)
