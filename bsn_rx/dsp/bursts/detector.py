"""Reads and cancels packets at all cores, the strongest first, until no more will come."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field, replace

import numpy as np

from bsn_rx.dsp.bursts.cancel import SIGNIFICANT, Canceller, Replica, fit, subtract
from bsn_rx.dsp.bursts.clock import Clock
from bsn_rx.dsp.bursts.demodulate import Acquired, Demodulator, Miss
from bsn_rx.dsp.bursts.lines import Line, LineFinder
from bsn_rx.dsp.bursts.paper import as_channel
from bsn_rx.dsp.bursts.stream import Stream, analytic
from bsn_rx.model.link import GUARD_SYMBOLS, LATEST_START_SYMBOLS, Link
from bsn_rx.model.packet import Packet
from bsn_rx.model.steps import FRAME_LEAD_SYMBOLS, steps_per_symbol

_MOST_ROUNDS = 12
_MOST_REBUILDS = 2
# Chance never explains this many times its usual share.
_CERTAIN = 20.0


@dataclass(eq=False, slots=True)
class Burst:
    """A packet that passed its check. Its times count steps as `Stream.origin` does."""

    core: int
    packet: Packet
    symbols: np.ndarray
    found: Acquired
    clock: Clock
    replica: Replica
    power: float  # of its line
    per_symbol: int  # steps
    gains: dict[int, np.ndarray] = field(default_factory=dict)  # [rows], by core that hears it
    heard_by: set[int] = field(default_factory=set)  # the cores where it fits beyond doubt
    rebuilds: int = 0
    _channels: dict[int, tuple[np.ndarray, complex]] = field(default_factory=dict)

    def channel(self, core: int) -> tuple[np.ndarray, complex]:
        """`as_channel` of a symbol's sum at that core: the paper's g·sqrt(T/2)."""
        if core not in self._channels:
            self._channels[core] = as_channel(self.gains[core] * np.float32(self.per_symbol))
        return self._channels[core]

    def add_gains(self, core: int, gains: np.ndarray) -> None:
        self.gains[core] = self.gains[core] + gains if core in self.gains else gains
        self._channels.pop(core, None)

    @property
    def nearest(self) -> int:
        """The core that hears it most strongly."""
        if len(self.gains) == 1:
            return self.core
        return max(self.gains, key=lambda core: np.linalg.norm(self.gains[core]))


class BurstDetector:
    """Cores are numbered from 0, and their steps are taken to be simultaneous.

    Where they are not, one core's packets do not fit at another, and each core reads alone.
    """

    def __init__(self, link: Link) -> None:
        self.streams: dict[int, Stream] = {}
        self.bursts: list[Burst] = []  # all that reach into the streams
        self._link, self._format = link, link.format
        self._finder, self._canceller = LineFinder(link), Canceller(link)
        self._demodulator = Demodulator(link, self._format, self._finder.window)
        self._per_symbol = steps_per_symbol(link)
        self._longest = (link.packet_symbols + link.stretch_symbols) * self._per_symbol
        self._unfinished: list[tuple[Stream, int, int]] = []
        self.failures: list[tuple[int, Acquired]] = []

    def add_frame(self, vectors: dict[int, np.ndarray]) -> None:
        """Start afresh with one frame's vectors, by core."""
        # One window, amid the starts that a frame allows, sees every packet.
        first = (GUARD_SYMBOLS - FRAME_LEAD_SYMBOLS + LATEST_START_SYMBOLS // 2) * self._per_symbol
        self.streams, self.bursts, self._unfinished = {}, [], []
        for core, own in vectors.items():
            self.streams[core] = Stream(self._finder, analytic(own), 0, first)
            self.streams[core].watch(first, first + self._finder.window)

    def add_block(self, core: int, vectors: np.ndarray, origin: int) -> None:
        """Add a block of a free stream, which begins at step `origin`."""
        stream = self.streams.get(core)
        if stream and stream.end == origin:
            # A weak packet may have to wait for a chain of stronger ones that end later.
            stream.extend(analytic(vectors), 3 * self._longest)
        else:
            stream = self.streams[core] = Stream(self._finder, analytic(vectors), origin)
            self.bursts = [burst for burst in self.bursts if burst.core != core]
        stream.watch(stream.origin, stream.end)
        self.bursts = [
            burst for burst in self.bursts if burst.core != core or burst.clock.end > stream.origin
        ]

    def detect(self, wanted: Mapping[int, int] | None = None) -> list[Burst]:
        """The packets newly read. The search ends early once all `wanted` tags are among them.

        Those are given with their subchannels, which are searched before any other.
        """
        for stream, first, band in self._unfinished:
            stream.reopen(first, band)
        missing = dict(wanted or {})
        self._unfinished, self.failures, known = [], [], len(self.bursts)
        for _ in range(_MOST_ROUNDS):
            lines = (missing and self._lines(set(missing.values()))) or self._lines(None)
            if not lines:
                break
            before = len(self.bursts)
            for core, line in sorted(lines, key=lambda pair: -pair[1].power):
                if packet := self._try(core, line):
                    missing.pop(packet.tag, None)
                if wanted and not missing:
                    return self.bursts[known:]
            self._refit(self.bursts[before:])
        return self.bursts[known:]

    def _lines(self, subchannels: Set[int] | None) -> list[tuple[int, Line]]:
        streams = self.streams.items()
        return [(core, line) for core, stream in streams for line in stream.lines(subchannels)]

    def _try(self, core: int, line: Line) -> Packet | None:
        stream = self.streams[core]
        found = self._demodulator.acquire(stream.left, line)
        if found is Miss.UNFINISHED:
            self._unfinished.append((stream, stream.origin + line.first, line.band))
        if isinstance(found, Miss):
            return None
        if found.packet:
            self._take(core, found, found.packet, line.power)
        else:
            self.failures.append((core, found))
        return found.packet

    def _take(self, core: int, found: Acquired, packet: Packet, power: float) -> None:
        start = found.clock.start + self.streams[core].origin
        for burst in self.bursts:
            same = burst.packet.tag == packet.tag and burst.packet == packet and core in burst.gains
            if same and abs(burst.clock.start - start) < self._finder.window / 2:
                # What was left of it could be read again, so it was rebuilt while others hid it.
                if burst.core == core and burst.rebuilds < _MOST_REBUILDS:
                    self._rebuild(burst)
                return
        symbols = self._format.symbols(packet, found.training)
        replica, clock = self._replica(core, found, symbols)
        self.bursts.append(
            Burst(core, packet, symbols, found, clock, replica, power, self._per_symbol)
        )
        self._cancel(self.bursts[-1])

    def _replica(self, core: int, found: Acquired, symbols: np.ndarray) -> tuple[Replica, Clock]:
        stream = self.streams[core]
        replica, clock = self._canceller.rebuild(stream.left, found, symbols)
        return Replica(replica.first + stream.origin, *replica[1:]), clock.shifted(stream.origin)

    def _rebuild(self, burst: Burst) -> None:
        origin, waves = self.streams[burst.core].origin, burst.replica.waves
        if burst.replica.first < origin:
            return
        for core, gains in burst.gains.items():
            stream = self.streams[core]
            subtract(stream.left, waves, burst.replica.first - stream.origin, -gains)
        found = replace(burst.found, clock=burst.clock.shifted(-origin))
        burst.replica, burst.clock = self._replica(burst.core, found, burst.symbols)
        burst.gains.clear()
        burst.rebuilds += 1
        self._cancel(burst)

    def _refit(self, new: list[Burst]) -> None:
        """A packet's gain takes in a little of the others on its subchannel, until they go."""
        for index, burst in enumerate(self.bursts):
            if any(
                other.found.subchannel == burst.found.subchannel
                and other.clock.overlaps(burst.clock)
                for other in self.bursts[max(index + 1, len(self.bursts) - len(new)) :]
            ):
                self._cancel(burst)

    def _cancel(self, burst: Burst) -> None:
        """Subtract what fits it at each core."""
        (first, subchannel, waves), first_time = burst.replica, not burst.gains
        for core, stream in self.streams.items():
            at = first - stream.origin
            beyond = max(-at, first + waves.shape[1] - stream.end)
            if core != burst.core and beyond > self._per_symbol:
                continue
            gains, share, power = fit(stream.left[subchannel], waves[subchannel], at)
            if (
                core == burst.core
                or core in burst.gains
                or share * len(burst.symbols) > SIGNIFICANT
            ):
                subtract(stream.left, waves, at, gains)
                # The fit takes in some of an interferer, which the packet's line did not.
                power = min(power * self._per_symbol**2, burst.power)
                news = subchannel if first_time and core == burst.core else None
                stream.changed(first, first + waves.shape[1], power, news)
                burst.add_gains(core, gains)
                if share * len(burst.symbols) > _CERTAIN:
                    burst.heard_by.add(core)
