"""The carriers of cores that each have their own oscillator, steered as they would be live."""

import numpy as np

from bsn_rx.dsp.steering.steering import Steering
from bsn_rx.lab.sim.envelope import EnvelopeDetectors
from bsn_rx.lab.sim.grid import Grid, phasor
from bsn_rx.lab.sim.sampled import SampledCarriers, per_core
from bsn_rx.lab.sim.streams import Purpose, Streams
from bsn_rx.model.decibels import amplitude_ratio
from bsn_rx.model.downlink import Message
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.link import GAP_SYMBOLS
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Chunk

# In loop delays; a core that starts alone needs about ten.
_PATIENCE = 100
# A detector on each transmitter tells when it sends a frame. It gets -30 dBm, in √W.
_MONITORED = 1e-3


class SteeredCarriers(SampledCarriers):
    """The first transmitter's clock is true time. `steerings` is by index into Site.cores."""

    def __init__(self, site: Site, sample_rate_hz: float, streams: Streams) -> None:
        self._site, self._rate_hz = site, sample_rate_hz
        self._senders = [index for index, core in enumerate(site.cores) if core.transmit_antennas]
        _check(site, self._senders)
        errors, lags_s = per_core(site, "oscillator_ppm") * 1e-6, per_core(site, "start_s")
        if not site.simulation.start_s:
            lags_s = streams.constant(Purpose.CARRIERS).uniform(0, site.link.slot_s, len(errors))
            lags_s[self._senders[0]] = 0
        errors -= errors[self._senders[0]]
        super().__init__(site, errors, sample_rate_hz * (1 + errors), lags_s)
        self._delay_slots = int(lags_s.max() / site.link.slot_s) + 2
        self.steerings: dict[int, Steering] = {}
        self._phases = np.zeros(len(errors), np.complex64)
        self._monitors = EnvelopeDetectors(len(errors), site.link.symbol_s, floor_dbm=-60)
        self._silent_slots = 0
        self._boot(0)

    def schedule(self, message: Message) -> bool:
        return sum(steering.schedule(message) for steering in self.steerings.values()) > 0

    def advance(self, slot: int, next_frame: Streams) -> bool:
        """Move on to `slot`, and tell whether any core ends a sync gap in it."""
        slot_s = self._site.link.slot_s
        self._boot(slot)
        for core in range(len(self._site.cores)):
            count, steering = self.wanted(core, (slot + 1) * slot_s), self.steerings.get(core)
            samples = steering.take(count) if steering else np.zeros(count, np.complex64)
            if count and steering and steering.state not in ("listening", "probing"):
                samples = self._with_shallow_gaps(core, samples)
            self.load(core, samples)
        grid = Grid.of_slot(slot, slot_s, self._rate_hz)
        syncs = self._monitors.hear(_MONITORED * self.weights, self.waves(grid), grid)
        has_frame = any(sync and sync.gap_symbols < GAP_SYMBOLS + 1 for sync in syncs)
        excused = has_frame or len(self.steerings) < len(self._senders)
        self._silent_slots = 0 if excused else self._silent_slots + 1
        if self._silent_slots > _PATIENCE * self._delay_slots:
            raise BsnError(
                "no core came on the air, as the first cannot hear its own carrier and gaps: "
                "in [simulation], raise `leakage_db` or `gap_depth_db`, or lower the noise"
            )
        return has_frame

    def hear(self, samples: list[np.ndarray]) -> None:
        hearing = [index for index, core in enumerate(self._site.cores) if core.antennas]
        for core, received in zip(hearing, samples, strict=True):
            if core in self.steerings and self._site.simulation.steer:
                self.steerings[core].hear(Chunk(received))

    def _boot(self, slot: int) -> None:
        """Starts and stops the transmitters. One that restarts has forgotten everything."""
        link, settings = self._site.link, self._site.simulation
        down = {out.core for out in settings.outages if out.covers(slot * link.slot_s)}
        for rank, index in enumerate(self._senders):
            core = self._site.cores[index]
            if core.id in down:
                self.steerings.pop(index, None)
            elif index not in self.steerings:
                antennas = core.antennas if settings.steer else 0
                self.steerings[index] = Steering(
                    link, self._rate_hz, antennas, rank, self._delay_slots, slot
                )

    def _with_shallow_gaps(self, core: int, samples: np.ndarray) -> np.ndarray:
        """What is left in a gap runs on from the carrier before it."""
        step = 2 * np.pi * self.steerings[core].frequency_hz / self._rate_hz
        turns = phasor(step * np.arange(1, len(samples) + 1))
        amplitude = abs(samples)
        lit = amplitude > 0.5
        held = np.concatenate([[self._phases[core]], (samples / turns)[lit] / amplitude[lit]])
        residue = held[np.cumsum(lit)] * turns
        self._phases[core] = residue[-1]
        floor = amplitude_ratio(-self._site.simulation.gap_depth_db)
        return samples + floor * (1 - amplitude) * residue


def _check(site: Site, senders: list[int]) -> None:
    settings = site.simulation
    deaf = [site.cores[index].id for index in senders[1:] if not site.cores[index].antennas]
    if settings.steer and deaf:
        raise InputError(
            f"core {deaf[0]} has no receive antennas, so it cannot follow another: list it first"
        )
    if settings.steer and settings.cfo_hz:
        raise InputError(
            "steering needs each core to transmit and receive on one oscillator: in [simulation], "
            "leave out `cfo_hz` or `oscillator_ppm`"
        )
    for outage in settings.outages:
        if outage.core not in [site.cores[index].id for index in senders]:
            raise InputError(
                f"[[simulation.outages]] names core {outage.core}: give a core that transmits"
            )
