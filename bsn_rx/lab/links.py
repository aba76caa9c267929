"""Chooses the link for a new site."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import ValidationError

from bsn_rx.lab.sim.layout import DEFAULT_LINK
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import CRYSTAL_PPM, MAX_SUBCHANNELS, Link

# Cycles per symbol between two signals. At 2, the main lobes of their spectra just touch.
CLEARANCE = 2
# Beyond this, a cell whose tags answer every frame gets more subcarriers than the paper's eight.
_TAGS_PER_SUBCHANNEL = 4
# The top subcarrier, in cycles per symbol for each subchannel wanted. Eight then fit in 1 MS/s.
_BAND_PER_SUBCHANNEL = 6
_FREE_INTERVAL_S = 1.0
_GEN2_LINK_HZ = 40e3


@dataclass(frozen=True)
class LinkWishes:
    """What the user asked for. None leaves the choice open."""

    clock_ppm: float | None = None
    timing: str | None = None
    interval_s: float | None = None
    subchannels: int | None = None
    packet: str = "bsn"
    gen2_link_hz: float | None = None


def choose_link(tags_per_core: int, wishes: LinkWishes) -> Link:
    if wishes.packet != "bsn":
        return _gen2_link(wishes)
    if wishes.gen2_link_hz is not None:
        raise InputError("--gen2-khz needs a Gen2 packet format, such as --packet gen2-miller2")
    link = _changed(
        clock_ppm=wishes.clock_ppm,
        timing=wishes.timing,
        interval_s=wishes.interval_s,
    )
    if link.timing == "free" and link.interval_s is None:
        link = link.model_copy(update={"interval_s": _FREE_INTERVAL_S})
    if link.interval_s and link.interval_s < link.slot_s:
        raise InputError(
            f"a packet and its margins take {link.slot_s:.3g} s: give a longer --interval"
        )
    # Tags that sleep may share places without limit.
    always_on = 0 if link.interval_s else tags_per_core
    usual = max(math.ceil(always_on / _TAGS_PER_SUBCHANNEL), DEFAULT_LINK.subchannels)
    wanted = wishes.subchannels or min(usual, MAX_SUBCHANNELS)
    top = _BAND_PER_SUBCHANNEL * max(wanted, DEFAULT_LINK.subchannels)
    subcarriers = spaced_subcarriers(wanted, link.clock_ppm, range(2, top + 1))
    room = f"clocks within ±{link.clock_ppm / 1e4:g}% leave room for {len(subcarriers)} subchannels"
    if wishes.subchannels and len(subcarriers) < wanted:
        raise InputError(f"{room}, not {wanted}: lower --subchannels or --clock-ppm")
    places = len(subcarriers) * link.training_length
    if len(subcarriers) < wanted and always_on > places:
        raise InputError(
            f"{room}, and these hold at most {places} tags a cell, not {always_on}: lower "
            "--clock-ppm, add --cores, or let the tags share places with --interval"
        )
    return link.model_copy(update={"subcarriers": subcarriers})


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


def _gen2_link(wishes: LinkWishes) -> Link:
    if wishes.timing == "frames" or (wishes.subchannels or 1) > 1:
        raise InputError(
            "Gen2 tags answer their own reader on one subcarrier: leave out --timing and "
            "--subchannels"
        )
    cycles = int(wishes.packet[-1]) // 2
    link_hz = _GEN2_LINK_HZ if wishes.gen2_link_hz is None else wishes.gen2_link_hz
    if not 40e3 <= link_hz <= 640e3:
        raise InputError("a Gen2 link frequency is from 40 to 640 kHz: correct --gen2-khz")
    # Gen2 holds its slowest links to ±4%. Faster ones get the widest tolerance that we read.
    usual_ppm = 40_000 if link_hz < 107e3 else 100_000
    return _changed(
        carrier_hz=915e6,
        symbol_s=cycles / link_hz,
        subcarriers=(cycles,),
        training_length=1,
        payload_bytes=2,
        clock_ppm=usual_ppm if wishes.clock_ppm is None else wishes.clock_ppm,
        timing="free",
        interval_s=wishes.interval_s,
        packet=wishes.packet,
    )


def _changed(**changes: object) -> Link:
    given = {key: value for key, value in changes.items() if value is not None}
    try:
        return Link.model_validate(DEFAULT_LINK.model_dump() | given)
    except ValidationError as error:
        first = error.errors()[0]
        key = first["loc"][0]
        raise InputError(f"`{key}` cannot be {given[str(key)]}: {first['msg'].lower()}") from None
