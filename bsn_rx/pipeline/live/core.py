"""One core on its radio, and the thread that looks after it."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bsn_rx.io.recordings.writer import SigmfWriter
from bsn_rx.io.wire.codec import Command, Status
from bsn_rx.io.wire.core_link import CoreLink
from bsn_rx.model.errors import BsnError
from bsn_rx.model.site.model import Core
from bsn_rx.model.streams import Chunk, CoreFrame, Health, Progress
from bsn_rx.pipeline.live.estimator import status_losses
from bsn_rx.radio.device import Device, RadioLost
from bsn_rx.radio.graph.guard import Faults
from bsn_rx.radio.plan import Plan
from bsn_rx.radio.recording import BackgroundRecorder
from bsn_rx.radio.streams import FIRST_TRIES, Streams

log = logging.getLogger(__name__)

_TICK_S, _STATUS_PERIOD_S = 0.01, 0.1
_FRAMELESS_S = 10.0
_FAREWELL_S = 1.0
_LONGEST_PAUSE_S = 30.0


class LiveCore:
    """Runs from `start` until `stop` or a failure, and leaves the carrier off either way.

    A radio that is lost is opened again with `reopen`. Each opening has its own link from
    `connect`, so the estimator sees it as it would a restart of the core's process.
    """

    def __init__(
        self,
        plan: Plan,
        core: Core,
        device: Device,
        reopen: Callable[[], Device],
        connect: Callable[[], CoreLink],
        record: Path | None,
        tap: Callable[[Chunk], None] | None,
    ) -> None:
        self.id, self.sample_rate_hz = core.id, device.sample_rate_hz
        self.error: Exception | None = None
        self.last_samples: np.ndarray | None = None  # once stopped: from before the carrier went
        self.frames = self.reopenings = 0
        self.losses: Counter[str] = Counter()  # once stopped: of samples and frames, by cause
        self._plan, self._core, self._reopen, self._connect = plan, core, reopen, connect
        self._stopping, self._faults = threading.Event(), Faults()
        self._over: Callable[[], bool] = lambda: False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._taps = [tap] if tap else []
        self._shared_at: float | None = None
        self._unrecorded_before = 0
        self._recorder: BackgroundRecorder | None = None
        self._prepare(device)
        if core.antennas and record is not None:
            base, centre_hz = record / f"core{core.id}", plan.request(core).centre_hz
            writer = SigmfWriter(base, self.sample_rate_hz, core.antennas, centre_hz)
            self._recorder = BackgroundRecorder(writer, self._faults)
            self._taps.append(self._recorder.add)

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def start(self, over: Callable[[], bool]) -> None:
        """Once `over` is true the core stops, though nobody may be left to call `stop`."""
        self._over = over
        self._thread.start()

    def stop(self) -> None:
        """Returns at once. The core has stopped when it is no longer `running`."""
        self._stopping.set()

    def close(self) -> None:
        self.stop()
        if self.running:
            self._thread.join()
        self._wire.close()

    def _ending(self) -> bool:
        return self._stopping.is_set() or self._over()

    def _prepare(self, device: Device) -> None:
        self._streams = Streams(
            self._plan, self._core, device, [self._share], self._forward, self._ending
        )
        self._wire = self._connect()
        self._reported, self._health, self._state = Status(self.id), Health(), ""
        self._frames_seen, self._frame_due = -1, math.inf
        self._resumed, self._forwarding = self._shared_at is not None, True

    def _share(self, chunk: Chunk) -> None:
        now = time.monotonic()
        if self._resumed and self._shared_at is not None:
            missed = round((now - self._shared_at) * self.sample_rate_hz) - len(chunk.samples)
            chunk, self._resumed = replace(chunk, lost_before=max(1, missed)), False
        self._shared_at = now
        for tap in self._taps:
            tap(chunk)

    def _forward(self, record: CoreFrame | Progress) -> None:
        # The frames around the end of the carrier would look like a fault.
        if self._forwarding and not self._ending():
            self.frames += isinstance(record, CoreFrame)
            self._health = record.health
            self._wire.send(record)

    def _run(self) -> None:
        self._attempt(self._keep_streaming)
        if self._recorder is not None:
            self._attempt(self._recorder.close, self._faults.check)

    def _attempt(self, *steps: Callable[[], object]) -> None:
        """Take every step, and keep the first error."""
        for step in steps:
            try:
                step()
            except Exception as error:
                if isinstance(error, BsnError):
                    # Its frames would keep the radio's blocks, and so the radio, open.
                    error.__traceback__ = error.__context__ = None
                self.error = self.error or error

    def _keep_streaming(self) -> None:
        failures, proven = 0, False
        while True:
            self._attempt(lambda: self._stream(failures))  # noqa: B023
            flowed = self._streams.flowed
            self._attempt(self._go_dark, self._streams.close, self._sign_off)
            failures, proven = 1 if flowed else failures + 1, proven or flowed
            if not isinstance(self.error, RadioLost) or (failures >= FIRST_TRIES and not proven):
                return
            if not self._await_radio(proven):
                return

    def _await_radio(self, patient: bool) -> bool:
        """Open the radio again. False if the run ends first, with the error that stands."""
        pause_s, told = 1.0, ""
        while not self._ending():
            if str(self.error) != told:
                told = str(self.error)
                log.warning("core %d: %s; opening it again", self.id, told)
            if self._pause(pause_s):
                break
            try:
                self._prepare(self._reopen())
            except BsnError as error:
                self.error = BsnError(str(error))
                if not patient:
                    break
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            else:
                self.error, self.reopenings = None, self.reopenings + 1
                log.info("core %d: the radio is open again", self.id)
                return True
        return False

    def _pause(self, seconds: float) -> bool:
        """True if the run has ended meanwhile."""
        until = time.monotonic() + seconds
        while not self._ending() and time.monotonic() < until:
            time.sleep(min(seconds, _STATUS_PERIOD_S))
        return self._ending()

    def _stream(self, failures: int) -> None:
        self._wire.send(self._status())
        self._streams.start(failures)
        self._streams.light()
        status_due = time.monotonic()
        while not self._pause(_TICK_S):
            self._faults.check()
            self._obey()
            if (now := time.monotonic()) >= status_due:
                status_due = now + _STATUS_PERIOD_S
                self._report()
                self._streams.check()
                self._watch_frames(now)

    def _status(self) -> Status:
        dropped = self._recorder.dropped_samples - self._unrecorded_before if self._recorder else 0
        if (sender := self._streams.transmitter) is None or sender.pacer is None:
            return Status(self.id, unrecorded_samples=dropped)
        return Status(self.id, sender.slot, sender.late_commands, self._streams.underflows, dropped)

    def _obey(self) -> None:
        sender = self._streams.transmitter
        for record in self._wire.receive():
            if sender and isinstance(record, Command):
                sender.schedule(record.message)
            elif sender and sender.pacer and not (isinstance(record, Command) or sender.has_clock):
                sender.pacer.follow(record.seconds, time.monotonic())

    def _report(self) -> None:
        status, before = self._status(), self._reported
        self._wire.send(status)
        self._reported = status
        if status.underflows and not before.underflows:
            log.warning(
                "core %d: transmit samples came late, which breaks the carrier; if the count at "
                "the end is high, raise `transmit_buffer_s`",
                self.id,
            )
        if (sender := self._streams.transmitter) and sender.state != self._state:
            self._state = sender.state
            log.info("core %d: %s", self.id, self._state)

    def _watch_frames(self, now: float) -> None:
        if self._streams.receiver is None:
            return
        if self.frames != self._frames_seen:
            self._frames_seen = self.frames
            self._frame_due = now + _FRAMELESS_S + 20 * self._plan.site.link.slot_s
        elif now > self._frame_due:
            self._frame_due = math.inf
            log.warning("core %d hears no frames: check the carrier, antennas and gains", self.id)

    def _go_dark(self) -> None:
        self._forwarding = False
        if self._streams.receiver is not None:
            self.last_samples = self._streams.receiver.recent_samples()
        self._streams.go_dark()

    def _sign_off(self) -> None:
        status, health = self._status(), self._health
        self._wire.send(status)
        self._wire.finish(_FAREWELL_S)
        self._wire.close()
        self._unrecorded_before += status.unrecorded_samples
        counts = {"overflows": health.overflows, "frames damaged": health.damaged_frames}
        self.losses += Counter(counts) + self._wire.losses + status_losses(status)
        self._streams.device.faults.check()
