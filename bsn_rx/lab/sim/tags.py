"""What tags do: obey the messages they hear, count slots and answer each sync gap."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bsn_rx.lab.sim.envelope import Sync
from bsn_rx.lab.sim.streams import Purpose, Streams
from bsn_rx.lab.sim.truth import Bursts
from bsn_rx.model import downlink
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import GUARD_SYMBOLS, Link
from bsn_rx.model.packet import Packet, encode, to_symbols, training_rows
from bsn_rx.model.site.model import Site, Tag
from bsn_rx.model.site.simulation import TagEvent


class TagLogic:
    """One tag from the moment it boots."""

    def __init__(self, factory: Tag, link: Link, clock_error: float, seq: int = 0) -> None:
        self._link = link
        self._timer_slot_s = link.slot_s / (1 + clock_error)
        self._home = downlink.Placement(factory.id, factory.subchannel or 0, factory.training or 0)
        self._next_home: tuple[int, downlink.Placement] | None = None
        self._hop: downlink.Hop | None = None
        self._slot, self._synced_s = 0, 0.0
        self._seq = seq
        self._busy_until_s = 0.0

    def is_listening(self, time_s: float) -> bool:
        return time_s > self._busy_until_s

    def answer(self, time_s: float, message: downlink.Message | None) -> tuple[int, int, int]:
        """The subchannel, training row and seq of the packet after a sync gap."""
        self._slot += round((time_s - self._synced_s) / self._timer_slot_s)
        self._synced_s = time_s
        self._busy_until_s = (
            time_s + (GUARD_SYMBOLS + self._link.packet_symbols) * self._link.symbol_s
        )
        if message:
            self._slot = message.slot
            self._move_if_due()
            self._obey(message)
        self._move_if_due()
        subchannel, training = self._home.subchannel, self._home.training
        if self._hop and self._hop.covers(self._slot):
            count = self._link.subchannels
            subchannel = downlink.hop_subchannel(subchannel, training, self._slot, count)
        elif self._hop and downlink.slots_since(self._slot, self._hop.first_slot) >= 0:
            self._hop = None  # or it would start again when the slot number wraps
        seq, self._seq = self._seq, (self._seq + 1) % 256
        return subchannel, training, seq

    def _obey(self, message: downlink.Message) -> None:
        for command in message.commands:
            if isinstance(command, downlink.Hop):
                self._hop = command
                continue
            for place in command.placements:
                if (
                    place.tag == self._home.tag
                    and place.subchannel < self._link.subchannels
                    and place.training < self._link.training_length
                ):
                    self._next_home = command.first_slot, place

    def _move_if_due(self) -> None:
        if self._next_home and downlink.slots_since(self._slot, self._next_home[0]) >= 0:
            self._home, self._next_home = self._next_home[1], None


class Population:
    """Every tag of a completed site, with its crystal, its sensor and what befalls it."""

    def __init__(self, site: Site, streams: Streams) -> None:
        self._site, self._link, self._settings = site, site.link, site.simulation
        rng, count = streams.constant(Purpose.TAGS), len(site.tags)
        self._clock_errors = rng.uniform(-1, 1, count) * self._settings.clock_error_ppm * 1e-6
        self._climates = rng.random(count)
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

    def answer(self, syncs: Sequence[Sync | None], streams: Streams) -> Bursts:
        """The packets sent in answer to the sync gap that each tag saw, if it saw one."""
        link, count = self._link, len(self._logic)
        deaf = streams.fresh(Purpose.COMMANDS).random(count) < self._settings.command_loss
        for event in self._events.pop(streams.frame, []) if not streams.wait else []:
            row = self._rows[event.tag]
            self._logic[row] = None if event.action == "leave" else self._boot(row, 0)
            deaf[row] = True  # it was off while the message went out
        rng = streams.fresh(Purpose.TAGS)
        phases, lateness = rng.uniform(-1, 1, (2, count))
        readings = self._readings(streams.frame, rng)
        packets, places, zeros_s = [], [], []
        for row, (logic, sync) in enumerate(zip(self._logic, syncs, strict=True)):
            if logic and sync and logic.is_listening(sync.time_s):
                message = None if deaf[row] else sync.message
                subchannel, training, seq = logic.answer(sync.time_s, message)
                packets.append(Packet(self._site.tags[row].id, seq, readings[row]))
                places.append((row, subchannel, training))
                zeros_s.append(sync.time_s)
        rows, subchannels, trainings = np.array(places, int).reshape(-1, 3).T
        bodies = to_symbols(b"".join(map(encode, packets)))
        bodies = bodies.reshape(len(rows), link.packet_symbols - link.training_length)
        errors = self._clock_errors[rows]
        waits = GUARD_SYMBOLS / (1 + errors) + self._settings.start_error_symbols * lateness[rows]
        return Bursts(
            packets=tuple(packets),
            rows=rows,
            subchannels=subchannels,
            training=trainings,
            symbols=np.hstack([training_rows(link.training_length)[trainings], bodies]),
            phases=np.pi * phases[rows],
            clock_errors=errors,
            starts_s=np.array(zeros_s) + waits * link.symbol_s,
        )

    def _boot(self, row: int, seq: int) -> TagLogic:
        return TagLogic(self._site.tags[row], self._link, float(self._clock_errors[row]), seq)

    def _readings(self, frame: int, rng: np.random.Generator) -> list[bytes]:
        """A room's temperature in hundredths of a degree, cut to the payload's size."""
        count, size = len(self._climates), self._link.payload_bytes
        if self._settings.random_payloads:
            return [row.tobytes() for row in rng.integers(256, size=(count, size), dtype=np.uint8)]
        flicker = rng.uniform(-1, 1, count)
        swing = 50 * np.sin(2 * np.pi * (frame / 2000 + self._climates))
        values = (1900 + 400 * self._climates + swing + 3 * flicker).astype(int).tolist()
        return [(value % 256**size).to_bytes(size, "big") for value in values]
