"""One opening of a core's radio, from its first sample to its last."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from bsn_rx.model.site.model import Core
from bsn_rx.model.streams import Chunk
from bsn_rx.radio.device import Device, RadioLost
from bsn_rx.radio.flowgraph import RadioFlowgraph
from bsn_rx.radio.plan import Plan
from bsn_rx.radio.receiver import Receiver
from bsn_rx.radio.transmitter import Transmitter

log = logging.getLogger(__name__)

_QUIET_S, _DEAD_S = 3.0, 10.0
# For the flowgraph to start, before a timed radio does.
_LEAD_S = 1.0
# A radio that has never streamed is more likely set up wrongly than unplugged.
FIRST_TRIES = 3


class Streams:
    """`taps` get the samples, and `send` the front end's records; without it nothing is decoded.

    The carrier is off until `light`, and from when `ending` is true. The transmit thread asks that
    itself, so it goes dark whichever other thread is stuck.
    """

    def __init__(
        self,
        plan: Plan,
        core: Core,
        device: Device,
        taps: Sequence[Callable[[Chunk], None]],
        send: Callable[[Any], object] | None,
        ending: Callable[[], bool],
    ) -> None:
        self.device = device
        self.receiver: Receiver | None = None
        self.transmitter: Transmitter | None = None
        self._plan, self._core = plan, core
        link, rate_hz = plan.site.link, device.sample_rate_hz
        self._graph = RadioFlowgraph(link, core, device)
        if device.sink is not None:
            self.transmitter = Transmitter(plan, core, rate_hz, ending)
            self._graph.add_transmitter(self.transmitter)
            taps = [*taps, self.transmitter.hear]
        if core.antennas:
            self.receiver = Receiver(link.slot_s, rate_hz, taps, send or (lambda _: None))
            self._graph.add_receiver(self.receiver, decodes=send is not None)
        self._started_at: float | None = None
        self._quiet = False

    @property
    def underflows(self) -> int:
        """The radio's count or the host's, which each miss some."""
        pacer = self.transmitter and self.transmitter.pacer
        return max(self.device.underflows, pacer.underflows if pacer else 0)

    @property
    def flowed(self) -> bool:
        """Whether the radio has started and then delivered or taken samples."""
        return self._started_at is not None and min(self._activity().values()) > self._started_at

    def start(self, failures: int = 0) -> None:
        """After `failures` to start, a timed radio is given longer."""
        device = self.device
        start_s, now_s = device.arm(_LEAD_S * 3 ** min(failures, 2)), device.time_s()
        if start_s is not None and now_s is not None:
            if self.transmitter:
                self.transmitter.begin(start_s, start_s - now_s, timed=True)
            if self.receiver and self._plan.radio_time:
                self.receiver.start_s = start_s
        self._graph.start()
        wait_s = 0.0 if start_s is None else start_s - (device.time_s() or 0.0)
        if wait_s < 0:
            # The radio drops a late command to stream, and gr-uhd does not send another.
            raise RadioLost("the radio's streams were not ready by their start time")
        device.settle()
        self._started_at = time.monotonic() + wait_s

    def light(self) -> None:
        if self.transmitter:
            self.transmitter.switch_on()

    def check(self) -> None:
        """Raises what went wrong in the flowgraph. Call it several times a second."""
        self.device.faults.check()
        self._follow_drift()
        self._watch_silence()
        if self._plan.on_one_grid and self.device.underflows:
            raise RadioLost("a transmit underflow has put the radio behind the other cores' frames")

    def go_dark(self) -> None:
        if self.transmitter is not None:
            self.transmitter.switch_off()
            self.transmitter.dark.wait(self.transmitter.drain_s + _QUIET_S)

    def close(self) -> None:
        """Stop the streams and let go of the radio."""
        try:
            self._graph.stop()
        finally:
            self.device.close()

    def _follow_drift(self) -> None:
        if not (self.transmitter and (pacer := self.transmitter.pacer)):
            return
        now = time.monotonic()
        if self.receiver is not None:
            pacer.follow(self.receiver.clock.offset_s, now)
        elif (radio_now := self.device.time_s()) is not None:
            pacer.follow(time.monotonic() - radio_now, now)

    def _activity(self) -> dict[str, float]:
        """When samples were last delivered, and last taken."""
        times = {}
        if self.receiver is not None:
            times["delivered"] = max(self.receiver.arrived_at or 0.0, self.device.busy_at)
        if self.transmitter is not None:
            times["taken"] = self.transmitter.filled_at or 0.0
        return times

    def _watch_silence(self) -> None:
        what, last_at = min(self._activity().items(), key=lambda item: item[1])
        since = max(last_at, self._started_at or 0.0) + self._plan.site.link.slot_s
        silent_s = time.monotonic() - since
        if silent_s > _DEAD_S:
            raise RadioLost(
                f"the radio has {what} no samples for {_DEAD_S:g} s: check its cable and power"
            )
        if silent_s > _QUIET_S and not self._quiet:
            log.warning("core %d: the radio has gone quiet", self._core.id)
        self._quiet = silent_s > _QUIET_S
