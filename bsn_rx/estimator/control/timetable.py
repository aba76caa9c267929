"""Finds room for messages on the transmitter's slot grid."""

from collections.abc import Sequence

from bsn_rx.model.downlink import MAX_PLACEMENTS, Assign, Hop, Message, Placement
from bsn_rx.model.keying import message_slots
from bsn_rx.model.link import Link

Commands = tuple[Hop | Assign, ...]


def hop_messages(slots: int, free_slot: int, link: Link) -> list[Message]:
    """Announces `slots` slots of hopping, which start at the last message's slot.

    Nothing confirms a hop before it starts, so the command goes out twice.
    """
    return _lay_out([(), ()], slots, free_slot, link)


def assign_messages(placements: Sequence[Placement], free_slot: int, link: Link) -> list[Message]:
    """Assignments that all take effect at the last message's slot, so that swaps never collide.

    Each message also stops hopping, for a tag that still follows an earlier run's command.
    """
    starts = range(0, len(placements), MAX_PLACEMENTS)
    batches = [tuple(placements[at : at + MAX_PLACEMENTS]) for at in starts]
    return _lay_out(batches, 0, free_slot, link)


def _lay_out(
    batches: list[tuple[Placement, ...]], hop_slots: int, free_slot: int, link: Link
) -> list[Message]:
    # A message's length depends on its bits, slot numbers included. So guess the common first
    # slot, and move it on until everything fits before it.
    first = free_slot + 1
    while True:
        messages: list[Message] = []
        for at, batch in enumerate(batches):
            commands: Commands = (Hop(first, hop_slots),)
            if batch:
                commands += (Assign(first, batch),)
            free = messages[-1].slot + 1 if messages else free_slot
            slot = max(first, free + 1) if at == len(batches) - 1 else free + 1
            while slot - message_slots(Message(slot, commands), link) < free:
                slot += 1
            messages.append(Message(slot, commands))
        if messages[-1].slot == first:
            return messages
        first = messages[-1].slot
