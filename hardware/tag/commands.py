"""Downlink messages, and where they put this tag in each slot.

version (1) | slot (2) | commands ... | CRC-16/CCITT-FALSE of all before it (2)

hop     0x01 | first slot (2) | slots (2)
assign  0x02 | first slot (2) | count (1) | count x [tag (2) | subchannel (1) | training (1)]
"""

from array import array
from time import ticks_add, ticks_diff, ticks_ms

import config
import timing

VERSION = 1
MAX_MESSAGE_BYTES = 64
HOP, ASSIGN = 1, 2
# The microsecond timer wraps after 537 s, and the slot count's differences after 32,768 slots.
LONGEST_COUNT_MS = min(500_000, 30 * timing.SLOT_US)


def _crc_table() -> array:
    table = array("H")
    for byte in range(256):
        value = byte << 8
        for _ in range(8):
            value = (value << 1 ^ (0x1021 if value & 0x8000 else 0)) & 0xFFFF
        table.append(value)
    return table


def _slots_since(slot: int, earlier: int) -> int:
    return ((slot - earlier + 0x8000) & 0xFFFF) - 0x8000


def _hop_shift(training: int, slot: int, subchannels: int) -> int:
    mixed = (slot // subchannels * 7919 + training * 4099 + 1) % 32749
    mixed = mixed * mixed % 32749
    return slot % subchannels + mixed * (mixed + training + 1) % 32749


class Schedule:
    """The slot count, the hop, and the tag's placement now and to come."""

    def __init__(self, now_us: int) -> None:
        self.home = config.SUBCHANNEL
        self.training = config.TRAINING
        self._slot = 0
        self._slot_us, self._heard_ms = now_us, ticks_ms()
        self._hop_first = self._hop_slots = 0
        self._pending = False
        self._next_first = self._next_home = self._next_training = 0

    def set_slot(self, slot: int, time_zero_us: int) -> None:
        self._slot = slot
        self._slot_us = time_zero_us
        self._move_if_due()

    def notice_silence(self) -> None:
        """After a silence too long to count, the hop is given up and the next move is due."""
        now_ms = ticks_ms()
        if not 0 <= ticks_diff(now_ms, self._heard_ms) < LONGEST_COUNT_MS:
            self._hop_slots = 0
            self._next_first = self._slot
            self._move_if_due()
        self._heard_ms = now_ms

    def _move_if_due(self) -> None:
        if self._pending and _slots_since(self._slot, self._next_first) >= 0:
            self.home = self._next_home
            self.training = self._next_training
            self._pending = False

    def hop(self, first: int, slots: int) -> None:
        self._hop_first = first
        self._hop_slots = slots

    def assign(self, first: int, home: int, training: int) -> None:
        if home < len(config.SUBCARRIERS) and training < config.TRAINING_LENGTH:
            self._pending = True
            self._next_first = first
            self._next_home = home
            self._next_training = training
            self._move_if_due()

    def enter_frame(self, now_us: int) -> int:
        """Move to the frame whose time zero is now, and give the subchannel to answer on.

        Slots are counted by the timer, so a missed gap or message leaves the tag in step.
        """
        self.notice_silence()
        passed = (ticks_diff(now_us, self._slot_us) + timing.SLOT_US // 2) // timing.SLOT_US
        # A second gap within one slot is false or stale. Timing from it would lose the fraction.
        if passed:
            self.set_slot((self._slot + passed) & 0xFFFF, now_us)
        slot = self._slot
        hopped = _slots_since(slot, self._hop_first)
        if hopped >= self._hop_slots:
            self._hop_slots = 0  # or it would start again when the count wraps
        if not 0 <= hopped < self._hop_slots:
            return self.home
        subchannels = len(config.SUBCARRIERS)
        return (self.home + _hop_shift(self.training, slot, subchannels)) % subchannels


class Inbox:
    """Collects a message, checking it byte by byte so that little is left to do at its end."""

    def __init__(self, schedule: Schedule) -> None:
        self.messages = self.damaged = 0
        self._schedule = schedule
        self._table = _crc_table()
        self._data = bytearray(MAX_MESSAGE_BYTES)
        self._length = 0
        self._crc = 0xFFFF

    def add(self, byte: int) -> None:
        if self._length < MAX_MESSAGE_BYTES:
            self._data[self._length] = byte
        if self._length <= MAX_MESSAGE_BYTES:
            self._length += 1
        self._crc = (self._crc & 0xFF) << 8 ^ self._table[self._crc >> 8 ^ byte]

    def finish(self, now_us: int) -> None:
        """The gaps have stopped: obey the message if all of it is sound."""
        data = self._data
        end = self._length - 2
        intact = 5 <= self._length <= MAX_MESSAGE_BYTES and self._crc == 0 and data[0] == VERSION
        self._length = 0
        self._crc = 0xFFFF
        if not (intact and self._well_formed(end)):
            self.damaged += 1
            return
        self.messages += 1
        time_zero_us = ticks_add(now_us, timing.GAP_SYMBOLS * config.SYMBOL_US)
        self._schedule.notice_silence()
        self._schedule.set_slot(data[1] << 8 | data[2], time_zero_us)
        tag = config.TAG_ID
        at = 3
        while at < end:
            first = data[at + 1] << 8 | data[at + 2]
            if data[at] == HOP:
                self._schedule.hop(first, data[at + 3] << 8 | data[at + 4])
                at += 5
                continue
            last = at + 4 * data[at + 3]
            at += 4
            while at <= last:
                if data[at] << 8 | data[at + 1] == tag:
                    self._schedule.assign(first, data[at + 2], data[at + 3])
                at += 4

    def _well_formed(self, end: int) -> bool:
        data = self._data
        at = 3
        while at + 4 <= end:
            if data[at] == HOP:
                at += 5
            elif data[at] == ASSIGN:
                at += 4 + 4 * data[at + 3]
            else:
                return False
        return at == end
