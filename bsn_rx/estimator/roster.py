"""Every tag that is known and where it is: from the site file, then from commands and packets."""

import numpy as np

from bsn_rx.estimator.digest import Digest
from bsn_rx.estimator.layout import UNKNOWN, Layout, Placements
from bsn_rx.estimator.slots import Orders
from bsn_rx.model import packet
from bsn_rx.model.detection import Expected
from bsn_rx.model.downlink import Hop, Message
from bsn_rx.model.reports import FrameReport, TagFrame
from bsn_rx.model.site.receiver import ReceiverSite

_IDS = 1 << 16
# After this many, a tag's moves show only in its readings.
_MOST_NOTICES = 3
# A tag changes cell once another core has heard this many packets in a row best. Fading alone
# must not move one that answers every frame, as that calls for a new plan.
_PACKETS_TO_MOVE = {"sleeping": 6, "steady": 64}
_SWEEP_FRAMES = 64
# A stranger's one packet may have passed its check by chance. It has this many of its intervals to
# send another, or these seconds if it has none. It never loses its place for missing fewer.
_PROBATION_INTERVALS, _PROBATION_S = 12, 600.0
_ENTRY = np.dtype(
    [
        ("id", np.int64),
        ("core", np.int64),
        ("training", np.int64),
        ("home", np.int64),  # its subchannel when not hopping
        ("interval_s", np.float64),  # as the site gives it, or NaN
        ("packets", np.int64),  # heard in this run
        ("swept_packets", np.int64),  # as many as at the last sweep for silent tags
        ("silent_frames", np.int64),
        ("heard_on", np.int64),  # the subchannel of the last
        ("heard_row", np.int64),  # the training row that the packets have borne out
        ("odd_row", np.int64),  # another one, seen in packet number `odd_packet`
        ("odd_packet", np.int64),
        ("rival", np.int64),  # another core, which has been best since packet `rival_since`
        ("rival_since", np.int64),
        ("rival_packet", np.int64),
        ("notices", np.int64),
        ("vouched", np.bool_),  # listed or stored
        ("sleeps", np.bool_),
        ("still", np.bool_),  # seen not to follow the hop
    ],
    align=True,
)


