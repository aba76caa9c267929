"""A core's end of the link."""

import logging
import secrets
import threading
import time
from collections import Counter, deque
from contextlib import suppress
from dataclasses import replace

import zmq

from bsn_rx.io.wire import codec, sockets
from bsn_rx.io.wire.codec import Command, Drift, End, Receipt, Refused, Status
from bsn_rx.io.wire.keys import ESTIMATOR, Keys
from bsn_rx.model.streams import CoreFrame, Progress

log = logging.getLogger(__name__)

QUEUE_DROPS = "frames that did not reach the estimator"
# How soon a waiting call notices `abort`.
_WAIT_MS = 50
# ZeroMQ does not redial after a refused key, and TCP takes minutes to notice a dead host.
_REDIAL_S = 5.0
# More frames than the queues and the system's socket buffers hold on the way.
MOST_AWAITED = 4096


class CoreLink:
    """Sends one core's records to the estimator. Any thread may call any method.

    A lossless link waits while the estimator's queue is full. On a live one `send` never waits:
    frames that do not fit, or that go down with a connection, are counted in the health of later
    records. A live core sends a `Status` and calls `receive` several times a second.
    """

    def __init__(
        self, endpoint: str, core_id: int, *, lossless: bool, keys: Keys | None = None
    ) -> None:
        self.losses: Counter[str] = Counter()
        self._endpoint = endpoint
        self._core_id = core_id
        self._lossless = lossless
        self._run = secrets.randbits(32)
        self._aborted = False
        self._lock = threading.Lock()
        self._awaiting_receipt: deque[int] = deque()
        self._answered_at: float | None = None  # at first, when it began to listen
        self._reported_silent = False
        self._socket = sockets.open_socket(endpoint, zmq.DEALER)
        # Stale frames are of no use to an estimator that starts later.
        self._socket.immediate = not lossless
        self._socket.maxmsgsize = 1 << 20
        if keys is not None:
            self._socket.curve_publickey = keys.public
            self._socket.curve_secretkey = keys.secret
            self._socket.curve_serverkey = keys.peers[ESTIMATOR]
        self._socket.connect(endpoint)

    def send(self, record: CoreFrame | Progress | Status) -> bool:
        """False if the record was dropped or the link aborted."""
        if (drops := self.losses[QUEUE_DROPS]) and not isinstance(record, Status):
            record = replace(record, health=replace(record.health, queue_drops=drops))
        data = codec.encode(record, self._run)
        with self._lock:
            sent = self._send(data, float("inf") if self._lossless else 0.0)
            if isinstance(record, CoreFrame) and not self._lossless:
                if sent:
                    self._awaiting_receipt.append(record.frame)
                else:
                    self.losses[QUEUE_DROPS] += 1
                if len(self._awaiting_receipt) > MOST_AWAITED:
                    self._awaiting_receipt.popleft()
                    self.losses[QUEUE_DROPS] += 1
        return sent

    def receive(self) -> list[Command | Drift]:
        """What has come from the estimator. Never waits."""
        records: list[Command | Drift] = []
        with self._lock:
            while not self._aborted and self._socket.poll(0):
                if isinstance(record := self._take(), Command | Drift):
                    records.append(record)
            self._answered_at = self._answered_at or time.monotonic()
            if not self._aborted and time.monotonic() - self._answered_at > _REDIAL_S:
                self._redial()
        return records

    def finish(self, timeout_s: float = float("inf")) -> bool:
        """End the stream. True once the estimator has taken every record that was sent."""
        deadline = time.monotonic() + timeout_s
        with self._lock:
            if self._send(codec.encode(End(self._core_id), self._run), deadline):
                while self._wait(sockets.READABLE, deadline):
                    if isinstance(self._take(), End):
                        return True
            self.losses[QUEUE_DROPS] += len(self._awaiting_receipt)
            self._awaiting_receipt.clear()
        return False

    def abort(self) -> None:
        """Make waiting and later calls return False. Safe in a signal handler."""
        self._aborted = True

    def close(self) -> None:
        self.abort()
        with self._lock:
            sockets.close_socket(self._socket)

    def _take(self) -> codec.Record | None:
        try:
            record, _ = codec.decode(sockets.receive_part(self._socket).bytes)
        except Refused as refusal:
            sockets.count_refusal(self.losses, refusal)
            return None
        self._answered_at = time.monotonic()
        if self._reported_silent:
            log.info("core %d: the estimator answers", self._core_id)
            self._reported_silent = False
        if isinstance(record, Receipt):
            while self._awaiting_receipt and self._awaiting_receipt[0] <= record.frame:
                self.losses[QUEUE_DROPS] += self._awaiting_receipt.popleft() < record.frame
        return record

    def _redial(self) -> None:
        self._answered_at = time.monotonic()
        if self._endpoint.startswith("inproc://"):
            return
        if not self._reported_silent:
            log.warning(
                "core %d: no answer from the estimator at %s; still trying. Check that it runs, "
                "with the same site file and keys",
                self._core_id,
                self._endpoint,
            )
            self._reported_silent = True
        with suppress(zmq.ZMQError):  # a refused connection is gone already
            self._socket.disconnect(self._endpoint)
        self._socket.connect(self._endpoint)

    def _send(self, data: bytes, deadline: float) -> bool:
        while not self._aborted:
            try:
                self._socket.send(data, sockets.NO_WAIT)
            except zmq.Again:
                if not self._wait(sockets.WRITABLE, deadline):
                    break
            else:
                return True
        return False

    def _wait(self, event: int, deadline: float) -> bool:
        while not self._aborted and time.monotonic() < deadline:
            if self._socket.poll(_WAIT_MS, event):
                return True
        return False
