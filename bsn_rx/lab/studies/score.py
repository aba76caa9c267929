"""Holds a run's readings against what the simulated tags sent."""

from collections.abc import Sequence

from bsn_rx.lab.sim.truth import Slot
from bsn_rx.model.observer import Observer
from bsn_rx.model.packet import Packet
from bsn_rx.model.reports import FrameReport


class Score(Observer):
    """Give it every slot with `on_slot`, before the receiver reports that slot's frame."""

    def __init__(self, slot_s: float) -> None:
        self._slot_s = slot_s
        self._unread: dict[int, set[Packet]] = {}
        self.delivered: dict[int, int] = {}  # by slot, for those with a frame
        self.wrong = 0  # readings never sent, or reported before

    def on_slot(self, slot: Slot) -> None:
        if slot.truth:
            self._unread[slot.slot] = set(slot.truth.packets)
            self.delivered[slot.slot] = 0

    def on_frame(self, report: FrameReport) -> None:
        slot = round(report.time_s / self._slot_s)
        for reading in report.readings:
            packet = Packet(reading.tag, reading.seq, reading.payload)
            if packet in self._unread.get(slot, ()):
                self._unread[slot].remove(packet)
                self.delivered[slot] += 1
            else:
                self.wrong += 1


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
