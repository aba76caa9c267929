"""Compares a run's readings with what the tags sent, in memory that does not grow."""

from collections import OrderedDict

from bsn_rx.lab.sim.truth import Truth
from bsn_rx.model.observer import Observer
from bsn_rx.model.packet import Packet
from bsn_rx.model.reports import FrameReport

# A reading later than this many packets after its own counts as wrong.
_REMEMBERED = 4096


class Score(Observer):
    """`due` and `due_delivered` count only the packets sent while every part was running."""

    def __init__(self) -> None:
        self.sent = self.delivered = self.due = self.due_delivered = self.repeats = self.wrong = 0
        self._readings: list[Packet] = []
        # Whether each was due, or None once it has been delivered.
        self._recent: OrderedDict[Packet, bool | None] = OrderedDict()

    def on_frame(self, report: FrameReport) -> None:
        self._readings += [Packet(each.tag, each.seq, each.payload) for each in report.readings]

    def add(self, truth: Truth | None, due: bool) -> None:
        """After each slot."""
        for packet in truth.packets if truth else ():
            self._recent[packet] = due
            self.sent, self.due = self.sent + 1, self.due + due
        for packet in self._readings:
            if packet not in self._recent:
                self.wrong += 1
            elif (was_due := self._recent[packet]) is None:
                self.repeats += 1
            else:
                self._recent[packet] = None
                self.delivered, self.due_delivered = (
                    self.delivered + 1,
                    self.due_delivered + was_due,
                )
        self._readings.clear()
        while len(self._recent) > _REMEMBERED:
            self._recent.popitem(last=False)
