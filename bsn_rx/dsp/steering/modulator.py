"""The keyed carrier on a slot grid and at a frequency that can both be steered."""

import cmath
import math
from collections import deque
from dataclasses import replace

import numpy as np

from bsn_rx.dsp.steering import pilot
from bsn_rx.dsp.steering.timing import SlotGrid
from bsn_rx.model import keying
from bsn_rx.model.downlink import Message, slots_since
from bsn_rx.model.link import GAP_SYMBOLS, SPARE_SYMBOLS, Link

# A core that joins comes on this long before a slot: after the packets, in time to make a gap.
# Coming on about 4 T from the packets' end, the pilot or the gap would look like a sync gap.
_WARM_UP_SYMBOLS = 6
# No message is scheduled this long before its slot. One that seems so is for a slot number that
# has come round again, or that belonged to another leader's count.
_LONGEST_NOTICE_SLOTS = 4096


class Modulator:
    """Makes transmit samples a slot at a time, so changes take effect from the next slot.

    grid    the slots in transmit samples
    omega   the carrier in radians per sample
    made    samples made so far
    frames  the start of each recent sync gap, oldest first, for the caller to check and remove
    """

    def __init__(self, link: Link, grid: SlotGrid, rank: int) -> None:
        self._link, self._rank = link, rank
        self.grid, self.omega, self.leads = grid, 0.0, False
        self.made = 0
        self.frames: deque[float] = deque(maxlen=1024)
        self._slot: int | None = None  # the last one made; None while off
        self._keyer = keying.Keyer(link)
        self._messages: deque[tuple[int, Message]] = deque(maxlen=64)  # with `made` at the time
        self._gaps = np.zeros((0, 2))
        self._phase = self._hop = 0.0
        self._ready = np.zeros(0, np.complex64)

    @property
    def on(self) -> bool:
        return self._slot is not None

    @property
    def slot(self) -> int:
        return self.grid.slot_at(self.made - 1) if self._slot is None else self._slot

    def schedule(self, message: Message) -> bool:
        """While off, messages are kept in case the core comes on in time for them."""
        self._messages.append((self.made, message))
        return self.on and self._key(message)

    def switch_on(self) -> None:
        warm_up = _WARM_UP_SYMBOLS * self.grid.period / self._link.slot_symbols
        self._slot = self.grid.slot_at(self.made + warm_up + 1)
        self._keyer, self._gaps = keying.Keyer(self._link), np.zeros((0, 2))
        for made, message in self._messages:
            waited = (self.made - made) / self.grid.period
            if 0 < slots_since(message.slot, self._slot) < _LONGEST_NOTICE_SLOTS - waited:
                self._key(message)
        _, has_frame = self._keyer.take(self._slot)
        count = self._end_of(self._slot) - self.made
        lit = (np.arange(count) >= count - warm_up) & has_frame
        self.send(lit * self._carrier(count))

    def switch_off(self) -> None:
        coming = [each for each in self._messages if slots_since(each[1].slot, self.slot) > 0]
        self._messages = deque(coming, self._messages.maxlen)
        self._slot = None
        self.frames.clear()

    def send(self, samples: np.ndarray) -> None:
        self._ready = np.concatenate([self._ready, samples.astype(np.complex64)])
        self.made += len(samples)

    def take(self, count: int) -> np.ndarray:
        while (missing := count - len(self._ready)) > 0:
            if self._slot is None:
                self.send(np.zeros(missing))
            else:
                self._slot += 1
                self.send(self._make(self._slot))
        taken, self._ready = self._ready[:count], self._ready[count:]
        return taken

    def _key(self, message: Message) -> bool:
        slot = self.slot + slots_since(message.slot, self.slot)
        return self._keyer.schedule(replace(message, slot=slot))

    def _end_of(self, slot: int) -> int:
        return max(self.made, math.floor(self.grid.start_of(slot + 1) + 0.5))

    def _make(self, slot: int) -> np.ndarray:
        symbols = self._link.slot_symbols
        symbol, start = self.grid.period / symbols, self.grid.start_of(slot) - self.made
        count = self._end_of(slot) - self.made
        # The slot before may end inside this one's first sample.
        earlier = self._gaps[-1:] - symbols
        self._gaps, has_frame = self._keyer.take(slot)
        samples = self._carrier(count)
        if has_frame:
            self.frames.append(self.grid.start_of(slot))
        if has_frame and self.leads:
            begins = start + (symbols - SPARE_SYMBOLS) * symbol
            ends = min(begins + pilot.SYMBOLS * symbol, count)
            inside = np.arange(math.ceil(begins), math.ceil(ends))
            samples[inside] *= np.exp(1j * pilot.phase(slot, (inside - begins) / symbol))
        elif has_frame:
            # Moves the standing waves. The leader keeps its phase, for the others to measure.
            hop = np.random.default_rng([self._rank, abs(slot)]).uniform(0, 2 * np.pi)
            samples[round(GAP_SYMBOLS / 2 * symbol) :] *= cmath.exp(1j * (hop - self._hop))
            self._hop = hop
        edges = start + symbol * np.vstack([earlier, self._gaps])
        keyed = samples[: max(0, math.ceil(edges.max(initial=0)) + 1)]
        keyed *= keying.envelope(edges, len(keyed))
        return samples

    def _carrier(self, count: int) -> np.ndarray:
        """The next samples of the oscillator: a product of two short tones, as exp is slow."""
        side = math.isqrt(count) + 1
        coarse = np.exp(1j * (self._phase + self._hop + self.omega * side * np.arange(side)))
        fine = np.exp(1j * self.omega * np.arange(side))
        self._phase = (self._phase + self.omega * count) % (2 * np.pi)
        return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]
