"""The estimator's end of the link."""

import math
import time
from collections import Counter

import zmq

from bsn_rx.io.wire import codec, sockets
from bsn_rx.io.wire.codec import Command, Drift, End, Receipt, Refused, Status
from bsn_rx.io.wire.keys import Keys, core_name
from bsn_rx.model.errors import BsnError
from bsn_rx.model.site.model import Site
from bsn_rx.model.steps import vector_length
from bsn_rx.model.streams import CoreFrame, Progress

_GATE_PERIOD_S = 0.2


class EstimatorLink:
    """Receives the records of all cores, each core's in order. Use it from one thread.

    `endpoint` is where it listens, with a port of `*` resolved. `losses` counts refusals by cause.
    `runs` has a number for each core heard from, which changes when that core restarts, and
    `statuses` the latest from each live core, whose frames are answered with receipts.
    With `keys`, only the site's cores get in, and each can speak only for itself.
    """

    def __init__(self, endpoint: str, site: Site, keys: Keys | None = None) -> None:
        self.losses: Counter[str] = Counter()
        self.runs: dict[int, int] = {}
        self.statuses: dict[int, Status] = {}
        link = site.link
        self._shapes = {
            core.id: (link.subchannels, 2, core.antennas, vector_length(link))
            for core in site.cores
        }
        antennas = max(core.antennas for core in site.cores)
        self._most_bytes = codec.frame_bytes(link.subchannels, antennas, vector_length(link))
        self._keyed = keys is not None
        self._peers: dict[int, tuple[bytes, int]] = {}  # address and wire version
        self._socket = sockets.open_socket(endpoint, zmq.ROUTER)
        # Long enough for the last acknowledgement to leave.
        self._socket.linger = 200
        self._socket.router_mandatory = True
        self._socket.tcp_keepalive = 1
        # Beyond this ZeroMQ closes the connection unread, which bounds the memory a peer can take.
        self._socket.maxmsgsize = 4 * self._most_bytes
        self._gate, self._gate_due = None, 0.0
        if endpoint.startswith("tcp://"):
            from bsn_rx.io.wire.gate import Gate  # asyncio is slow to import, and replay needs none

            self._gate = Gate(self._socket, keys, self.losses)
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise BsnError(f"cannot listen on {endpoint}: {error.strerror}") from None
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def receive(self, timeout_s: float) -> CoreFrame | Progress | End | None:
        """The next record, or None if none came in time. Taking an `End` acknowledges it."""
        now = time.monotonic()
        deadline = now + timeout_s
        if self._gate is not None and now > self._gate_due:
            self._gate.count()
            self._gate_due = now + _GATE_PERIOD_S
        while True:
            try:
                record = self._take()
                if not isinstance(record, Status):
                    return record
            except zmq.Again:
                left_ms = math.ceil(1e3 * (deadline - time.monotonic()))
                if left_ms > 0 and self._socket.poll(left_ms, sockets.READABLE):
                    continue
            except Refused as refusal:
                sockets.count_refusal(self.losses, refusal)
            if time.monotonic() >= deadline:
                return None

    def send(self, record: Command | Drift | Receipt | End) -> bool:
        """Send to `record.core` without waiting. False if that core is away or not reading."""
        if record.core not in self._peers:
            return False
        peer, version = self._peers[record.core]
        try:
            self._socket.send(peer, sockets.NO_WAIT | sockets.MORE)
            self._socket.send(
                codec.encode(record, self.runs[record.core], version), sockets.NO_WAIT
            )
        except zmq.ZMQError:
            self.statuses.pop(record.core, None)
            return False
        return True

    def close(self) -> None:
        if self._gate is not None and not self._socket.closed:
            self._gate.close()
        sockets.close_socket(self._socket)

    def _take(self) -> CoreFrame | Progress | End | Status:
        peer = self._socket.recv(sockets.NO_WAIT)
        part = sockets.receive_part(self._socket)
        if len(part) > self._most_bytes:
            raise Refused("oversized", f"its {len(part)} bytes are more than any frame of the site")
        record, run = codec.decode(data := part.buffer)
        if isinstance(record, Command | Drift | Receipt):
            raise Refused("malformed", "only the estimator sends its kind")
        if self._keyed and part["User-Id"] != core_name(record.core):
            raise Refused("under another core's key", f"core {record.core} has the wrong key")
        self._check_fit(record)
        self._peers[record.core], self.runs[record.core] = (peer, codec.version_of(data)), run
        if isinstance(record, End):
            self.send(record)
        elif isinstance(record, Status):
            self.statuses[record.core] = record
            self.send(Receipt(record.core, -1))
        elif isinstance(record, CoreFrame) and record.core in self.statuses:
            self.send(Receipt(record.core, record.frame))
        return record

    def _check_fit(self, record: CoreFrame | Progress | End | Status) -> None:
        shape = self._shapes.get(record.core)
        if shape is None:
            raise Refused("of another site", f"core {record.core} is not in the site file")
        if isinstance(record, CoreFrame):
            vectors_fit = record.vectors is None or record.vectors.shape == shape
            if not (vectors_fit and shape[2] and len(record.noise) == shape[0]):
                raise Refused(
                    "of another site",
                    f"the frames of core {record.core} do not have the shape {shape}: "
                    "give every host the same site file",
                )
