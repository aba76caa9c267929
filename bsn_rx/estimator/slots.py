"""Keeps time as a tag does, and knows what the tags have been told."""

from bsn_rx.estimator.align import FrameSet
from bsn_rx.model import downlink
from bsn_rx.model.downlink import Hop, Message, Placement, hop_subchannel, slots_since
from bsn_rx.model.link import GAP_SYMBOLS, Link


class SlotClock:
    """`frame` counts the frames from 0; `slot` is the latest one's on the transmitter's grid."""

    def __init__(self, link: Link) -> None:
        self.frame, self.slot = -1, 0
        self._slot_s, self._time_s = link.slot_s, GAP_SYMBOLS * link.symbol_s

    def advance(self, frames: FrameSet) -> Message | None:
        """Move on to these frames. Returns the message that any core heard before them."""
        self.frame += 1
        self.slot += round((frames.time_s - frames.stepped_s - self._time_s) / self._slot_s)
        self._time_s = frames.time_s
        heard = (downlink.decode(each.message) for each in frames.frames if each and each.message)
        message = next(filter(None, heard), None)
        if message:
            self.slot += slots_since(message.slot, self.slot)
        return message


class Orders:
    """The commands heard on the air that are in force or still to come."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.hop = Hop(0, 0)
        self._pending: dict[int, tuple[int, Placement]] = {}

    def add(self, message: Message) -> None:
        for command in message.commands:
            if isinstance(command, Hop):
                self.hop = command
                continue
            for place in command.placements:
                if (
                    place.subchannel < self._link.subchannels
                    and place.training < self._link.training_length
                ):
                    self._pending[place.tag] = command.first_slot, place

    def take_due(self, slot: int) -> list[Placement]:
        """The assignments that have come into force by `slot`, each once."""
        # Once over, a hop must not come round again with the slot number.
        if self.hop.slots and slots_since(slot, self.hop.first_slot) >= self.hop.slots:
            self.hop = Hop(0, 0)
        due = [tag for tag, (first, _) in self._pending.items() if slots_since(slot, first) >= 0]
        return [self._pending.pop(tag)[1] for tag in due]

    def shift(self, training: int, slot: int) -> int:
        """How far the tags of a training row have hopped from home."""
        if not self.hop.covers(slot):
            return 0
        return hop_subchannel(0, training, slot, self._link.subchannels)
