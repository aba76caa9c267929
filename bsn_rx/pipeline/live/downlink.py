"""Takes the estimator's messages to the transmitters."""

import logging
import time
from collections import Counter

from bsn_rx.io.wire.codec import Command, Drift
from bsn_rx.io.wire.estimator_link import EstimatorLink
from bsn_rx.model.downlink import Message, slots_since
from bsn_rx.model.keying import message_slots
from bsn_rx.model.observer import Observer
from bsn_rx.model.reports import FrameReport
from bsn_rx.radio.plan import Plan

log = logging.getLogger(__name__)

_BEACON_PERIOD_S = 2.0


class Downlink(Observer):
    """Sends commands to every transmitter, and keeps the estimator's slot count equal to theirs."""

    def __init__(self, plan: Plan, wire: EstimatorLink) -> None:
        self.losses: Counter[str] = Counter()
        self._plan, self._wire, self._lead_slots = plan, wire, plan.lead_slots
        self._deaf = [core.id for core in plan.site.cores if not core.antennas]
        self._beacon_due = self._drift_due = 0.0
        self._beacons = 0
        self._slot_s = plan.site.link.slot_s

    def send(self, message: Message) -> None:
        for core in self._plan.transmitters:
            if not self._wire.send(Command(core, message)):
                self.losses["commands for a core that was away"] += 1

    def on_frame(self, report: FrameReport) -> None:
        now = time.monotonic()
        if now >= self._drift_due:
            self._drift_due = now + 1
            late_s = report.time_s - report.slot * self._slot_s
            for core in self._deaf:
                self._wire.send(Drift(core, late_s))
        making = [status.slot for status in self._wire.statuses.values() if status.slot >= 0]
        ahead = max((slots_since(slot, report.slot) for slot in making), default=0)
        # A status may be a few slots old.
        if -self._lead_slots <= ahead < self._lead_slots:
            self._beacons = 0
        elif now >= self._beacon_due:
            self._beacon_due = now + _BEACON_PERIOD_S + 3 * self._lead_slots * self._slot_s
            self._send_beacon(report.slot + ahead)

    def _send_beacon(self, making: int) -> None:
        """An empty message. Whoever hears it, tag or estimator, learns the number of its slot."""
        self._beacons += 1
        if self._beacons == 3:
            log.warning(
                "frames reach the estimator too late for its commands to be sent in time: raise "
                "`delay_s` in `[network]`, and check this machine with `bsn doctor SITE`"
            )
        length = message_slots(Message(0xFFFF), self._plan.site.link)
        self.send(Message(making + 2 * self._lead_slots + length))
