"""Downlink messages and the hop schedule.

    version (1) | slot (2) | commands ... | CRC-16/CCITT-FALSE of all before it (2)

    hop     0x01 | first slot (2) | slots (2)            0 slots stops hopping
    assign  0x02 | first slot (2) | count (1) | count × [tag (2) | subchannel (1) | training (1)]

`slot` numbers the frame that follows the message. On the air, slots count modulo 65536.
"""

import binascii
import struct
from dataclasses import dataclass

VERSION = 1
MAX_MESSAGE_BYTES = 64
# What fits in one message beside a hop command.
MAX_PLACEMENTS = 12
SLOT_MODULUS = 1 << 16
_HOP, _ASSIGN = 1, 2


@dataclass(frozen=True, slots=True)
class Placement:
    tag: int
    subchannel: int
    training: int


@dataclass(frozen=True, slots=True)
class Hop:
    """Every tag hops in `slots` slots from `first_slot` on. It replaces any earlier hop.

    Slots are compared modulo 65536, so `slots` must stay below half of that.
    """

    first_slot: int
    slots: int

    def covers(self, slot: int) -> bool:
        return 0 <= slots_since(slot, self.first_slot) < self.slots


@dataclass(frozen=True, slots=True)
class Assign:
    """The tags named take their placements from `first_slot` on, or at once if it has passed."""

    first_slot: int
    placements: tuple[Placement, ...]


@dataclass(frozen=True, slots=True)
class Message:
    slot: int
    commands: tuple[Hop | Assign, ...] = ()


def slots_since(slot: int, earlier: int) -> int:
    """`slot - earlier` as a tag sees it: modulo 65536, and negative if `earlier` is to come."""
    half = SLOT_MODULUS // 2
    return (slot - earlier + half) % SLOT_MODULUS - half


def hop_subchannel(home: int, training: int, slot: int, subchannels: int) -> int:
    """Where a hopping tag answers.

    All tags of a training row shift alike, so those that differ at home never meet. The shift
    steps through every subchannel, then jumps by a hash of the row so that rows mix.
    """
    lap, step = divmod(slot % SLOT_MODULUS, subchannels)
    # Every product stays below 2**31, within the tags' machine integers.
    mixed = (lap * 7919 + training * 4099 + 1) % 32749
    mixed = mixed * mixed % 32749
    mixed = mixed * (mixed + training + 1) % 32749
    return (home + step + mixed) % subchannels


def encode(message: Message) -> bytes:
    data = struct.pack(">BH", VERSION, message.slot % SLOT_MODULUS)
    for command in message.commands:
        first = command.first_slot % SLOT_MODULUS
        if isinstance(command, Hop):
            data += struct.pack(">BHH", _HOP, first, command.slots)
        else:
            data += struct.pack(">BHB", _ASSIGN, first, len(command.placements))
            for place in command.placements:
                data += struct.pack(">HBB", place.tag, place.subchannel, place.training)
    if len(data) + 2 > MAX_MESSAGE_BYTES:
        raise ValueError(f"a message holds at most {MAX_MESSAGE_BYTES} bytes: split its commands")
    return data + struct.pack(">H", binascii.crc_hqx(data, 0xFFFF))


def decode(data: bytes) -> Message | None:
    """The message in `data`, or None if it is damaged or of another version."""
    if len(data) < 5 or data[0] != VERSION or binascii.crc_hqx(data, 0xFFFF):
        return None
    body, at = data[:-2], 3
    commands: list[Hop | Assign] = []
    try:
        while at < len(body):
            if body[at] == _HOP:
                commands.append(Hop(*struct.unpack_from(">HH", body, at + 1)))
                at += 5
            elif body[at] == _ASSIGN:
                first, count = struct.unpack_from(">HB", body, at + 1)
                fields = (struct.unpack_from(">HBB", body, at + 4 + 4 * i) for i in range(count))
                commands.append(Assign(first, tuple(Placement(*field) for field in fields)))
                at += 4 + 4 * count
            else:
                return None
    except struct.error:
        return None
    return Message(int.from_bytes(data[1:3], "big"), tuple(commands))
