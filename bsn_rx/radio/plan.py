"""Who does what on a live site. Every process works out the same from the site file."""

import math
from dataclasses import dataclass

from bsn_rx.model.errors import InputError
from bsn_rx.model.site.model import Core, Site
from bsn_rx.model.site.radio import OWN_SOURCES, Radio
from bsn_rx.radio.device import Request


@dataclass(frozen=True)
class Plan:
    site: Site
    radios: dict[int, Radio]  # by core id
    transmitters: tuple[int, ...]  # core ids, in the order in which they lead when steered
    steered: bool

    @property
    def keyed(self) -> bool:
        """The site's own carrier makes the frames, and so can carry commands."""
        return bool(self.transmitters) and self.site.link.timing == "frames"

    @property
    def on_one_grid(self) -> bool:
        """Several cores key their carriers together only because they started at known times."""
        return self.keyed and len(self.transmitters) > 1 and not self.steered

    @property
    def radio_time(self) -> bool:
        """Frames are timed by the radios, which all count one pulse per second, not by hosts."""
        return all(radio.shares_reference for radio in self.radios.values())

    @property
    def lead_slots(self) -> int:
        """A bound on the way from a frame heard, through a command, to the air."""
        buffer_s = max((self.radios[id].transmit_buffer_s for id in self.transmitters), default=0)
        # A slot each to finish hearing a frame and to finish making one, and one to spare.
        return math.ceil((buffer_s + self.site.network.delay_s) / self.site.link.slot_s) + 3

    def request(self, core: Core) -> Request:
        radio = self.radios[core.id]
        # Idle channels are there to match several receive channels, and a B210 refuses 1 with 2.
        channels = core.transmit_antennas + radio.idle_transmit_channels * (core.antennas != 1)
        transmits = core.id in self.transmitters
        return Request(radio, self.site.link.carrier_hz, core.antennas, channels * transmits)


def plan_site(site: Site) -> Plan:
    """Raises InputError for a site that cannot work on radios."""
    radios = {core.id: _radio_of(core, site) for core in site.cores}
    lit = [
        core
        for core in site.cores
        if core.transmit_antennas and radios[core.id].transmit_gain_db is not None
    ]
    steered = len(lit) > 1 and not all(radios[core.id].shares_reference for core in lit)
    if steered and site.link.timing == "free":
        steered = False
        _check_one_frequency(lit, radios)
    if steered:
        _check_steering(lit)
    # A core that cannot listen cannot follow, so it must lead.
    lit.sort(key=lambda core: core.antennas > 0)
    return Plan(site, radios, tuple(core.id for core in lit), steered)


def named_cores(site: Site, ids: list[int]) -> tuple[Core, ...]:
    known = [core.id for core in site.cores]
    if unknown := set(ids) - set(known):
        raise InputError(
            f"the site has no core {min(unknown)}: name one of {', '.join(map(str, known))}"
        )
    return tuple(core for core in site.cores if core.id in ids)


def _radio_of(core: Core, site: Site) -> Radio:
    radio = core.radio
    if radio is None:
        raise InputError(
            f"core {core.id} has no radio: put a `[cores.radio]` table after its `[[cores]]` "
            "entry (hardware/radios/ has one for each common radio)"
        )
    if not core.antennas and radio.transmit_gain_db is None:
        raise InputError(f"core {core.id} only transmits, so it needs `transmit_gain_db`")
    if not core.transmit_antennas and radio.transmit_gain_db is not None:
        raise InputError(
            f"core {core.id} has `transmit_gain_db` but `transmit_antennas` = 0: remove one of them"
        )
    try:
        site.link.check_rate(radio.sample_rate_hz)
    except InputError as error:
        raise InputError(f"core {core.id}: {error}") from None
    top_hz = (max(site.link.subcarriers) + 0.5) / site.link.symbol_s
    if top_hz + abs(radio.baseband_offset_hz) > radio.sample_rate_hz / 2 * (1 + 1e-9):
        raise InputError(
            f"core {core.id}: `lo_offset_hz` moves the top subcarrier out of the sampled band: "
            "lower it, or raise `sample_rate_hz`"
        )
    return radio


def _check_one_frequency(lit: list[Core], radios: dict[int, Radio]) -> None:
    """Steering needs the frames, and one rotation cannot remove two carriers."""
    if adrift := [core.id for core in lit if radios[core.id].clock_source in OWN_SOURCES]:
        raise InputError(
            f"cores {', '.join(str(core.id) for core in lit)} transmit, and core {adrift[0]} runs "
            'on its own clock, but with `timing = "free"` carriers cannot be steered onto one '
            "another: give them all one 10 MHz reference and set `clock_source`, or keep "
            "`transmit_gain_db` on one core only"
        )


def _check_steering(lit: list[Core]) -> None:
    deaf = [core.id for core in lit if not core.antennas]
    if len(deaf) > 1:
        raise InputError(
            f"cores {deaf[0]} and {deaf[1]} cannot hear each other's carriers: give them receive "
            "antennas, or use USRPs that share `clock_source` and `time_source`"
        )
