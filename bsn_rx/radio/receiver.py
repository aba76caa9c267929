"""What a live core does with its samples besides the front end: times them, and shares them out."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bsn_rx.model.streams import Chunk, CoreFrame, Progress
from bsn_rx.radio.clock import ArrivalClock

# A timestamp that claims a longer loss is not believed: some drivers fill it with anything.
_LONGEST_LOSS_S = 60.0
_RECENT_SLOTS = 12
_MOST_HELD = 64


class Receiver:
    """`taps` get every chunk, which is theirs to keep. `send` gets records stamped in Unix time."""

    def __init__(
        self,
        slot_s: float,
        sample_rate_hz: float,
        taps: Sequence[Callable[[Chunk], None]],
        send: Callable[[CoreFrame | Progress], object],
    ) -> None:
        self.clock = ArrivalClock(slot_s)
        self.start_s: float | None = None  # of the stream, if the radio's own time is to be used
        self.arrived_at: float | None = None
        self._rate_hz, self._taps, self._send = sample_rate_hz, taps, send
        self._position = 0  # in samples, lost ones included
        self._stamp: tuple[int, float, int] | None = None  # seconds, fraction, position
        self._before_break = (-math.inf, 0.0)  # up to this stream time, this offset holds
        self._held: list[CoreFrame | Progress] = []
        self._recent: deque[np.ndarray] = deque()
        self._recent_room = round(_RECENT_SLOTS * slot_s * sample_rate_hz)
        self._lock = threading.Lock()

    def mark(self, stamp: tuple[int, float] | None) -> int:
        """The radio has tagged the next sample, with its time if it has one. Returns those lost."""
        lost = None if self._position else 0
        if stamp and not self._position and self.start_s is not None:
            self.start_s = stamp[0] + stamp[1]
        if stamp and self._stamp:
            seconds, fraction, position = self._stamp
            passed = round((stamp[0] - seconds + stamp[1] - fraction) * self._rate_hz)
            if 0 <= position + passed - self._position < _LONGEST_LOSS_S * self._rate_hz:
                lost = position + passed - self._position
        with self._lock:
            if lost is None:
                lost = self._guess_loss()
            self._position += lost
        self._stamp = (*stamp, self._position) if stamp else None
        return lost

    def take(self, chunk: Chunk, waiting: int) -> None:
        """`waiting` more samples have arrived behind these."""
        self.arrived_at = time.monotonic()
        with self._lock:
            self._position += len(chunk.samples)
            self.clock.note((self._position + waiting) / self._rate_hz, self.arrived_at)
            self._recent.append(chunk.samples)
            self._recent_room -= len(chunk.samples)
            while self._recent_room + len(self._recent[0]) <= 0:
                self._recent_room += len(self._recent.popleft())
        for tap in self._taps:
            tap(chunk)

    def report(self, record: CoreFrame | Progress) -> None:
        """Pass on a record of the front end, once its time can be told."""
        with self._lock:
            self._held.append(record)
            overdue = len(self._held) > _MOST_HELD and math.isfinite(self.clock.offset_s)
            if not (self.clock.settled or overdue or self.start_s is not None):
                return
            ready = [self._stamped(each) for each in self._held]
            self._held.clear()
        for each in ready:
            self._send(each)

    def recent_samples(self) -> np.ndarray | None:
        with self._lock:
            return np.concatenate(self._recent) if self._recent else None

    def _guess_loss(self) -> int:
        stream_s, offset_s = self._position / self._rate_hz, self.clock.offset_s
        self._before_break = stream_s, offset_s
        self.clock.restart()
        return max(1, round((time.monotonic() - offset_s - stream_s) * self._rate_hz))

    def _stamped(self, record: CoreFrame | Progress) -> CoreFrame | Progress:
        spectrum = record.spectrum
        spectrum = spectrum and replace(spectrum, time_s=self._unix_s(spectrum.time_s))
        return replace(record, time_s=self._unix_s(record.time_s), spectrum=spectrum)

    def _unix_s(self, stream_s: float) -> float:
        if self.start_s is not None:
            return self.start_s + stream_s
        until_s, offset_s = self._before_break
        offset_s = offset_s if stream_s < until_s else self.clock.offset_s
        return stream_s + offset_s + (time.time() - time.monotonic())
