"""Holds each sleeping tag's assignment until the tag is awake to hear it."""

from collections import deque

import numpy as np

from bsn_rx.estimator.control.timetable import assign_messages
from bsn_rx.estimator.layout import UNKNOWN, Layout, Placements
from bsn_rx.estimator.roster import Roster
from bsn_rx.model.downlink import MAX_PLACEMENTS, Message, Placement
from bsn_rx.model.link import Link

# No tag answers during a message, so frames then get this many times as much air time.
_REST = 4
# A tag is told only while its packet is this fresh, so it need not listen for long after sending.
_AWAKE_SLOTS = 8
# Each try waits for one of the tag's packets, so there are fewer than for a tag that never sleeps.
_DEAF_TRIES = 6


class Mailbox:
    """An assignment goes out once unasked, for tags that listen in their sleep, and then after each
    packet from the wrong place. Silence never causes a resend. Arrays are by tag id.
    """

    def __init__(self, link: Link, roster: Roster, stored: Placements) -> None:
        self._link, self._roster = link, roster
        self._subchannel = np.full(1 << 16, UNKNOWN, np.int8)
        self._subchannel[list(stored)] = [subchannel for _, _, subchannel in stored.values()]
        self._tries = np.zeros(1 << 16, np.int8)
        self._told_slot = np.zeros(1 << 16, np.int64)  # when its last command took effect
        self._unsent: deque[int] = deque()
        self._awake: deque[tuple[int, int]] = deque(maxlen=MAX_PLACEMENTS)  # id, slot heard
        self._rest_until = 0

    @property
    def deaf(self) -> np.ndarray:
        """bool [tags]: heard again and again, but never where told."""
        return self._tries[self._roster.ids] >= _DEAF_TRIES

    def layout(self) -> Layout:
        """Where the tags will be once those that listen have obeyed."""
        seen, wanted = self._roster.seen, self._subchannel[self._roster.ids]
        subchannels = np.where((wanted == UNKNOWN) | self.deaf, seen.subchannels, wanted)
        return Layout(seen.cores.copy(), seen.training.copy(), subchannels)

    def placements(self) -> Placements:
        """Of the placed tags that have been given a subchannel."""
        ids, layout = self._roster.ids, self.layout()
        columns = ids, layout.cores, layout.training, layout.subchannels
        rows = np.transpose(columns)[
            (self._subchannel[ids] != UNKNOWN) & layout.complete()
        ].tolist()
        return {tag: (core, row, subchannel) for tag, core, row, subchannel in rows}

    def assign(self, ids: np.ndarray, subchannels: np.ndarray) -> None:
        self._subchannel[ids], self._tries[ids] = subchannels, 0
        waiting = np.array(list(dict.fromkeys([*self._unsent, *ids.tolist()])), np.int64)
        # Tags without a known row may be thousands, and may not exist, so they go last.
        guessed = self._roster.places(waiting)[1] == UNKNOWN
        self._unsent = deque(waiting[np.argsort(guessed, kind="stable")].tolist())

    def forget(self, ids: np.ndarray) -> None:
        self._subchannel[ids], self._tries[ids] = UNKNOWN, 0

    def forgive(self) -> None:
        """Give deaf tags another chance."""
        self._tries[:] = 0

    def restart_clock(self) -> None:
        """The slot count has jumped back, so the slots remembered here mean nothing."""
        self._told_slot[:] = self._rest_until = 0
        self._awake.clear()

    def hear(self, ids: np.ndarray, subchannels: np.ndarray, slot: int) -> None:
        wanted = self._subchannel[ids]
        self._tries[ids[wanted == subchannels]] = 0
        for tag in ids[(wanted != UNKNOWN) & (wanted != subchannels)].tolist():
            if self._tries[tag] < _DEAF_TRIES and self._told_slot[tag] <= slot:
                self._awake.append((tag, slot))

    def send(self, slot: int, free_slot: int) -> list[Message]:
        """One message, if one is due. It starts at `free_slot` or later."""
        if slot < self._rest_until or not (self._awake or self._unsent):
            return []
        awake = [tag for tag, heard in self._awake if slot - heard < _AWAKE_SLOTS]
        self._awake.clear()
        batch = {tag for tag in awake if self._subchannel[tag] != UNKNOWN}
        self._tries[list(batch)] += 1
        while self._unsent and len(batch) < MAX_PLACEMENTS:
            tag = self._unsent.popleft()
            if self._subchannel[tag] != UNKNOWN:
                batch.add(tag)
        if not batch:
            return []
        ids = np.array(sorted(batch))
        rows = self._roster.places(ids)[1]
        rows = np.where(rows == UNKNOWN, ids % self._link.training_length, rows)
        columns = ids, self._subchannel[ids], rows
        placements = [Placement(*fields) for fields in np.transpose(columns).tolist()]
        messages = assign_messages(placements, free_slot, self._link)
        self._told_slot[ids] = effective = messages[-1].slot
        self._rest_until = effective + _REST * (effective - free_slot)
        return messages