class Roster:
    """The site's tags, then those stored or discovered. Work follows the tags named in a call.

    An estimator tells it of commands and packets, and so learns where to listen. The controller
    shows it the estimator's reports, and so learns where each tag was last heard.
    """

    def __init__(self, site: ReceiverSite, stored: Placements) -> None:
        self._link, self._strangers_sleep = site.link, site.sleeps(None)
        self._slot_s = site.link.slot_s
        self._core_ids = [core.id for core in site.receivers]
        self._orders, self._digest = Orders(site.link), Digest()
        self._row_of = np.full(_IDS, UNKNOWN)
        # Room for every address. Pages that are never touched take no memory.
        self._room = np.zeros(_IDS, _ENTRY)
        self._resize(0)
        self._frames, self._forget_after_s = 0, site.control.forget_after_s or np.inf
        self._steady: Expected | None = None  # at home; None once it is out of date

        index: dict[int | None, int] = {core: at for at, core in enumerate(self._core_ids)}
        # With one receiver there is no doubt about a tag's core.
        default = 0 if len(index) == 1 else UNKNOWN
        places = {
            tag.id: (index.get(tag.core, default), _known(tag.training), _known(tag.subchannel))
            for tag in site.tags
        } | stored
        self._enrol(np.array(list(places), np.int64))
        table, self._listed = self._table, len(site.tags)
        columns = np.array(list(places.values()), np.int64).reshape(-1, 3).T
        table["core"], table["training"], table["home"] = columns
        table["heard_row"], table["heard_on"] = columns[1:]
        table["vouched"] = True
        table["interval_s"][: self._listed] = [tag.interval_s or np.nan for tag in site.tags]
        table["sleeps"][: self._listed] = [site.sleeps(tag) for tag in site.tags]
        self._order = np.flatnonzero(self.seen.complete() & ~table["sleeps"]).tolist()

    def __len__(self) -> int:
        return len(self._table)

    def rows(self, ids: np.ndarray) -> np.ndarray:
        """Where these tags are in `ids` and `seen`, or UNKNOWN."""
        return self._row_of[ids]

    def places(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The home core's index, the training row and the home subchannel of known tags."""
        rows, seen = self._row_of[np.asarray(ids, np.int64)], self.seen
        return seen.cores[rows], seen.training[rows], seen.subchannels[rows]

    def home_cores(self, ids: np.ndarray) -> np.ndarray:
        """Of any tags, known or not: the core's index, or UNKNOWN."""
        rows = self._row_of[ids]
        return np.where(rows == UNKNOWN, UNKNOWN, self._room["core"][rows])

    def rates_hz(self) -> np.ndarray:
        """How often each tag speaks: as the site says at first, and in time as it is heard to."""
        interval_s = np.nan_to_num(self._table["interval_s"])
        # The site's figure weighs as much as 8 packets. Without one, no tag counts for nothing.
        weight = np.where(interval_s > 0, 8, 1)
        elapsed_s = max(self._frames, 1) * self._slot_s
        return (self._packets + weight) / (elapsed_s + weight * interval_s)

    def on_probation(self) -> np.ndarray:
        """bool [tags]: nothing but a single packet says that the tag exists."""
        return ~self._table["vouched"] & (self._packets < 2)

    def age(self) -> np.ndarray:
        """Count a frame, and forget the strangers that have long been silent. Returns their ids."""
        self._frames += 1
        if self._frames % _SWEEP_FRAMES or len(self) == self._listed:
            return self.ids[:0]
        table, slot_s = self._table[self._listed :], self._slot_s
        silent = table["packets"] == table["swept_packets"]
        table["silent_frames"] = (table["silent_frames"] + _SWEEP_FRAMES) * silent
        table["swept_packets"] = table["packets"]
        interval_s = np.where(table["sleeps"], table["interval_s"], slot_s)
        allowed_s = np.nan_to_num(_PROBATION_INTERVALS * interval_s, nan=_PROBATION_S)
        trusted = ~self.on_probation()[self._listed :]
        allowed_s[trusted] = np.maximum(allowed_s[trusted], self._forget_after_s)
        gone = table["id"][table["silent_frames"] * slot_s > allowed_s]
        if len(gone):
            self._forget(gone)
        return gone

    def unplaced(self) -> np.ndarray:
        """The ids of the tags that answer every frame, but nobody knows where."""
        return self.ids[~self.seen.complete() & ~self._table["sleeps"]]

    def hopping(self, slot: int) -> bool:
        return self._orders.hop.covers(slot)

    def obey(self, message: Message) -> None:
        self._orders.add(message)
        if any(isinstance(command, Hop) for command in message.commands):
            self._table["still"][self._order] = False

    def expected(self, slot: int) -> Expected:
        """The placed tags that answer every frame, and where they should be. Call it each frame."""
        for _ in self.age():
            self._digest.count("forgotten")
        table = self._table
        for place in self._orders.take_due(slot):
            row = self._row_of[place.tag]
            if row != UNKNOWN and table["heard_on"][row] != UNKNOWN:
                self._place(row, table["core"][row], place.training, place.subchannel)
        if self._steady is None:
            ids = self.ids[self._order]
            cores, training, homes = self.places(ids)
            known = known_symbols(ids, training, self._link.training_length)
            self._steady = Expected(ids, cores, homes, known)
        home = self._steady
        if not self.hopping(slot):
            return home
        shifts = np.array([self._orders.shift(m, slot) for m in range(self._link.training_length)])
        entries = table[self._row_of[home.ids]]
        hopped = home.subchannels + shifts[entries["training"]] * ~entries["still"]
        return Expected(home.ids, home.cores, hopped % self._link.subchannels, home.known)

    def sighted(self, tag: int, core_index: int, training: int, subchannel: int, slot: int) -> str:
        """Add or move a tag for a packet that `core_index` heard best. Returns a notice, or ""."""
        if self._row_of[tag] == UNKNOWN:
            self._enrol(np.array([tag]))
        row = int(self._row_of[tag])
        entry = self._table[row]
        entry["packets"] += 1
        if UNKNOWN in (entry["core"], entry["training"], entry["home"]):
            notices = [self._discover(row, core_index, training, subchannel, slot)]
        else:
            notices = [self._follow(row, training, subchannel, slot), self._rehome(row, core_index)]
        entry["heard_on"] = subchannel
        return "; ".join(filter(None, [*notices, self.digest(slot)]))

    def sighted_in_place(self, ids: np.ndarray, subchannels: np.ndarray) -> None:
        """As `sighted`, all at once, for tags that were just where `expected` had them."""
        rows = self._row_of[ids]
        self._packets[rows] += 1
        self._heard_on[rows] = subchannels

    def digest(self, slot: int) -> str:
        """Now and then, a count of the notices that were held back."""
        return self._digest.due(slot * self._slot_s)

    def take_in(self, tags: TagFrame, hopping: bool) -> np.ndarray:
        """Put the tags heard, and the newly placed, where a report has them. Returns their rows."""
        rows, seen = self._row_of[tags.ids], self.seen
        if UNKNOWN in rows:
            self._enrol(tags.ids[rows == UNKNOWN])
            rows, seen = self._row_of[tags.ids], self.seen
        news = tags.heard | (np.minimum(seen.training[rows], seen.subchannels[rows]) == UNKNOWN)
        seen.cores[rows], moved = tags.cores, rows[news]
        seen.training[moved] = tags.training[news]
        seen.subchannels[moved] = (tags.homes if hopping else tags.subchannels)[news]
        self._packets[rows] += tags.heard
        return rows

    def known_part(self, report: FrameReport) -> FrameReport:
        """An earlier report, without the tags that have been forgotten since."""
        known = self._row_of[report.tags.ids] != UNKNOWN
        return report if known.all() else report.only(known)

    def _enrol(self, ids: np.ndarray) -> None:
        first = len(self)
        self._resize(first + len(ids))
        self._row_of[ids] = np.arange(first, len(self))
        new = self._table[first:]
        new[:] = 0
        new["id"], new["interval_s"] = ids, self._link.interval_s or np.nan
        new["sleeps"] = self._strangers_sleep
        for name in "core", "training", "home", "heard_on", "heard_row", "odd_row", "rival":
            new[name] = UNKNOWN

    def _forget(self, ids: np.ndarray) -> None:
        steady = self.ids[self._order]
        self._row_of[ids] = UNKNOWN
        kept = self._table[self._row_of[self.ids] != UNKNOWN]
        self._resize(len(kept))
        self._table[:], self._row_of[kept["id"]] = kept, np.arange(len(kept))
        self._order = [row for row in self._row_of[steady].tolist() if row != UNKNOWN]
        self._steady = None

    def _resize(self, tags: int) -> None:
        self._table = table = self._room[:tags]
        self.ids, self._packets, self._heard_on = table["id"], table["packets"], table["heard_on"]
        self.seen = Layout(table["core"], table["training"], table["home"])

    def _place(self, row: int, core: int, training: int, home: int) -> None:
        entry = self._table[row]
        entry["core"], entry["training"], entry["home"] = core, training, home
        if not entry["sleeps"]:
            self._steady = None

    def _discover(self, row: int, core: int, training: int, subchannel: int, slot: int) -> str:
        entry = self._table[row]
        core = core if entry["core"] == UNKNOWN else entry["core"]
        # A sleeping tag has most likely slept through the command to hop.
        shift = 0 if entry["sleeps"] else self._orders.shift(training, slot)
        self._place(row, core, training, (subchannel - shift) % self._link.subchannels)
        entry["heard_row"] = training
        if not entry["sleeps"]:
            self._order.append(row)
        news = "was found" if row < self._listed else "is not in the site file; it was found"
        where = f"core {self._core_ids[core]} on subchannel {subchannel}, training row {training}"
        return self._digest.tell("found", f"tag {entry['id']} {news} at {where}")

    def _follow(self, row: int, training: int, subchannel: int, slot: int) -> str:
        entry, count = self._table[row], self._link.subchannels
        training, was_row, home = self._borne_out(row, training), entry["training"], entry["home"]
        due = (home + self._orders.shift(int(was_row), slot) * (not entry["still"])) % count
        if (training, subchannel) == (was_row, due):
            return ""
        if entry["sleeps"] and self.hopping(slot):
            return ""
        entry["still"] = self.hopping(slot) and subchannel in (home, entry["heard_on"])
        shift = 0 if entry["still"] else self._orders.shift(training, slot)
        self._place(row, entry["core"], training, (subchannel - shift) % count)
        where = f"subchannel {subchannel}, training row {training}"
        was = f"subchannel {due}, row {was_row}"
        return self._notice(row, "moved", f"answered on {where}; it was expected on {was}")

    def _borne_out(self, row: int, training: int) -> int:
        """The training row to believe. No check covers it, so a new one must show twice running."""
        entry = self._table[row]
        again = (training, entry["packets"] - 1) == (entry["odd_row"], entry["odd_packet"])
        if again or training in (entry["training"], entry["heard_row"]):
            entry["heard_row"] = training
            return training
        entry["odd_row"], entry["odd_packet"] = training, entry["packets"]
        return int(entry["training"])

    def _rehome(self, row: int, core: int) -> str:
        entry = self._table[row]
        home, packets = entry["core"], entry["packets"]
        if core == home:
            return ""
        if (core, packets - 1) != (entry["rival"], entry["rival_packet"]):
            entry["rival"], entry["rival_since"] = core, packets
        entry["rival_packet"] = packets
        needed = _PACKETS_TO_MOVE["sleeping" if entry["sleeps"] else "steady"]
        if packets - entry["rival_since"] + 1 < needed:
            return ""
        self._place(row, core, entry["training"], entry["home"])
        cores = f"core {self._core_ids[home]} to core {self._core_ids[core]}"
        return self._notice(row, "in another cell", f"has moved from {cores}")

    def _notice(self, row: int, event: str, news: str) -> str:
        entry = self._table[row]
        entry["notices"] += 1
        if entry["notices"] > _MOST_NOTICES:
            return ""
        return self._digest.tell(event, f"tag {entry['id']} {news}")


def _known(value: int | None) -> int:
    return UNKNOWN if value is None else value


def known_symbols(ids: np.ndarray, training: np.ndarray, length: int) -> np.ndarray:
    """float32 [tags, training + address symbols]; the training is zero where its row is UNKNOWN."""
    rows = packet.training_rows(length)[training] * (training != UNKNOWN)[:, None]
    addresses = (ids * packet.ADDRESS_FACTOR).astype(">u2").tobytes()
    return np.hstack([rows, packet.to_symbols(addresses).reshape(len(ids), 16)])
