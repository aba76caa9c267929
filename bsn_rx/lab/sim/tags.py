"""What a tag does: obey the messages it hears, count slots and number its packets."""

from bsn_rx.model import downlink, keying
from bsn_rx.model.link import GUARD_SYMBOLS, Link
from bsn_rx.model.site.model import Tag

# A clock this far off still times the longest interval of a message to the nearest step.
_SURELY_READ = 0.09
# Slot numbers wrap, so a long sleep is counted in parts that are well short of half their range.
_LONGEST_COUNT = 1 << 14


def as_timed(message: downlink.Message, clock_error: float) -> downlink.Message | None:
    """What a tag makes of a message when it times the gaps by its own clock."""
    if abs(clock_error) < _SURELY_READ:
        return message
    gap_ends = keying.message_gaps(message)[:, 1]
    return downlink.decode(keying.read_intervals(gap_ends * (1 + clock_error)))


class TagLogic:
    """One tag from the moment it boots."""

    def __init__(self, factory: Tag, link: Link, clock_error: float, seq: int = 0) -> None:
        self._link = link
        self._timer_slot_s = link.slot_s / (1 + clock_error)
        self._answer_s = (GUARD_SYMBOLS + link.packet_symbols) * link.symbol_s / (1 + clock_error)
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
        self.hear(time_s, message)
        return self.speak()

    def hear(self, time_s: float, message: downlink.Message | None) -> None:
        """A sync gap has ended, perhaps after a message."""
        passed = round((time_s - self._synced_s) / self._timer_slot_s)
        self._synced_s = time_s
        for _ in range(passed // _LONGEST_COUNT):
            self._slot += _LONGEST_COUNT
            self._do_what_is_due()
        self._slot += passed % _LONGEST_COUNT
        if message:
            self._slot = message.slot
            self._do_what_is_due()
            self._obey(message)
        self._do_what_is_due()

    def speak(self) -> tuple[int, int, int]:
        """The subchannel, training row and seq of the packet that the tag now sends."""
        self._busy_until_s = self._synced_s + self._answer_s
        subchannel, training = self._home.subchannel, self._home.training
        if self._hop and self._hop.covers(self._slot):
            count = self._link.subchannels
            subchannel = downlink.hop_subchannel(subchannel, training, self._slot, count)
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

    def _do_what_is_due(self) -> None:
        if self._next_home and downlink.slots_since(self._slot, self._next_home[0]) >= 0:
            self._home, self._next_home = self._next_home[1], None
        hop = self._hop
        if hop and downlink.slots_since(self._slot, hop.first_slot) >= 0:
            # Forgotten when over, or it would start again when the slot number wraps.
            self._hop = hop if hop.covers(self._slot) else None
