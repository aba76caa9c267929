"""All the tags of a site, and the packets that they begin in each slot."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsn_rx.lab.sim.clocks import Clock, Clocks
from bsn_rx.lab.sim.envelope import Sync
from bsn_rx.lab.sim.sensors import Sensors
from bsn_rx.lab.sim.streams import Purpose, Streams
from bsn_rx.lab.sim.tags import TagLogic, as_timed
from bsn_rx.lab.sim.timetable import FrameTimetable, FreeTimetable, intervals_s
from bsn_rx.lab.sim.truth import Bursts
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import GUARD_SYMBOLS
from bsn_rx.model.packet import Packet
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.simulation import TagEvent

# The least time from a packet's end to the same tag's next packet, or to the end of the run.
_PAUSE_SYMBOLS = 2


@dataclass(frozen=True, slots=True)
class _Sending:
    row: int
    subchannel: int
    training: int
    packet: Packet
    symbols: np.ndarray
    phase: float
    clock: Clock
    start_s: float


class Population:
    """Every tag of a completed site, with its clock, its sensor and what befalls it."""

    def __init__(self, site: Site, streams: Streams) -> None:
        self._site, self._link, self._settings = site, site.link, site.simulation
        rng, count = streams.constant(Purpose.TAGS), len(site.tags)
        self._clocks = Clocks(site, rng.uniform(-1, 1, count), streams)
        self._sensors = Sensors(site, rng)
        self._sleeps = intervals_s(site) > 0
        self._logic: list[TagLogic | None] = [
            self._boot(row, seq) for row, seq in enumerate(rng.integers(256, size=count).tolist())
        ]
        self._rows = {tag.id: row for row, tag in enumerate(site.tags)}
        self._events: defaultdict[int, list[TagEvent]] = defaultdict(list)
        first_actions: dict[int, str] = {}
        for event in sorted(self._settings.events, key=lambda event: event.frame):
            if event.tag not in self._rows:
                raise InputError(
                    f"[[simulation.events]] names tag {event.tag}, which does not exist: add it "
                    "to [[tags]] or to [[simulation.tags]]"
                )
            self._events[event.frame].append(event)
            if first_actions.setdefault(event.tag, event.action) == "join":
                self._logic[self._rows[event.tag]] = None

    def _boot(self, row: int, seq: int) -> TagLogic:
        # A tag that listens in its sleep counts the sync gaps, so its timer does not matter.
        counts_gaps = self._sleeps[row] and self._settings.listen_asleep
        error = 0.0 if counts_gaps else float(self._clocks.errors[row])
        return TagLogic(self._site.tags[row], self._link, error, seq)

    def _undergo_events(self, streams: Streams) -> list[int]:
        """The rows of the tags that left or booted."""
        events = self._events.pop(streams.frame, []) if not streams.wait else []
        rows = [self._rows[event.tag] for event in events]
        for row, event in zip(rows, events, strict=True):
            self._logic[row] = None if event.action == "leave" else self._boot(row, 0)
        return rows

    def _draw(
        self, rows: list[int], streams: Streams, turn: int = 0
    ) -> list[tuple[bytes, float, Clock]]:
        """The payload, subcarrier phase and clock of a packet from each of these tags."""
        rng, indices = streams.fresh(Purpose.TAGS, turn), np.array(rows, int)
        phases, jitter = rng.uniform(-1, 1, (2, len(rows)))
        if self._link.packet != "bsn":
            phases = np.sign(phases) / 2  # Miller's subcarrier has an edge at each symbol's edge
        payloads = self._sensors.read(indices, streams.frame, rng)
        clocks = self._clocks.draw(indices, jitter, streams.fresh(Purpose.CLOCKS, turn))
        return list(zip(payloads, (np.pi * phases).tolist(), clocks, strict=True))

    def _sending(
        self, row: int, logic: TagLogic, payload: bytes, phase: float, clock: Clock, start_s: float
    ) -> _Sending:
        subchannel, training, seq = logic.speak()
        packet = Packet(self._site.tags[row].id, seq * self._link.format.addressed, payload)
        symbols = self._link.format.symbols(packet, training)
        return _Sending(row, subchannel, training, packet, symbols, phase, clock, start_s)

    def _bursts(self, sent: list[_Sending]) -> Bursts:
        longest = max((len(each.symbols) for each in sent), default=self._link.packet_symbols)
        symbols = np.zeros((len(sent), longest), np.float32)
        for padded, each in zip(symbols, sent, strict=True):
            padded[: len(each.symbols)] = each.symbols
        return Bursts(
            packets=tuple(each.packet for each in sent),
            rows=np.array([each.row for each in sent], int),
            subchannels=np.array([each.subchannel for each in sent], int),
            training=np.array([each.training for each in sent], int),
            symbols=symbols,
            phases=np.array([each.phase for each in sent]),
            clock_errors=np.array([each.clock.error for each in sent]),
            drifts=np.array([each.clock.drift for each in sent]),
            duties=np.array([each.clock.duty for each in sent]),
            starts_s=np.array([each.start_s for each in sent]),
        )


class FramedTags(Population):
    """Tags that answer sync gaps: every one, or a random share of them if they sleep."""

    def __init__(self, site: Site, streams: Streams) -> None:
        super().__init__(site, streams)
        self._always_awake: list[int] = np.flatnonzero(~self._sleeps).tolist()
        self._timetable = FrameTimetable(site, streams.constant(Purpose.TIMETABLE))

    def answer(self, syncs: Sequence[Sync | None], ears: np.ndarray, streams: Streams) -> Bursts:
        """The packets sent in answer to a sync gap. The tag in row r saw `syncs[ears[r]]`."""
        awake = self._always_awake + list(
            () if streams.wait else self._timetable.due(streams.frame)
        )
        booted = self._undergo_events(streams)
        if any(sync and sync.message for sync in syncs):
            self._pass_on_message(syncs, ears, awake, booted, streams)
        sent = []
        for row, (payload, phase, clock) in zip(awake, self._draw(awake, streams), strict=True):
            logic, sync = self._logic[row], syncs[ears[row]]
            if logic and sync and logic.is_listening(sync.time_s):
                logic.hear(sync.time_s, None)
                wait = GUARD_SYMBOLS / (1 + clock.error) + clock.late_symbols
                start_s = sync.time_s + wait * self._link.symbol_s
                sent.append(self._sending(row, logic, payload, phase, clock, start_s))
        return self._bursts(sent)

    def _pass_on_message(
        self,
        syncs: Sequence[Sync | None],
        ears: np.ndarray,
        awake: list[int],
        booted: list[int],
        streams: Streams,
    ) -> None:
        count = len(self._logic)
        deaf = streams.fresh(Purpose.COMMANDS).random(count) < self._settings.command_loss
        deaf[booted] = True  # they were off while the message went out
        for row in range(count) if self._settings.listen_asleep else awake:
            logic, sync = self._logic[row], syncs[ears[row]]
            if (
                logic
                and sync
                and sync.message
                and not deaf[row]
                and logic.is_listening(sync.time_s)
            ):
                logic.hear(sync.time_s, as_timed(sync.message, self._clocks.errors[row]))


class FreeTags(Population):
    """Tags without a receiver, which send when they like."""

    def __init__(self, site: Site, streams: Streams) -> None:
        super().__init__(site, streams)
        self._timetable = FreeTimetable(site, streams.constant(Purpose.TIMETABLE))

    def send(self, until_s: float, end_s: float, streams: Streams) -> Bursts:
        """The packets that begin before `until_s`. None is begun that `end_s` would cut."""
        self._undergo_events(streams)
        sent, turn = [], 0
        # A short packet's tag may wake again within the slot.
        while woken := self._timetable.due(until_s):
            draws = self._draw([row for _, row in woken], streams, turn)
            for (start_s, row), (payload, phase, clock) in zip(woken, draws, strict=True):
                busy_s = 0.0
                if logic := self._logic[row]:
                    sending = self._sending(row, logic, payload, phase, clock, start_s)
                    symbols = len(sending.symbols) + _PAUSE_SYMBOLS
                    busy_s = symbols * self._link.symbol_s / (1 + clock.error)
                    sent += [sending] if start_s + busy_s <= end_s else []
                self._timetable.sleep(row, start_s, busy_s)
            turn += 1
        return self._bursts(sorted(sent, key=lambda each: each.start_s))
