"""Publishes readings and the run's status to an MQTT broker, from a thread of its own."""

import json
import logging
import threading
import time
from collections import Counter, deque
from typing import Any
from urllib.parse import quote

from bsn_rx.io.outputs.backlog import Backlog
from bsn_rx.io.outputs.broker import Broker, Connection
from bsn_rx.io.outputs.records import Formatter
from bsn_rx.io.outputs.summary import SUMMARY_VERSION, summary_dict
from bsn_rx.io.outputs.tally import Tally
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.reports import FrameReport, Reading
from bsn_rx.model.site.model import Site

log = logging.getLogger(__name__)
IN_FLIGHT = 500  # published and not yet acknowledged
STATUS_S = 5.0
# Wildcards, the level separator, the mark of system topics, and the escape itself.
_RESERVED = "+#/$%"


def topic_level(name: str) -> str:
    """A name as exactly one level of a topic; URL decoding gives it back."""
    return "".join(quote(c, safe="") if c in _RESERVED or not c.isprintable() else c for c in name)


class MqttPublisher(Observer):
    """At least once (QoS 1), in order. While the broker is away or slow, the oldest are dropped.

    Raises BsnError if the broker does not accept a first connection. After that the estimator's
    thread only appends to the backlog.
    """

    def __init__(
        self,
        broker: Broker,
        site: Site,
        lines: Formatter,
        tally: Tally,
        losses: Counter[str],
    ) -> None:
        self._broker, self._lines, self._tally, self._losses = broker, lines, tally, losses
        self._levels = {t.id: f"/{topic_level(t.name[:200])}" for t in site.tags if t.name}
        self._status_topic = f"{broker.prefix}/status"
        self._status_due_s = 0.0
        self._overdue: list[int] | None = None  # as last published
        # For each message in flight, whether it is a reading. The broker acknowledges in order.
        self._in_flight: deque[bool] = deque()
        self._room = threading.Condition()
        self._acknowledged = 0
        self._closed = False
        self._client = Connection(broker, self._announce)
        self._client.on_publish = self._on_publish
        will = {"version": SUMMARY_VERSION, "state": "offline", "reason": "connection lost"}
        self._client.will_set(self._status_topic, json.dumps(will), qos=1, retain=True)
        self._client.open()
        self._backlog = Backlog("MQTT", self._send, losses)

    def on_frame(self, report: FrameReport) -> None:
        self._backlog.put(report.readings)

    def on_end(self, summary: Summary) -> None:
        self._finish(summary)

    def close(self) -> None:
        # After an error there is no summary to report these.
        if not self._closed and (lost := self._finish(None)):
            log.warning("%s did not acknowledge %d readings", self._broker, lost)

    def _finish(self, summary: Summary | None) -> int:
        """Drains the backlog, disconnects, and returns how many readings were left."""
        try:
            self._backlog.drain(lambda: self._acknowledged)
        finally:
            with self._room:
                self._closed = True
                self._room.notify_all()
        self._backlog.close()
        lost = self._backlog.accepted - self._acknowledged
        self._losses["readings not acknowledged over MQTT"] += lost
        self._publish_status(summary, state="offline", reason="ended" if summary else "failed")
        with self._room:
            # Closing a socket with acknowledgements unread resets it, which would fire the will.
            self._room.wait_for(lambda: not self._in_flight, 0.5)
        self._client.close()
        return lost

    def _send(self, readings: list[Reading]) -> None:
        with self._room:
            self._room.wait_for(
                lambda: len(self._in_flight) + len(readings) < IN_FLIGHT or self._closed
            )
        if self._closed:
            return
        if time.monotonic() >= self._status_due_s:
            self._status_due_s = time.monotonic() + STATUS_S
            self._publish_status(None, state="online")
        for reading, line in zip(readings, self._lines(readings), strict=True):
            topic = f"{self._broker.prefix}/{reading.tag}{self._levels.get(reading.tag, '')}"
            self._publish(topic, line, retain=False)

    def _publish_status(self, summary: Summary | None, **state: str) -> None:
        account = summary_dict(self._tally.totals, summary, self._losses)
        # The list can be long, so it has a topic of its own and goes out only when it changes.
        if (overdue := account.pop("overdue")) != self._overdue:
            self._overdue = overdue
            message = {"version": SUMMARY_VERSION, "overdue": overdue}
            self._publish(f"{self._status_topic}/overdue", json.dumps(message), retain=True)
        self._publish(self._status_topic, json.dumps(state | account), retain=True)

    def _publish(self, topic: str, message: str, retain: bool) -> None:
        self._in_flight.append(not retain)
        # Without a connection, the client keeps the message and sends it after reconnecting.
        self._client.publish(topic, message, qos=1, retain=retain)

    def _announce(self) -> None:
        """A broker that is back may have published the will, or forgotten what it retained."""
        self._status_due_s, self._overdue = 0.0, None

    def _on_publish(self, *_: Any) -> None:
        with self._room:
            self._acknowledged += self._in_flight.popleft()
            self._room.notify_all()
