"""The URL of `--mqtt`, and a connection to that broker which paho keeps up."""

import logging
import os
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from bsn_rx.model.errors import BsnError, InputError

log = logging.getLogger(__name__)
PASSWORD_VARIABLE = "BSN_MQTT_PASSWORD"
CONNECT_S = 5.0
# It also limits the TLS handshake, and finds a broker that has frozen.
KEEPALIVE_S = 15
RETRY_S = 1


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


class Connection(Client):
    """`connected` is called from paho's thread each time that the broker accepts it."""

    def __init__(self, broker: Broker, connected: Callable[[], None]) -> None:
        # Under one name, a new connection ends the old, whose will would otherwise come later.
        super().__init__(CallbackAPIVersion.VERSION2, f"bsn{secrets.token_hex(8)}")
        self._broker, self._connected = broker, connected
        self._refusal = "no MQTT answer"
        self._up = self._opened = False
        self._answered, self._closing, self._ended = (threading.Event() for _ in range(3))
        self.connect_timeout = CONNECT_S
        self.max_inflight_messages = 0  # unlimited here, as the publisher keeps the window
        self.reconnect_delay_set(RETRY_S, 5 * RETRY_S)
        self.on_connect, self.on_disconnect = self._accepted, self._lost
        if broker.user:
            self.username_pw_set(broker.user, broker.password)
        if broker.tls:
            self.tls_set()

    def open(self) -> None:
        """Raises BsnError unless the broker accepts this first connection."""
        try:
            self.connect(self._broker.host, self._broker.port, KEEPALIVE_S)
        except OSError as error:
            self._refusal = error.strerror or str(error)
        else:
            self.loop_start()
            self._answered.wait(CONNECT_S)
            if self._opened:
                return
            self.close()
        raise BsnError(
            f"cannot connect to {self._broker}: {self._refusal}. Start it, or check --mqtt"
        )

    def close(self) -> None:
        self._closing.set()
        self.disconnect()
        self._ended.wait(0.5)  # `loop_stop` would wait for as long as a frozen broker does

    def loop_forever(self, *args: Any, **kwargs: Any) -> MQTTErrorCode:
        """The body of paho's thread, which a malformed packet would otherwise end for good."""
        while not self._closing.is_set():
            try:
                super().loop_forever(*args, **kwargs)
            except Exception as error:
                self._lost(why=f" ({error!r})")
            if not self._closing.wait(RETRY_S):
                self.connect_async(self._broker.host, self._broker.port, KEEPALIVE_S)
        self._ended.set()
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _accepted(self, _client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure:
            self._refusal = str(reason)
        elif self._closing.is_set():
            self.disconnect()
        else:
            if self._opened:
                log.info("reconnected to %s", self._broker)
            self._up = self._opened = True
            self._connected()
        self._answered.set()

    def _lost(self, *_: Any, why: str = "") -> None:
        if self._up and not self._closing.is_set():
            log.warning("lost %s%s; keeping the newest readings for it", self._broker, why)
        self._up = False
        self._answered.set()
