"""Takes the estimator's messages to the transmitters."""

import logging
import time
from collections import Counter
from collections.abc import Callable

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
    """Sends commands to every transmitter, and keeps the estimator's slot count equal to theirs.

    While `message_wanted`, it also sees to it that some message goes out.
    """

    def __init__(
        self,
        plan: Plan,
        wire: EstimatorLink,
        message_wanted: Callable[[], bool] = lambda: False,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._message_wanted, self._monotonic = message_wanted, monotonic
        self.losses: Counter[str] = Counter()
        self._plan, self._wire, self._lead_slots = plan, wire, plan.lead_slots
        self._deaf = [core.id for core in plan.site.cores if not core.antennas]
        self._beacon_due = self._drift_due = 0.0
        self._beacons = self._ahead = 0
        self._named_slot: int | None = None  # by the last message, until that has passed
        self._slot_s = plan.site.link.slot_s

    def send(self, message: Message) -> None:
        if self._ahead < -self._lead_slots:
            # By the transmitters' count it is for minutes from now, when it would be long stale.
            self.losses["commands held back while the slot count was off"] += 1
        else:
            self._transmit(message)

    def _transmit(self, message: Message) -> None:
        self._named_slot = message.slot
        for core in self._plan.transmitters:
            if not self._wire.send(Command(core, message)):
                self.losses["commands for a core that was away"] += 1

    def on_frame(self, report: FrameReport) -> None:
        now = self._monotonic()
        if now >= self._drift_due:
            self._drift_due = now + 1
            late_s = report.time_s - report.slot * self._slot_s
            for core in self._deaf:
                self._wire.send(Drift(core, late_s))
        making = [status.slot for status in self._wire.statuses.values() if status.slot >= 0]
        self._ahead = ahead = max((slots_since(slot, report.slot) for slot in making), default=0)
        # A status may be a few slots old.
        in_step = -self._lead_slots <= ahead < self._lead_slots
        if in_step:
            self._beacons = 0
        if self._named_slot is not None and self._named_slot <= report.slot:
            self._named_slot = None
        wanted = self._named_slot is None and bool(making) and self._message_wanted()
        if (wanted or not in_step) and now >= self._beacon_due:
            self._beacons += not in_step
            self._beacon_due = now + _BEACON_PERIOD_S + 3 * self._lead_slots * self._slot_s
            self._send_beacon(report.slot + ahead)

    def _send_beacon(self, making: int) -> None:
        """An empty message. Whoever hears it, tag or estimator, learns the number of its slot."""
        if self._beacons == 3:
            log.warning(
                "frames reach the estimator too late for its commands to be sent in time: raise "
                "`delay_s` in `[network]`, and check this machine with `bsn doctor SITE`"
            )
        length = message_slots(Message(0xFFFF), self._plan.site.link)
        self._transmit(Message(making + 2 * self._lead_slots + length))
