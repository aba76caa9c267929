"""A bounded queue of readings, and the thread that takes them to an output."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable

from bsn_rx.model.reports import Reading

log = logging.getLogger(__name__)
MOST_READINGS = 100_000  # about 30 MB, or a minute of one cell
BATCH = 200
IDLE_S = 0.25
# At the end, wait for an output while it takes readings, but not for ever.
DRAIN_IDLE_S, DRAIN_S = 3.0, 30.0


class Backlog:
    """`put` never waits: beyond the bound, the oldest readings are dropped and counted.

    The thread calls `send` with the readings in order, and with none a few times a second while
    there are none. If it raises, those readings are never delivered, and the rest carry on.
    """

    def __init__(
        self, name: str, send: Callable[[list[Reading]], None], losses: Counter[str]
    ) -> None:
        self.accepted = 0  # put and not dropped
        self._name, self._send, self._losses = name, send, losses
        self._queue: deque[Reading] = deque()
        self._changed = threading.Condition()
        self._closed = self._failed = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def put(self, readings: list[Reading]) -> None:
        if not readings:
            return
        with self._changed:
            self._queue.extend(readings)
            dropped = max(len(self._queue) - MOST_READINGS, 0)
            for _ in range(dropped):
                self._queue.popleft()
            self._changed.notify()
        self.accepted += len(readings) - dropped
        if dropped:
            cause = f"readings dropped from the {self._name} queue"
            if not self._losses[cause]:
                log.warning("%s does not keep up, so its oldest readings are dropped", self._name)
            self._losses[cause] += dropped

    def drain(self, settled: Callable[[], int]) -> None:
        """Waits until `settled`, a count of readings, reaches those accepted or stops rising."""
        began_s = changed_s = time.monotonic()
        count = settled()
        if len(self._queue) > MOST_READINGS // 10:
            log.info("sending the last %d readings to %s", len(self._queue), self._name)
        while count < self.accepted:
            time.sleep(0.005)
            now_s = time.monotonic()
            if settled() > count:
                count, changed_s = settled(), now_s
            if now_s > min(changed_s + DRAIN_IDLE_S, began_s + DRAIN_S):
                return

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join(1)  # one that is stuck in a write must not keep the process

    def _run(self) -> None:
        while not self._closed:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._closed, IDLE_S)
                batch = [self._queue.popleft() for _ in range(min(len(self._queue), BATCH))]
            try:
                if not self._closed:
                    self._send(batch)
            except Exception as error:
                if not self._failed:
                    log.error("the %s output failed, and carries on: %r", self._name, error)
                self._failed = True
