"""The coin-cell tag's power, computed from emulated cycles and the currents in its manual."""

from dataclasses import dataclass

CELL_VOLTS = 3.0
CELL_AMPERE_HOURS = 0.2
SELF_DISCHARGE_PER_YEAR = 0.01
HOURS_PER_YEAR = 8766
# What simavr may leave out of each wake-up: the oscillator's start and the interrupt's response.
CYCLES_PER_WAKE = 14
# Two timers, the RC oscillator, and driving the switch.
AWAKE_EXTRA_A = 0.184e-3 + 0.2e-3 + 0.05e-3
# Charged to every active cycle, though it runs for under a fifth of them.
CONVERTER_A = 0.3e-3
# The switch and the regulator.
ALWAYS_A = 1e-6 + 0.025e-6


@dataclass(frozen=True)
class Currents:
    active_a: float
    idle_a: float
    down_a: float


# ATmega328P at 3 V. The datasheet gives the first two at 4 MHz, and they are doubled for 8.
TYPICAL = Currents(2 * 1.7e-3, 2 * 0.3e-3, 4.2e-6)
HIGHEST = Currents(2 * 2.5e-3, 2 * 0.7e-3, 8e-6)


def cycles_per_packet(trace):
    """Active, and idle."""
    count = len(trace.packets)
    return (trace.active + CYCLES_PER_WAKE * trace.wakes) / count, trace.idle / count


def packet_joules(trace, currents=TYPICAL):
    active, idle = cycles_per_packet(trace)
    charge = active * (currents.active_a + CONVERTER_A) + idle * currents.idle_a
    return CELL_VOLTS * (charge + (active + idle) * AWAKE_EXTRA_A) / trace.hz


def mean_watts(trace, interval_s, currents=TYPICAL):
    return packet_joules(trace, currents) / interval_s + CELL_VOLTS * (currents.down_a + ALWAYS_A)


def cell_years(watts):
    used_per_year = watts / CELL_VOLTS * HOURS_PER_YEAR / CELL_AMPERE_HOURS
    return 1 / (used_per_year + SELF_DISCHARGE_PER_YEAR)


def table(trace):
    active, idle = cycles_per_packet(trace)
    lines = [
        f"A packet takes {active:,.0f} active and {idle:,.0f} idle cycles: "
        f"{packet_joules(trace) * 1e6:.0f} µJ, or {packet_joules(trace, HIGHEST) * 1e6:.0f} µJ at "
        "the highest currents.",
        "| Interval (s) | Mean power (µW) | CR2032 (years) | At highest currents (µW) | Years |",
        "|---|---|---|---|---|",
    ]
    for interval_s in (1, 10, 60, 600):
        watts = [mean_watts(trace, interval_s, currents) for currents in (TYPICAL, HIGHEST)]
        cells = [f"{each * 1e6:.1f} | {cell_years(each):.1f}" for each in watts]
        lines.append(f"| {interval_s} | {' | '.join(cells)} |")
    return "\n".join(lines)
