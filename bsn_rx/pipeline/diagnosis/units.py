"""Quantities as they are written for people."""

from collections.abc import Sequence

from bsn_rx.model import decibels as levels


def hertz(value: float) -> str:
    for unit, size in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(value) >= size:
            return f"{value / size:.{4 if unit == 'kHz' else 7}g} {unit}"
    return f"{round(value)} Hz"


def seconds(value: float) -> str:
    unit, size = ("s", 1) if value >= 1 else ("ms", 1e-3) if value >= 1e-3 else ("µs", 1e-6)
    return f"{value / size:.4g} {unit}"


def decibels(power: float) -> float:
    return round(float(levels.decibels(power, floor_db=-1000)), 1) + 0.0


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%" if abs(share) >= 1e-3 else f"{1e6 * share:.0f} ppm"


def listing(items: Sequence[str], most: int = 8) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
