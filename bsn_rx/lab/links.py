"""Chooses the link for a new site."""

import math
from dataclasses import dataclass, replace

from pydantic import ValidationError

from bsn_rx.lab.firmware import avr
from bsn_rx.lab.sim.layout import DEFAULT_LINK
from bsn_rx.lab.spacing import spaced_subcarriers
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import MAX_SUBCHANNELS, Link

# Beyond this, a cell whose tags answer every frame gets more subcarriers than the paper's eight.
_TAGS_PER_SUBCHANNEL = 4
# The top subcarrier, in cycles per symbol for each subchannel wanted. Eight then fit in 1 MS/s.
_BAND_PER_SUBCHANNEL = 6
_FREE_INTERVAL_S = 1.0
_COIN_CELL_INTERVAL_S = 10.0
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
    avr: bool = False  # the link must suit the coin-cell tag


def choose_link(tags_per_core: int, wishes: LinkWishes) -> Link:
    if wishes.avr:
        wishes = _for_avr(wishes)
    if wishes.packet != "bsn":
        return _gen2_link(wishes)
    if wishes.gen2_link_hz is not None:
        raise InputError("--gen2-khz needs a Gen2 packet format, such as --packet gen2-miller2")
    link = _changed(clock_ppm=wishes.clock_ppm, timing=wishes.timing, interval_s=wishes.interval_s)
    if link.timing == "free" and link.interval_s is None:
        link = link.model_copy(update={"interval_s": _FREE_INTERVAL_S})
    # Tags that sleep may share places without limit.
    always_on = 0 if link.interval_s else tags_per_core
    usual = max(math.ceil(always_on / _TAGS_PER_SUBCHANNEL), DEFAULT_LINK.subchannels)
    wanted = wishes.subchannels or min(usual, MAX_SUBCHANNELS)
    top = _BAND_PER_SUBCHANNEL * max(wanted, DEFAULT_LINK.subchannels)
    if wishes.avr:
        link = avr.nearest_link(link, wanted, avr.RC_HZ)
    else:
        spaced = spaced_subcarriers(wanted, link.clock_ppm, range(2, top + 1))
        link = link.model_copy(update={"subcarriers": spaced})
    shortest_s = avr.shortest_interval_s(link) if wishes.avr else link.slot_s
    if link.interval_s and link.interval_s < shortest_s:
        raise InputError(
            f"packets cannot come that often: give --interval {shortest_s:.3g} or more"
        )
    room = f"clocks within ±{link.clock_ppm / 1e4:g}% leave room for {link.subchannels} subchannels"
    if wishes.subchannels and link.subchannels < wanted:
        raise InputError(f"{room}, not {wanted}: lower --subchannels or --clock-ppm")
    places = link.subchannels * link.training_length
    if link.subchannels < wanted and always_on > places:
        raise InputError(
            f"{room}, and these hold at most {places} tags a cell, not {always_on}: lower "
            "--clock-ppm, add --cores, or let the tags share places with --interval"
        )
    return link


def _for_avr(wishes: LinkWishes) -> LinkWishes:
    if wishes.packet != "bsn" or wishes.timing == "frames":
        raise InputError(
            "the AVR tag sends our own packets and has no receiver: leave out --packet and --timing"
        )
    clock_ppm = avr.TRIMMED_PPM if wishes.clock_ppm is None else wishes.clock_ppm
    interval_s = _COIN_CELL_INTERVAL_S if wishes.interval_s is None else wishes.interval_s
    return replace(wishes, timing="free", clock_ppm=clock_ppm, interval_s=interval_s)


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
