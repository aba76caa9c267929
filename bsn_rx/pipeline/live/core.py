"""One core on its radio, and the thread that looks after it."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bsn_rx.io.recordings.writer import SigmfWriter
from bsn_rx.io.wire.codec import Command, Status
from bsn_rx.io.wire.core_link import CoreLink
from bsn_rx.model.errors import BsnError
from bsn_rx.model.site.model import Core
from bsn_rx.model.streams import Chunk, CoreFrame, Health, Progress
from bsn_rx.radio.device import Device
from bsn_rx.radio.flowgraph import RadioFlowgraph
from bsn_rx.radio.graph.guard import Faults
from bsn_rx.radio.plan import Plan
from bsn_rx.radio.receiver import Receiver
from bsn_rx.radio.recording import BackgroundRecorder
from bsn_rx.radio.transmitter import Transmitter

log = logging.getLogger(__name__)

_TICK_S, _STATUS_PERIOD_S = 0.01, 0.1
_QUIET_S, _DEAD_S = 3.0, 10.0
_FAREWELL_S = 1.0


class LiveCore:
    """Runs from `start` until `stop` or a failure, and leaves the carrier off either way."""

    def __init__(
        self,
        plan: Plan,
        core: Core,
        device: Device,
        wire: CoreLink,
        record: Path | None,
        tap: Callable[[Chunk], None] | None,
    ) -> None:
        link, rate_hz = plan.site.link, device.sample_rate_hz
        self.id, self.sample_rate_hz, self._wire = core.id, rate_hz, wire
        self.error: Exception | None = None
        self.last_samples: np.ndarray | None = None  # once stopped: from before the carrier went
        self.receiver: Receiver | None = None
        self._transmitter: Transmitter | None = None
        self._recorder: BackgroundRecorder | None = None
        self._plan, self._device, self._faults = plan, device, Faults()
        self._graph = RadioFlowgraph(link, core, device, self._faults)
        taps = [tap] if tap else []
        if device.sink is not None:
            self._transmitter = Transmitter(plan, core, rate_hz)
            self._graph.add_transmitter(self._transmitter)
            taps.append(self._transmitter.hear)
        if core.antennas and record is not None:
            centre_hz = link.carrier_hz - plan.radios[core.id].baseband_offset_hz
            writer = SigmfWriter(record / f"core{core.id}", rate_hz, core.antennas, centre_hz)
            self._recorder = BackgroundRecorder(writer, self._faults)
            taps.append(self._recorder.add)
        if core.antennas:
            self.receiver = Receiver(link.slot_s, rate_hz, taps, self._forward)
            self._graph.add_receiver(self.receiver)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._reported = Status(core.id)
        self._health = Health()
        self._frames, self._frame_due = -1, math.inf
        self._state, self._quiet = "", False

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def status(self) -> Status:
        dropped = self._recorder.dropped_samples if self._recorder else 0
        if (sender := self._transmitter) is None or sender.pacer is None:
            return Status(self.id, unrecorded_samples=dropped)
        return Status(self.id, sender.slot, sender.late_commands, sender.pacer.underflows, dropped)

    @property
    def losses(self) -> Counter[str]:
        """Of samples and frames, by cause."""
        counts = {
            "overflows": self._health.overflows,
            "frames damaged": self._health.damaged_frames,
        }
        return Counter(counts) + self._wire.losses

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Returns at once. The core has stopped when it is no longer `running`."""
        self._stopping.set()

    def join(self) -> None:
        if self.running:
            self._thread.join()

    def _forward(self, record: CoreFrame | Progress) -> None:
        # The frames around the end of the carrier would look like a fault.
        if not self._stopping.is_set():
            self._health = record.health
            self._wire.send(record)

    def _run(self) -> None:
        for step in self._stream, self._go_dark, self._graph.stop, self._sign_off:
            try:
                step()
            except Exception as error:
                self.error = self.error or error

    def _stream(self) -> None:
        self._arm()
        self._wire.send(self.status)
        self._graph.start()
        started_at = status_due = time.monotonic()
        while not self._stopping.wait(_TICK_S):
            self._faults.check()
            self._obey()
            if (now := time.monotonic()) >= status_due:
                status_due = now + _STATUS_PERIOD_S
                self._report()
                self._follow_drift(now)
                self._watch_radio(now, started_at)
                self._watch_frames(now)

    def _arm(self) -> None:
        start, radio_now = self._device.arm(), self._device.time_s()
        if start is None or radio_now is None:
            return
        if self._transmitter:
            self._transmitter.begin(start, start - radio_now, timed=True)
        if self.receiver and self._plan.radio_time:
            self.receiver.start_s = start

    def _obey(self) -> None:
        sender = self._transmitter
        for record in self._wire.receive():
            if sender and isinstance(record, Command):
                sender.schedule(record.message)
            elif sender and sender.pacer and not (isinstance(record, Command) or self._has_clock):
                sender.pacer.follow(record.seconds, time.monotonic())

    @property
    def _has_clock(self) -> bool:
        return self.receiver is not None or self._plan.radios[self.id].driver == "uhd"

    def _follow_drift(self, now: float) -> None:
        if not (self._transmitter and (pacer := self._transmitter.pacer)):
            return
        if self.receiver is not None:
            pacer.follow(self.receiver.clock.offset_s, now)
        elif (radio_now := self._device.time_s()) is not None:
            pacer.follow(time.monotonic() - radio_now, now)

    def _report(self) -> None:
        status, before = self.status, self._reported
        self._wire.send(status)
        self._reported = status
        if status.underflows and not before.underflows:
            log.warning(
                "core %d: transmit samples came late, which breaks the carrier; if the count at "
                "the end is high, raise `transmit_buffer_s`",
                self.id,
            )
        if self._transmitter and self._transmitter.state != self._state:
            self._state = self._transmitter.state
            log.info("core %d: %s", self.id, self._state)

    def _watch_radio(self, now: float, started_at: float) -> None:
        if self.receiver is not None:
            silent_s, what = now - (self.receiver.arrived_at or started_at), "delivered"
        else:
            assert self._transmitter is not None
            silent_s, what = now - (self._transmitter.filled_at or started_at), "taken"
        silent_s -= self._plan.site.link.slot_s
        if silent_s > _DEAD_S:
            raise BsnError(
                f"the radio has {what} no samples for {_DEAD_S:g} s: check its cable and power"
            )
        if silent_s > _QUIET_S and not self._quiet:
            log.warning("core %d: the radio has gone quiet", self.id)
        self._quiet = silent_s > _QUIET_S

    def _watch_frames(self, now: float) -> None:
        if self.receiver is None:
            return
        if self.receiver.frames != self._frames:
            self._frames = self.receiver.frames
            self._frame_due = now + _DEAD_S + 20 * self._plan.site.link.slot_s
        elif now > self._frame_due:
            self._frame_due = math.inf
            log.warning("core %d hears no frames: check the carrier, antennas and gains", self.id)

    def _go_dark(self) -> None:
        self.stop()
        if self._transmitter is not None:
            self._transmitter.switch_off()
        if self.receiver is not None:
            self.last_samples = self.receiver.recent_samples()
        if self._transmitter is not None:
            self._transmitter.dark.wait(self._transmitter.drain_s + _QUIET_S)

    def _sign_off(self) -> None:
        if self._recorder is not None:
            self._recorder.close()
        self._wire.send(self.status)
        self._wire.finish(_FAREWELL_S)
        self._wire.close()
        self._faults.check()
