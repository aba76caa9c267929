"""What both ends of a link do alike."""

import logging
from collections import Counter

import zmq

from bsn_rx.io.wire.codec import Refused

log = logging.getLogger(__name__)

# Records that wait at each end, per core: about half a second of frames at 100 µs a symbol.
QUEUE_RECORDS = 64
# Plain integers: combining pyzmq's flag enums costs microseconds on every call.
NO_WAIT, MORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)
READABLE, WRITABLE = int(zmq.POLLIN), int(zmq.POLLOUT)


def open_socket(endpoint: str, kind: int) -> zmq.Socket:
    """A socket with bounded queues that never delays exit."""
    shared = endpoint.startswith("inproc://")
    socket = (zmq.Context.instance() if shared else zmq.Context()).socket(kind)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = QUEUE_RECORDS
    socket.ipv6 = "[" in endpoint
    return socket


def receive_part(socket: zmq.Socket) -> zmq.Frame:
    """The last part of a waiting message. Raises `zmq.Again` if none waits."""
    part = socket.recv(NO_WAIT, copy=False)
    if part.more:
        socket.recv_multipart()
        raise Refused("malformed", "it has several parts")
    return part


def close_socket(socket: zmq.Socket) -> None:
    socket.close()
    if socket.context is not zmq.Context.instance():
        socket.context.destroy(linger=0)


def count_refusal(losses: Counter[str], refusal: Refused) -> None:
    """Count a refused message, and explain the first of each cause."""
    key = f"messages refused ({refusal.cause})"
    if not losses[key]:
        log.warning("refused a message, because %s", refusal)
    losses[key] += 1
