"""One core's part in keeping a network on one carrier and one slot grid.

                 pilot heard                    own probe heard
    listening ─────────────────────> probing ───────────────────> following <──> holding
      ^   │      its turn to lead       ^  └────────────────────> leading           │
      │   └─────────────────────────────┘                                           │
      └──── own gap out of place (from any state that transmits), or no pilot ──────┘

Every wait that can end in leading grows with the core's rank, by more than it takes the others to
hear the result, so that only one core leads.
"""

import math
from typing import Literal

import numpy as np

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.dsp.steering import latency
from bsn_rx.dsp.steering.modulator import Modulator
from bsn_rx.dsp.steering.timing import History, SlotGrid
from bsn_rx.dsp.steering.tracker import Tracker
from bsn_rx.model.downlink import Message
from bsn_rx.model.errors import InputError
from bsn_rx.model.keying import LONGEST_MESSAGE_SYMBOLS
from bsn_rx.model.link import GAP_SYMBOLS, Link
from bsn_rx.model.streams import Chunk

State = Literal["listening", "probing", "following", "holding", "leading"]
LEAST_SAMPLES_PER_SYMBOL = 16
_PILOTS_TO_LOCK = 3
_BAD_GAPS_TO_STOP = 3


class Steering:
    """The transmit samples of one core, steered by what it receives.

    `rank` is its place among the site's transmitters. `delay_slots` bounds the time from `take`
    through the air to `hear`. `first_slot` numbers the first transmit sample's slot until the air
    says otherwise. A core without receive antennas cannot listen, and leads from the start.
    `offset_hz` is where a leader puts its carrier in the samples.
    """

    def __init__(
        self,
        link: Link,
        sample_rate_hz: float,
        antennas: int,
        rank: int,
        delay_slots: int,
        first_slot: int = 0,
        offset_hz: float = 0.0,
    ) -> None:
        self._symbol = link.symbol_s * sample_rate_hz
        if self._symbol < LEAST_SAMPLES_PER_SYMBOL - 1e-6:
            raise InputError(
                f"steering needs {LEAST_SAMPLES_PER_SYMBOL} samples a symbol: sample at "
                f"{LEAST_SAMPLES_PER_SYMBOL / link.symbol_s:g} Hz or more"
            )
        self._link, self._rate_hz, self._antennas, self._rank = link, sample_rate_hz, antennas, rank
        self._period = link.slot_s * sample_rate_hz
        self._delay_slots = delay_slots
        # No pilot goes out during a message.
        self._message_slots = math.ceil(LONGEST_MESSAGE_SYMBOLS / link.slot_symbols) + 1
        self._listen_slots = self._message_slots + _PILOTS_TO_LOCK
        self._turn_slots = self._listen_slots + 3 * delay_slots + 4
        self._modulator = Modulator(link, SlotGrid(first_slot, 0.0, self._period), rank)
        self._modulator.omega = 2 * math.pi * offset_hz / sample_rate_hz
        reach = max(4 * self._period, 10 * latency.PROBE_SYMBOLS * self._symbol)
        self._history = History(math.ceil(reach), antennas)
        self._front_end: FrontEnd | None = None
        self._tracker: Tracker | None = None
        self._probe: tuple[latency.Probe, int, float] | None = None  # sent at, given up at
        self._latency: float | None = None  # received index minus transmit index
        self._bad_gaps = 0
        self._may_lead = rank == 0
        self._heir = False
        self._waiting_since = 0
        if not antennas:
            self._start()

    @property
    def state(self) -> State:
        if not self._modulator.on:
            return "probing" if self._probe else "listening"
        if self._tracker is None:
            return "leading"
        return "holding" if self._tracker.misses > self._message_slots else "following"

    @property
    def slot(self) -> int:
        """The slot that transmit samples are being made for."""
        return self._modulator.slot

    @property
    def frequency_hz(self) -> float:
        """The correction applied to the carrier."""
        return self._modulator.omega * self._rate_hz / (2 * math.pi)

    def schedule(self, message: Message) -> bool:
        """Queue a message. False if its slots are gone or taken, or the core is not on the air."""
        return self._modulator.schedule(message)

    def take(self, count: int) -> np.ndarray:
        """The next transmit samples: complex64 [count], of amplitude 1 or less."""
        return self._modulator.take(count)

    def hear(self, chunk: Chunk) -> None:
        if chunk.lost_before:
            self._history.skip(chunk.lost_before)
            self._front_end = None
            self._waiting_since += chunk.lost_before
        size = int(self._period / 2)
        for first in range(0, len(chunk.samples), size):
            piece = chunk.samples[first : first + size]
            self._history.append(piece)
            if self._tracker:
                self._tracker.update(self._history)
            if self._modulator.on:
                self._keep_step()
            elif self._probe:
                self._await_probe(*self._probe)
            else:
                self._listen(piece)

    def _listen(self, piece: np.ndarray) -> None:
        now = self._history.end
        if now < self._waiting_since:
            return
        if self._front_end is None:
            start_s = (now - len(piece)) / self._rate_hz
            self._front_end = FrontEnd(self._link, 0, self._antennas, self._rate_hz, start_s)
        # The front end would log, a second time, samples that are not finite.
        for frame in self._front_end.push(Chunk(np.nan_to_num(piece, posinf=0, neginf=0))):
            if not self._heir:
                self._waiting_since = now  # whoever is on the air will lead
            if self._tracker is None or self._tracker.misses:
                start = frame.time_s * self._rate_hz - GAP_SYMBOLS * self._symbol
                omega = 2 * math.pi * frame.health.cfo_hz / self._rate_hz
                self._tracker = Tracker(self._link, SlotGrid(self.slot, start, self._period), omega)
        turns = (self._rank + 1) * self._turn_slots
        patience = self._listen_slots if self._heir else turns
        if self._tracker and self._tracker.fixes >= _PILOTS_TO_LOCK:
            self._modulator.omega = self._tracker.omega
            self._start()
        elif self._tracker and self._tracker.fixes and not self._tracker.misses:
            return
        elif self._may_lead and now - self._waiting_since > patience * self._period:
            self._tracker = None
            self._start()

    def _start(self) -> None:
        """Go on the air, as the leader if there is none to track; but first find the latency."""
        self._front_end, self._heir = None, False
        if self._latency is None and self._antennas:
            now = self._history.end
            probe = latency.Probe(self._symbol, self._modulator.omega, self._rank, now)
            wait = self._delay_slots * self._period + 3 * len(probe.samples)
            self._probe = probe, self._modulator.made, now + wait
            self._modulator.send(probe.samples)
            return
        self._may_lead, self._bad_gaps = True, 0
        self._modulator.leads = self._tracker is None
        self._steer()
        self._modulator.switch_on()

    def _await_probe(self, probe: latency.Probe, sent_at: int, deadline: float) -> None:
        heard_at = probe.find(self._history)
        if heard_at is not None:
            self._probe, self._latency = None, heard_at - sent_at
            self._start()
        elif probe.searched > deadline:
            self._stop()

    def _keep_step(self) -> None:
        self._check_gaps()
        if self._bad_gaps >= _BAD_GAPS_TO_STOP:
            self._latency = None
            self._stop()
        elif self._tracker and self._tracker.misses > (self._rank + 1) * self._turn_slots:
            # The leader may only have moved, so listen once more before taking its place.
            self._stop()
            self._heir = True
        else:
            self._steer()

    def _check_gaps(self) -> None:
        frames, history, symbol = self._modulator.frames, self._history, self._symbol
        while frames and self._latency is not None:
            time_zero = frames[0] + self._latency + GAP_SYMBOLS * symbol
            if time_zero + symbol > history.end:
                return
            frames.popleft()
            found = latency.gap_ends_at(history, time_zero, symbol, self._modulator.omega)
            if found is not None:
                self._bad_gaps = 0 if found else self._bad_gaps + 1

    def _steer(self) -> None:
        if self._tracker and self._latency is not None:
            self._modulator.grid = self._tracker.grid.shifted(-self._latency)
            self._modulator.omega = self._tracker.omega

    def _stop(self) -> None:
        # Samples already on their way must not pass for another core's.
        in_flight = self._delay_slots * self._period if self._modulator.on else 0
        self._waiting_since = self._history.end + round(in_flight)
        self._modulator.switch_off()
        self._tracker = self._probe = None
