"""Admits the site's cores to the estimator's socket, and counts whoever is turned away."""

import logging
from collections import Counter

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from bsn_rx.io.wire.keys import Keys

log = logging.getLogger(__name__)

_FAILED_HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class _Roll(ThreadAuthenticator):
    """Accepts known public keys, and stamps each message with the name of its key."""

    def __init__(self, context: zmq.Context, peers: dict[str, bytes]) -> None:
        super().__init__(context)
        self._names = {key: name for name, key in peers.items()}
        self.configure_curve_callback(credentials_provider=self)

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._names

    def curve_user_id(self, client_public_key: bytes) -> str:
        return self._names[z85.encode(client_public_key)]


class Gate:
    """Guards a socket that is not yet bound. Without keys it only counts."""

    def __init__(self, socket: zmq.Socket, keys: Keys | None, losses: Counter[str]) -> None:
        self._socket = socket
        self._losses = losses
        self._roll = None
        if keys is not None:
            self._roll = _Roll(socket.context, keys.peers)
            self._roll.start()
            socket.curve_server = True
            socket.curve_secretkey = keys.secret
        self._events = socket.get_monitor_socket(_FAILED_HANDSHAKES | zmq.EVENT_DISCONNECTED)

    def count(self) -> None:
        """Add what has happened since the last call to the losses."""
        while self._events.poll(0):
            if recv_monitor_message(self._events)["event"] == zmq.EVENT_DISCONNECTED:
                self._losses["connections closed"] += 1
                continue
            if not self._losses["connections refused"]:
                log.warning(
                    "refused a connection that did not show a key of this site; "
                    "if it is one of your cores, copy its keys again"
                )
            self._losses["connections refused"] += 1

    def close(self) -> None:
        self.count()
        self._socket.disable_monitor()
        self._events.close(linger=0)
        if self._roll is not None:
            self._roll.stop()
