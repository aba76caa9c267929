"""Holds a run's readings against what the simulated tags sent."""

from collections import defaultdict

from bsn_rx.lab.sim.truth import Slot
from bsn_rx.model.link import Link
from bsn_rx.model.observer import Observer
from bsn_rx.model.packet import Packet
from bsn_rx.model.reports import FrameReport, Reading


class Score(Observer):
    """Give it every slot with `on_slot`, before the receiver reports that slot's frame."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._unread: defaultdict[Packet, list[tuple[float, int]]] = defaultdict(list)
        self.delivered: dict[int, int] = {}  # by the slot in which the packets began
        self.sent = 0
        self.wrong = 0  # readings never sent, or reported before

    def on_slot(self, slot: Slot) -> None:
        if slot.truth:
            self.delivered[slot.slot] = 0
            self.sent += len(slot.truth.packets)
            for packet, start_s in zip(slot.truth.packets, slot.truth.starts_s, strict=True):
                self._unread[self._on_air(packet)].append((start_s, slot.slot))

    def on_frame(self, report: FrameReport) -> None:
        for reading in report.readings:
            self._match(reading)

    def totals(self) -> dict[str, float]:
        delivered = sum(self.delivered.values())
        delivery = delivered / self.sent if self.sent else 0.0
        return {
            "sent": self.sent,
            "delivered": delivered,
            "delivery": delivery,
            "wrong": self.wrong,
        }

    def _match(self, reading: Reading) -> None:
        packet = self._on_air(reading)
        candidates = self._unread[packet]
        nearest = min(candidates, key=lambda sent: abs(sent[0] - reading.time_s), default=None)
        if nearest and abs(nearest[0] - reading.time_s) < self._link.slot_s / 2:
            candidates.remove(nearest)
            self.delivered[nearest[1]] += 1
        else:
            self.wrong += 1
        if not candidates:
            del self._unread[packet]

    def _on_air(self, packet: Packet | Reading) -> Packet:
        return Packet(packet.tag * self._link.format.addressed, packet.seq, packet.payload)
