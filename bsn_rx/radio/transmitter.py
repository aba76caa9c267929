"""A core's carrier, keyed or plain, made just in time."""

import cmath
import math
import threading
import time
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from bsn_rx.dsp.steering.modulator import Modulator
from bsn_rx.dsp.steering.steering import Steering
from bsn_rx.dsp.steering.timing import SlotGrid
from bsn_rx.model.downlink import Message
from bsn_rx.model.site.model import Core
from bsn_rx.model.streams import Chunk
from bsn_rx.radio.clock import Pacer
from bsn_rx.radio.plan import Plan

# Leaves the radio's interpolation filters room to overshoot at the edges of a gap.
AMPLITUDE = 0.7
# Zeros to end on: some radios keep sending the last sample or buffer that they were given.
_DARK_S = 0.05
# A bound on what a driver queues when nothing paces the samples but the radio itself.
_DRIVER_QUEUE_S = 1.0


class PlainCarrier:
    """Stands in for a `Modulator` where nothing is keyed. `omega` is in radians per sample."""

    slot = -1

    def __init__(self, omega: float) -> None:
        self._omega, self._phase = omega, 0.0
        self._tone = np.zeros(0, np.complex64)

    def schedule(self, message: Message) -> bool:
        return False

    def take(self, count: int) -> np.ndarray:
        if count > len(self._tone):
            self._tone = np.exp(1j * self._omega * np.arange(count)).astype(np.complex64)
        samples = self._tone[:count] * np.complex64(cmath.exp(1j * self._phase))
        self._phase = (self._phase + self._omega * count) % (2 * math.pi)
        return samples


class Transmitter:
    """Samples for each transmit channel. Any thread may call any method once it has begun.

    They are zeros until `switch_on`, and for good after `switch_off` or once `ending` is true.
    """

    def __init__(
        self, plan: Plan, core: Core, sample_rate_hz: float, ending: Callable[[], bool]
    ) -> None:
        self.channels = plan.request(core).transmit_channels
        self.late_commands = 0
        self.pacer: Pacer | None = None
        self.filled_at: float | None = None
        self.dark = threading.Event()  # the radio has been given its last carrier and then zeros
        self._plan, self._core, self._rate_hz = plan, core, sample_rate_hz
        self._radio, self._link = plan.radios[core.id], plan.site.link
        self._piece_s = self._radio.transmit_buffer_s / 4
        self.has_clock = core.antennas > 0 or self._radio.driver == "uhd"
        # With no clock and no frames, nothing shows how the radio drifts from the host.
        self._paced = self.has_clock or plan.keyed
        # The room to leave between this and the radio's block.
        self.queue_s = 2 * (self._radio.transmit_buffer_s + _DARK_S)
        # How long after `switch_off` the zeros have reached the air.
        self.drain_s = self.queue_s / 2 if self._paced else self.queue_s + _DRIVER_QUEUE_S
        self._lock, self._ending = threading.Lock(), ending
        self._sent, self._lit = 0, False
        self._dark_from: int | None = None
        self._steering: Steering | None = None
        self._modulators: list[Modulator | PlainCarrier] = []
        # Samples are heard from the start of the stream, which may come before the first is made.
        if plan.steered:
            rank, slot = plan.transmitters.index(core.id), int(time.time() / self._link.slot_s)
            offset_hz = self._radio.baseband_offset_hz
            self._steering = Steering(
                self._link, sample_rate_hz, core.antennas, rank, plan.lead_slots, slot, offset_hz
            )

    def begin(self, unix_s: float, wait_s: float, timed: bool) -> None:
        """The first sample will be on the air at `unix_s`, which is `wait_s` from now."""
        with self._lock:
            if self._steering is None:
                self._modulators = [
                    self._modulator(unix_s, antenna)
                    for antenna in range(self._core.transmit_antennas)
                ]
            self.pacer = Pacer(time.monotonic() + wait_s, self._radio.transmit_buffer_s, timed)

    @property
    def state(self) -> str:
        return "transmitting" if self._steering is None else self._steering.state

    @property
    def slot(self) -> int:
        """The slot being made, or -1 while off the air or unkeyed."""
        with self._lock:
            sources = self._sources()
            off = not sources or self.state in ("listening", "probing")
            return -1 if off else sources[0].slot

    def schedule(self, message: Message) -> None:
        with self._lock:
            accepted = [source.schedule(message) for source in self._sources()]
        self.late_commands += not all(accepted) and self.slot >= 0

    def hear(self, chunk: Chunk) -> None:
        if self._steering is not None:
            with self._lock:
                self._steering.hear(chunk)

    def switch_on(self) -> None:
        self._lit = True

    def switch_off(self) -> None:
        self._ending = lambda: True

    def fill(self, outputs: list[np.ndarray]) -> int:
        """Wait until more samples are due, write them, and return how many."""
        if self.pacer is None:
            self.begin(time.time(), 0.0, timed=False)
        assert self.pacer is not None
        stream_s = self._sent / self._rate_hz
        room_s = self._await_room(self.pacer, stream_s) if self._paced else self._piece_s
        count = min(math.ceil(room_s * self._rate_hz), *map(len, outputs))
        for output in outputs:
            output[:count] = 0
        if self._dark_from is None and self._ending():
            self._dark_from = self._sent
        if self._dark_from is None:
            with self._lock:
                waves = [source.take(count) for source in self._sources()]
            for antenna in range(self._core.transmit_antennas * self._lit):
                outputs[antenna][:count] = AMPLITUDE * waves[antenna % len(waves)]
        elif stream_s - self._dark_from / self._rate_hz > self.drain_s:
            self.dark.set()
        self._sent += count
        self.filled_at = time.monotonic()
        return count

    def _await_room(self, pacer: Pacer, stream_s: float) -> float:
        while (room_s := pacer.room_s(stream_s, time.monotonic())) < self._piece_s:
            time.sleep(min(self._piece_s - room_s, 0.1))
        return room_s

    def _sources(self) -> list[Steering] | list[Modulator | PlainCarrier]:
        return self._modulators if self._steering is None else [self._steering]

    def _modulator(self, unix_s: float, antenna: int) -> Modulator | PlainCarrier:
        """Slot s starts at the Unix time s * slot_s. Each antenna hops its phase differently."""
        omega = 2 * math.pi * self._radio.baseband_offset_hz / self._rate_hz
        if not self._plan.keyed:
            return PlainCarrier(omega)
        # A float resolves Unix time only to a quarter of a microsecond.
        slot, into = divmod(Fraction(unix_s), Fraction(self._link.slot_s))
        grid = SlotGrid(slot, -float(into) * self._rate_hz, self._link.slot_s * self._rate_hz)
        modulator = Modulator(self._link, grid, self._core.id << 3 | antenna)
        modulator.omega = omega
        modulator.switch_on()
        return modulator
