"""Where each tag is expected: from the site file, then from commands and packets on the air."""

from collections import Counter

import numpy as np

from bsn_rx.dsp.detect.best import Air
from bsn_rx.dsp.detect.scene import Hints
from bsn_rx.model import packet
from bsn_rx.model.detection import Expected
from bsn_rx.model.downlink import Hop, Message, Placement, hop_subchannel, slots_since
from bsn_rx.model.site.receiver import ReceiverSite

# After this many, a tag's moves show only in its readings.
_MOST_NOTICES = 3
Place = tuple[int, int, int]  # core index, training row, subchannel


class Roster:
    """Arrays over the tags that can be placed: replaced, never changed, as reports keep them."""

    def __init__(self, site: ReceiverSite, stored: dict[int, Place]) -> None:
        self._link = site.link
        self._core_ids = [core.id for core in site.receivers]
        index = {core: row for row, core in enumerate(self._core_ids)}
        only = 0 if len(index) == 1 else -1
        places = {}
        self._unplaced: dict[int, tuple[int, int | None]] = {}
        for tag in site.tags:
            core = only if tag.core is None else index[tag.core]
            if core >= 0 and tag.training is not None and tag.subchannel is not None:
                places[tag.id] = core, tag.training, tag.subchannel
            elif tag.id not in stored:
                self._unplaced[tag.id] = core, tag.training
        places |= stored
        self._rows = {tag: row for row, tag in enumerate(places)}
        self.ids = np.array(list(places), np.int64)
        columns = np.array(list(places.values()), np.int64).reshape(-1, 3).T.copy()
        self.cores, self.training, self.homes = columns
        self._known = self._known_symbols(list(zip(places, self.training.tolist(), strict=True)))
        self._still = np.zeros(len(places), bool)  # seen not to follow the hop
        self._last_heard_on = self.homes
        self._hop = Hop(0, 0)
        self._pending: dict[int, tuple[int, Placement]] = {}
        self._notices: Counter[int] = Counter()
        self.hints = self._hints()

    def hopping(self, slot: int) -> bool:
        return self._hop.covers(slot)

    def obey(self, message: Message) -> None:
        for command in message.commands:
            if isinstance(command, Hop):
                self._hop, self._still = command, np.zeros_like(self._still)
                continue
            for place in command.placements:
                if (
                    place.subchannel < self._link.subchannels
                    and place.training < self._link.training_length
                ):
                    self._pending[place.tag] = command.first_slot, place

    def expected(self, slot: int) -> Expected:
        due = [tag for tag, (first, _) in self._pending.items() if slots_since(slot, first) >= 0]
        for place in [self._pending.pop(tag)[1] for tag in due]:
            if place.tag in self._rows:
                self._place(self._rows[place.tag], place.training, place.subchannel)
        # Once over, a hop must not come round again with the slot number.
        if slots_since(slot, self._hop.first_slot) >= self._hop.slots:
            self._hop = Hop(0, 0)
        if not self.hopping(slot):
            return Expected(self.ids, self.cores, self.homes, self._known)
        hopped = (self.homes + self._shifts(slot)[self.training]) % self._link.subchannels
        return Expected(
            self.ids, self.cores, np.where(self._still, self.homes, hopped), self._known
        )

    def follow(self, air: Air, expected: Expected, slot: int) -> list[str]:
        """Move and add tags to where they were heard. Returns what the user should know of it."""
        found, count = air.tags, len(expected.ids)
        notices = []
        # Comparing bytes is the quickest way to see that nothing has changed, as is usual.
        if found.subchannels.tobytes() + found.known.tobytes() != (
            expected.subchannels.tobytes() + expected.known.tobytes()
        ):
            changed = found.subchannels[:count] != expected.subchannels
            changed |= (found.known[:count] != expected.known).any(axis=1)
            rows = [*np.flatnonzero(changed).tolist(), *range(count, len(found.ids))]
            notices = [self._follow(air, row, expected, slot) for row in rows]
        before = np.concatenate([self._last_heard_on, found.subchannels[count:]])
        self._last_heard_on = np.where(air.heard, found.subchannels, before)
        return [notice for notice in notices if notice]

    def _follow(self, air: Air, row: int, expected: Expected, slot: int) -> str:
        tag, subchannel = int(air.tags.ids[row]), int(air.tags.subchannels[row])
        length = self._link.training_length
        training = int(np.argmax(packet.training_rows(length) @ air.tags.known[row, :length]))
        unhopped = (subchannel - int(self._shifts(slot)[training])) % self._link.subchannels
        where = f"subchannel {subchannel}, training row {training}"
        if row >= len(expected.ids):
            listed = tag in self._unplaced
            core = self._add(air, row)
            self._place(row, training, unhopped)
            news = "was found" if listed else "is not in the site file; it was found"
            return f"tag {tag} {news} at core {self._core_ids[core]} on {where}"
        was = f"subchannel {expected.subchannels[row]}, row {self.training[row]}"
        self._still[row] = self.hopping(slot) and subchannel in (
            self.homes[row],
            self._last_heard_on[row],
        )
        self._place(row, training, subchannel if self._still[row] else unhopped)
        self._notices[tag] += 1
        if self._notices[tag] > _MOST_NOTICES:
            return ""
        return f"tag {tag} answered on {where}; it was expected on {was}"

    def _add(self, air: Air, row: int) -> int:
        tag = int(air.tags.ids[row])
        core = self._unplaced.pop(tag, (-1, None))[0]
        if core < 0:
            own = air.paths.tags == row
            power = (np.abs(air.paths.channels[own]) ** 2).sum(axis=1)
            core = int(air.paths.cores[own][power.argmax()] if own.any() else air.tags.cores[row])
        self._rows[tag] = row
        self.ids, self.cores = np.append(self.ids, tag), np.append(self.cores, core)
        self.training, self.homes = np.append(self.training, 0), np.append(self.homes, 0)
        self._known = np.concatenate([self._known, air.tags.known[row : row + 1]])
        self._still = np.append(self._still, False)
        self.hints = self._hints()
        return core

    def _place(self, row: int, training: int, subchannel: int) -> None:
        self.homes = self.homes.copy()
        self.homes[row] = subchannel
        if training != self.training[row]:
            self.training, self._known = self.training.copy(), self._known.copy()
            self.training[row] = training
            self._known[row] = self._known_symbols([(int(self.ids[row]), training)])

    def _shifts(self, slot: int) -> np.ndarray:
        """How far each training row has hopped from home."""
        rows, count = range(self._link.training_length), self._link.subchannels
        if not self.hopping(slot):
            return np.zeros(len(rows), np.int64)
        return np.array([hop_subchannel(0, row, slot, count) for row in rows])

    def _hints(self) -> Hints:
        known = self._known_symbols([(tag, row) for tag, (_, row) in self._unplaced.items()])
        return Hints(known, np.array([core for core, _ in self._unplaced.values()], np.int64))

    def _known_symbols(self, tags: list[tuple[int, int | None]]) -> np.ndarray:
        rows = [packet.known_symbols(tag, row, self._link.training_length) for tag, row in tags]
        return np.array(rows, np.float32).reshape(-1, self._link.known_symbols)
