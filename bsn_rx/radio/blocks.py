"""The two blocks next to a radio's own."""

import time

import numpy as np
import pmt
from gnuradio import gr

from bsn_rx.model.streams import Chunk
from bsn_rx.radio.graph.frontend import LOST
from bsn_rx.radio.graph.guard import Faults, guarded
from bsn_rx.radio.receiver import Receiver
from bsn_rx.radio.transmitter import Transmitter

_TIME, _RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")
# Radios deliver small packets, and each pass through the blocks has a fixed cost.
_GATHER_S = 0.01


class RadioInput(gr.basic_block):
    """A stream for each antenna in; out, the front end's vector stream with losses tagged.

    gr-uhd and gr-soapy tag the first sample, and the first after an overflow, with the rate and,
    if the radio has a clock, the time.
    """

    def __init__(
        self, antennas: int, sample_rate_hz: float, receiver: Receiver, faults: Faults
    ) -> None:
        super().__init__(
            "bsn_radio_input", [np.complex64] * antennas, [(np.float32, (2 * antennas,))]
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.faults, self._receiver, self._rate_hz = faults, receiver, sample_rate_hz
        self._waited = False

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    @guarded
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        first, arrived = self.nitems_read(0), min(map(len, input_items))
        missing_s = _GATHER_S - arrived / self._rate_hz
        self._waited = missing_s > 0 and not self._waited
        if self._waited:
            # Asking for more in `forecast` would have the scheduler call into Python a dozen
            # times for each packet.
            time.sleep(missing_s)
            return 0
        count = min(arrived, len(output_items[0]))
        marked, stamp = False, None
        for tag in self.get_tags_in_window(0, 0, arrived):
            if not (pmt.eq(tag.key, _TIME) or pmt.eq(tag.key, _RATE)):
                continue
            if tag.offset > first:
                count = min(count, tag.offset - first)
                continue
            marked = True
            if pmt.eq(tag.key, _TIME):
                stamp = pmt.to_python(tag.value)
        lost = self._receiver.mark(stamp) if marked else 0
        if lost:
            self.add_item_tag(0, self.nitems_written(0), LOST, pmt.from_long(lost))
        samples = np.stack([each[:count] for each in input_items], axis=1)
        output_items[0][:count] = samples.view(np.float32)
        self._receiver.take(Chunk(samples, lost), arrived - count)
        self.consume_each(count)
        return count


class CarrierSource(gr.sync_block):
    """The transmitter's samples, a stream for each channel."""

    def __init__(self, transmitter: Transmitter, faults: Faults) -> None:
        super().__init__("bsn_carrier_source", None, [np.complex64] * transmitter.channels)
        self.faults, self._transmitter = faults, transmitter

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        try:
            return self._transmitter.fill(output_items)
        except Exception as error:
            # Unlike other blocks this one carries on, so that the radio ends on zeros.
            self.faults.add(error)
            self._transmitter.switch_off()
            return 0
