"""The coin-cell tag: what its timers can make, its configuration header and its trim.

A 16-bit timer counts half periods of the subcarrier, and an 8-bit one counts symbols, both in
whole cycles of the one clock.
"""

import math
import re

from bsn_rx.lab.spacing import spaced_subcarriers
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import Link
from bsn_rx.model.site.model import Tag

RC_HZ = 8_000_000
_FASTEST_HZ = 20_000_000
# The internal oscillator, from the factory and once trimmed at one voltage and temperature.
FACTORY_PPM, TRIMMED_PPM = 100_000, 10_000
# One step of OSCCAL near 8 MHz. Chips differ, so a trim is measured again after it is set.
TRIM_STEP = 0.005
MOST_TRIM = 63
WATCHDOG_STEP_S = 0.016
# Fewer would leave the interval hardly random.
_FEWEST_SLEEP_STEPS = 4
_LONGEST_INTERVAL_S = 1e7
# The prescalers that both chips have.
_CYCLES_PER_TICK = (1, 8, 64, 256, 1024)
# The processor needs about 100 cycles for each symbol.
_SHORTEST_SYMBOL_CYCLES = 256
_HALF_PERIOD_CYCLES = range(2, (1 << 15) + 1)
# Suggested subcarriers fit in 1 MS/s.
_TOP_HZ = 430e3
_HEADER = """\
/* Written by `bsn tag config`: change the site file and run that again. */
#define BSN_CPU_HZ {hz}
#define BSN_PAYLOAD_BYTES {link.payload_bytes}
#define BSN_CONFIG ((struct bsn_config){{ \\
    .id = {tag.id}, \\
    .training = {tag.training}, \\
    .training_length = {link.training_length}, \\
    .payload_bytes = BSN_PAYLOAD_BYTES, \\
    .half_period_cycles = {half_period}, /* subchannel {tag.subchannel}, {khz:.6g} kHz */ \\
    .symbol_ticks = {ticks}, /* {symbol_us:.6g} us */ \\
    .cycles_per_tick = {per_tick}, \\
    .mean_sleep_steps = {sleep_steps}, /* a packet every {interval_s:g} s */ \\
    .trim = {trim}, \\
}})
"""


def header(link: Link, tag: Tag, interval_s: float | None, hz: int, trim: int) -> str:
    """bsn_config.h for a tag that has its training row and subchannel."""
    if link.timing != "free" or link.packet != "bsn":
        raise InputError(
            'the AVR tag has no receiver, so it needs `timing = "free"` and our own packets: '
            "`bsn init --avr` writes such a site"
        )
    if hz > _FASTEST_HZ:
        raise InputError("these chips run at 20 MHz at most: correct --mhz")
    _check_timers(link, hz)
    shortest_s = shortest_interval_s(link)
    if interval_s is None or not shortest_s <= interval_s <= _LONGEST_INTERVAL_S:
        raise InputError(
            f"tag {tag.id} needs an `interval_s` from {shortest_s:g} to {_LONGEST_INTERVAL_S:g}, "
            "in [link] or in its own table"
        )
    assert tag.subchannel is not None
    cycles, subcarrier = round(link.symbol_s * hz), link.subcarriers[tag.subchannel]
    per_tick = _symbols()[cycles]
    return _HEADER.format(
        hz=hz,
        link=link,
        tag=tag,
        half_period=cycles // (2 * subcarrier),
        khz=subcarrier / link.symbol_s / 1e3,
        ticks=cycles // per_tick,
        symbol_us=link.symbol_s * 1e6,
        per_tick=per_tick,
        sleep_steps=round((interval_s - _packet_s(link)) / WATCHDOG_STEP_S),
        interval_s=interval_s,
        trim=trim,
    )


def trim_in(text: str, tag: int) -> int | None:
    """The trim that a header holds for this tag: 0 if it is another tag's, None if no header."""
    found = re.search(r"bsn_config\b.*\.id = (\d+),.*\.trim = (-?\d+),", text, re.DOTALL)
    if not found:
        return None
    return int(found[2]) if int(found[1]) == tag else 0


def better_trim(trim: int, clock_ppm: float) -> int:
    """For a chip whose clock is this fast with the trim that it has."""
    return trim - round(clock_ppm * 1e-6 / TRIM_STEP)


def shortest_interval_s(link: Link) -> float:
    return math.ceil(100 * (_packet_s(link) + _FEWEST_SLEEP_STEPS * WATCHDOG_STEP_S)) / 100


def nearest_link(link: Link, subchannels: int, hz: int) -> Link:
    """A link that the timers can make, with as many of the subchannels as they allow.

    Its symbol is up to twice as long, and no longer than that takes.
    """
    symbols = sorted(_symbols())
    wished = min(max(round(link.symbol_s * hz), symbols[0]), symbols[-1] // 2)
    plans = {}
    for cycles in (cycles for cycles in symbols if wished <= cycles <= 2 * wished):
        top = min(int(_TOP_HZ * cycles / hz), 6 * max(subchannels, 8))
        choices = [count for count in range(2, top + 1) if _divides(count, cycles)]
        plans[cycles] = spaced_subcarriers(subchannels, link.clock_ppm, choices)
    cycles = max(plans, key=lambda cycles: len(plans[cycles]))
    return link.model_copy(update={"symbol_s": cycles / hz, "subcarriers": plans[cycles]})


def _check_timers(link: Link, hz: int) -> None:
    """Every subchannel must be possible, as an allocation may move the tag to any of them."""
    exact = link.symbol_s * hz
    cycles = round(exact)
    missed = [count for count in link.subcarriers if not _divides(count, cycles)]
    if abs(exact - cycles) > 1e-6 * exact or cycles not in _symbols():
        fault = f"its timer cannot count a symbol of {exact:g} cycles"
    elif missed:
        fault = f"a symbol of {cycles} cycles has no whole half period for subcarriers {missed}"
    else:
        return
    nearest = nearest_link(link, link.subchannels, hz)
    fewer = nearest.subchannels < link.subchannels
    raise InputError(
        f"an AVR at {hz / 1e6:g} MHz cannot make this link: {fault}. It can make "
        f"`symbol_s = {nearest.symbol_s}` with `subcarriers = {list(nearest.subcarriers)}`"
        + (f", if every `subchannel` is below {nearest.subchannels}" if fewer else "")
    )


def _symbols() -> dict[int, int]:
    """Each length of symbol that the 8-bit timer can count, in cycles, with its prescaler."""
    return {
        ticks * per_tick: per_tick
        for per_tick in reversed(_CYCLES_PER_TICK)
        for ticks in range(1, 257)
        if ticks * per_tick >= _SHORTEST_SYMBOL_CYCLES
    }


def _divides(subcarrier: int, symbol_cycles: int) -> bool:
    half_period, rest = divmod(symbol_cycles, 2 * subcarrier)
    return rest == 0 and half_period in _HALF_PERIOD_CYCLES


def _packet_s(link: Link) -> float:
    return link.packet_symbols * link.symbol_s
