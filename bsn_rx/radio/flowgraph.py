"""A live core's flowgraph.

radio source > RadioInput > FrontEndBlock
CarrierSource > radio sink
"""

import math
import threading
from collections.abc import Callable

from gnuradio import blocks, gr

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.model.link import Link
from bsn_rx.model.site.model import Core
from bsn_rx.radio.blocks import CarrierSource, RadioInput
from bsn_rx.radio.device import Device, RadioLost
from bsn_rx.radio.graph.frontend import FrontEndBlock
from bsn_rx.radio.receiver import Receiver
from bsn_rx.radio.transmitter import Transmitter

# The longest pause of the front end that costs no samples, within a bound on memory.
_RECEIVE_BUFFER_S, _MOST_BUFFERED_SAMPLES = 0.5, 1 << 22
_DRIVER_TIMEOUT_S = 15.0
# Flowgraphs whose threads are stuck in a driver, and may yet wake and call their blocks.
_abandoned: list[object] = []


def _enlarge_buffer(block: gr.basic_block, items: int) -> None:
    block.set_log_level("warn")  # or GNU Radio announces the new size
    block.set_min_output_buffer(items)


class RadioFlowgraph:
    def __init__(self, link: Link, core: Core, device: Device) -> None:
        self._link, self._core, self._device, self._faults = link, core, device, device.faults
        self._top = gr.top_block(f"bsn_core_{core.id}")
        device.join(self._top)
        self._started = False
        # A block that Python no longer refers to would crash the process.
        self._blocks: list[gr.basic_block] = []

    def add_receiver(self, receiver: Receiver, decodes: bool) -> None:
        core, rate_hz = self._core, self._device.sample_rate_hz
        source = self._device.source
        assert source is not None
        chain: list[gr.basic_block] = [RadioInput(core.antennas, rate_hz, receiver, self._faults)]
        if decodes:
            front_end = FrontEnd(self._link, core.id, core.antennas, rate_hz)
            chain.append(FrontEndBlock(front_end, receiver.report, self._faults))
        else:
            chain.append(blocks.null_sink(core.antennas * gr.sizeof_gr_complex))
        _enlarge_buffer(source, self._samples(_RECEIVE_BUFFER_S))
        _enlarge_buffer(chain[0], self._samples(_RECEIVE_BUFFER_S / 4))
        for antenna in range(core.antennas):
            self._top.connect((source, antenna), (chain[0], antenna))
        self._top.connect(*chain)
        self._blocks += chain

    def add_transmitter(self, transmitter: Transmitter) -> None:
        source = CarrierSource(transmitter, self._faults)
        _enlarge_buffer(source, self._samples(transmitter.queue_s))
        for channel in range(transmitter.channels):
            self._top.connect((source, channel), (self._device.sink, channel))
        self._blocks.append(source)

    def start(self) -> None:
        self._call_driver("start", self._top.start)
        self._started = True

    def stop(self) -> None:
        """Also lets go of the radio's blocks."""
        # After a failed start these would hang as well.
        if self._started:
            self._call_driver("stop", self._top.stop, self._top.wait)
            self._top = gr.top_block()
            self._blocks.clear()

    def _samples(self, seconds: float) -> int:
        return min(math.ceil(seconds * self._device.sample_rate_hz), _MOST_BUFFERED_SAMPLES)

    def _call_driver(self, what: str, *steps: Callable[[], None]) -> None:
        """GNU Radio waits for ever on a driver that hangs, or that throws as it starts."""
        done = threading.Event()

        def run() -> None:
            for step in steps:
                step()
            done.set()

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        thread.join(_DRIVER_TIMEOUT_S)
        if not done.is_set():
            _abandoned.append((self, self._device.source, self._device.sink))
            raise RadioLost(f"the radio's streams did not {what}: see its driver's messages above")
