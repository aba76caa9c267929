"""Publishes readings to an MQTT broker from a thread of its own."""

import logging
import os
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.reports import FrameReport, Reading
from bsn_rx.model.site.model import Site

log = logging.getLogger(__name__)
PASSWORD_VARIABLE = "BSN_MQTT_PASSWORD"
QUEUE_READINGS = 100_000  # about 30 MB, or a minute of one cell
IN_FLIGHT = 500  # published and not yet acknowledged
CONNECT_S = 5.0
RETRY_S = 0.5
POLL_S = 0.005
# At the end, wait for the broker while it takes readings, but not for ever.
DRAIN_IDLE_S, DRAIN_S = 3.0, 30.0
# Wildcards, the level separator, the mark of system topics, and the escape itself.
_RESERVED = "+#/$%"


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool
    prefix: str
    user: str | None
    password: str | None = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> "Broker":
        # The message leaves the URL out, as it may hold a password.
        error = InputError(
            "--mqtt takes mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX], "
            "with no wildcard in the prefix; for example mqtt://localhost/bsn"
        )
        try:
            url = urlsplit(text if "://" in text else f"mqtt://{text}", allow_fragments=False)
            host, port = url.hostname or "", url.port
            host.encode("idna")
        except ValueError:
            raise error from None
        prefix = unquote(url.path).strip("/") or "bsn"
        if url.scheme not in ("mqtt", "mqtts") or not host or port == 0 or url.query:
            raise error
        if set(prefix) & set("+#") or not prefix.isprintable() or len(prefix) > 1000:
            raise error
        tls = url.scheme == "mqtts"
        user = unquote(url.username) if url.username else None
        password = unquote(url.password) if url.password else os.environ.get(PASSWORD_VARIABLE)
        return cls(host, port or (8883 if tls else 1883), tls, prefix, user, password)

    def __str__(self) -> str:
        return f"the MQTT broker at {self.host}:{self.port}"


def topic_level(name: str) -> str:
    """A name as exactly one level of a topic; URL decoding gives it back."""
    return "".join(quote(c, safe="") if c in _RESERVED or not c.isprintable() else c for c in name)


class MqttPublisher(Observer):
    """At least once (QoS 1), in order. While the broker is away or slow, the oldest are dropped.

    Raises BsnError if the broker does not accept a first connection. After that only the
    publishing thread touches the client, and the estimator's thread only appends to a queue.
    """

    def __init__(
        self, broker: Broker, site: Site, record: Callable[[Reading], str], losses: Counter[str]
    ) -> None:
        self._broker, self._record, self._losses = broker, record, losses
        self._levels = {t.id: f"/{topic_level(t.name[:200])}" for t in site.tags if t.name}
        self._queue: deque[Reading] = deque()
        self._owed = self._published = self._acknowledged = 0
        self._refusal = ""
        self._closed = threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.connect_timeout = CONNECT_S
        self._client.max_inflight_messages = 0  # unlimited there, as `_publish` keeps the window
        self._client.on_connect, self._client.on_publish = self._on_connect, self._on_publish
        if broker.user:
            self._client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            self._client.tls_set()
        if problem := self._connect():
            raise BsnError(f"cannot connect to {broker}: {problem}. Start it, or check --mqtt")
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def on_frame(self, report: FrameReport) -> None:
        self._queue.extend(report.readings)
        self._owed += len(report.readings)
        while len(self._queue) > QUEUE_READINGS:
            self._queue.popleft()
            self._owed -= 1
            self._losses["readings dropped from the MQTT queue"] += 1

    def on_end(self, summary: Summary) -> None:
        self._finish()

    def close(self) -> None:
        # After an error there is no summary to report these.
        if not self._closed.is_set() and (lost := self._finish()):
            log.warning("%s did not acknowledge %d readings", self._broker, lost)

    def _finish(self) -> int:
        """Drains the queue, disconnects, and returns how many readings were left."""
        began_s = changed_s = time.monotonic()
        acknowledged = self._acknowledged
        if len(self._queue) > QUEUE_READINGS // 10:
            log.info("sending the last %d readings to %s", len(self._queue), self._broker)
        try:
            while acknowledged < self._owed:
                time.sleep(POLL_S)
                now_s = time.monotonic()
                if self._acknowledged > acknowledged:
                    acknowledged, changed_s = self._acknowledged, now_s
                if now_s > min(changed_s + DRAIN_IDLE_S, began_s + DRAIN_S):
                    break
        finally:
            self._closed.set()
        self._thread.join(RETRY_S)  # it may be inside a connection attempt, which ends by itself
        lost = self._owed - self._acknowledged
        self._losses["readings not acknowledged over MQTT"] += lost
        return lost

    def _run(self) -> None:
        while not self._closed.is_set():
            self._publish()
            if self._client.loop(POLL_S):
                self._reconnect()
        self._client.disconnect()

    def _publish(self) -> None:
        while self._queue and self._published - self._acknowledged < IN_FLIGHT:
            reading = self._queue.popleft()
            topic = f"{self._broker.prefix}/{reading.tag}{self._levels.get(reading.tag, '')}"
            # Should this fail, the client keeps the message and sends it after reconnecting.
            self._client.publish(topic, self._record(reading), qos=1)
            self._published += 1

    def _reconnect(self) -> None:
        log.warning("lost %s; keeping the newest %d readings for it", self._broker, QUEUE_READINGS)
        while not self._closed.wait(RETRY_S):
            if not self._connect():
                log.info("reconnected to %s", self._broker)
                return

    def _connect(self) -> str:
        """Returns what went wrong, or an empty string."""
        self._refusal = "no MQTT answer"
        try:
            # The keep-alive also limits the TLS handshake, and finds a broker that has frozen.
            self._client.connect(self._broker.host, self._broker.port, keepalive=15)
        except OSError as error:
            return error.strerror or str(error)
        deadline_s = time.monotonic() + CONNECT_S
        while self._refusal and time.monotonic() < deadline_s and not self._client.loop(0.05):
            pass
        return self._refusal

    def _on_connect(self, _client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        self._refusal = str(reason) if reason.is_failure else ""

    def _on_publish(self, *_: Any) -> None:
        self._acknowledged += 1
