"""KrakenSDR, through the TCP server of its Heimdall DAQ, which sends a frame for each request.

The DAQ takes its tuning, rate and gain from its own file, so here they are only checked.
"""

import logging
import socket
import time

import numpy as np
import pmt
from gnuradio import gr

from bsn_rx.io.recordings.kraken import HEADER_BYTES, Header, parse_header
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.network import split_address
from bsn_rx.radio.device import Device, RadioLost, Request
from bsn_rx.radio.graph.guard import guarded

log = logging.getLogger(__name__)

_RATE = pmt.intern("rx_rate")
_CONNECT_S = 5.0
# GNU Radio cannot stop a block that is waiting in Python, so no wait is longer than this.
_WAIT_S = 0.2
# The DAQ keeps two frames for a client that is not there, however old they grow.
_STALE_FRAMES = 2
_LEAST_OFFSET_HZ = 1e3


class Kraken(Device):
    def close(self) -> None:
        if self.source is not None:
            self.source.server.close()
        super().close()


def open_kraken(request: Request) -> Device:
    radio = request.radio
    try:
        server = socket.create_connection(split_address(radio.device), _CONNECT_S)
    except OSError as error:
        raise RadioLost(
            f"cannot reach the KrakenSDR's DAQ at {radio.device} ({error.strerror or error}): "
            "start it with `out_data_iface_type = eth`, and check `device`"
        ) from None
    server.settimeout(_WAIT_S)
    device = Kraken(None, None, radio.sample_rate_hz)
    device.source = _FrameSource(server, request, device)
    if abs(radio.lo_offset_hz) < _LEAST_OFFSET_HZ:
        device.cautions.append(
            "the DAQ takes each frame's mean away, and with it a carrier near 0 Hz: set "
            "`lo_offset_hz` = 25e3, and raise its `center_freq` by as much"
        )
    return device


class _FrameSource(gr.sync_block):
    """Streams the frames from the antennas, and tags the first sample after each break."""

    def __init__(self, server: socket.socket, request: Request, device: Device) -> None:
        super().__init__("bsn_kraken", None, [np.complex64] * request.receive_channels)
        self.set_blkd_input_timer_value(1)
        self.server, self.faults = server, device.faults
        self._request, self._device = request, device
        self._incoming, self._filled = bytearray(HEADER_BYTES), 0
        self._header: Header | None = None  # of the frame whose samples are coming in
        self._streamed: Header | None = None
        self._frames, self._asked, self._calibrating = 0, False, False
        self._rest = np.zeros((0, 0), np.complex64)

    @guarded
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._rest.size:
            try:
                self._take(*self._receive())
            except TimeoutError:
                return 0
            except OSError as error:
                raise RadioLost(f"the link to the DAQ broke ({error.strerror or error})") from None
        count = min(len(output_items[0]), self._rest.shape[1])
        for output, antenna in zip(output_items, self._rest, strict=False):
            output[:count] = antenna[:count]
        self._rest = self._rest[:, count:]
        return count

    def _receive(self) -> tuple[Header, bytearray]:
        """The next frame. After a TimeoutError, another call carries on with it."""
        if not self._asked:
            self.server.sendall(b"streaming")
            self._asked = True
        if self._header is None:
            self._header = parse_header(bytes(self._fill()))
            if self._header is None:
                raise InputError(
                    f"what {self._request.radio.device} sends is not a KrakenSDR's IQ frame: "
                    "set `device` to the DAQ's data port, which is 5000"
                )
            self._incoming, self._filled = bytearray(self._header.payload_bytes), 0
        frame = self._header, self._fill()
        self._header, self._incoming, self._filled = None, bytearray(HEADER_BYTES), 0
        self.server.sendall(b"IQDownload")
        return frame

    def _fill(self) -> bytearray:
        while self._filled < len(self._incoming):
            if not (count := self.server.recv_into(memoryview(self._incoming)[self._filled :])):
                raise ConnectionError("it closed the connection")
            self._filled += count
        return self._incoming

    def _take(self, header: Header, payload: bytearray) -> None:
        self._frames += 1
        self._device.busy_at = time.monotonic()
        if not header.from_air and not self._calibrating and self._streamed is None:
            log.info("the KrakenSDR is calibrating")
            self._calibrating = True
        if not header.from_air or self._frames <= _STALE_FRAMES:
            return
        _check_settings(header, self._request)
        if self._streamed is None or header.missed_since(self._streamed):
            rate = pmt.from_double(header.sample_rate_hz)
            self.add_item_tag(0, self.nitems_written(0), _RATE, rate)
        self._streamed = header
        self._rest = np.frombuffer(payload, np.complex64).reshape(header.antennas, -1)


def _check_settings(header: Header, request: Request) -> None:
    radio = request.radio
    if header.antennas < request.receive_channels:
        raise InputError(f"the DAQ has {header.antennas} antennas: lower `antennas`")
    for ours, wanted, theirs, actual, tolerance in (
        ("`carrier_hz` + `lo_offset_hz`", request.centre_hz, "center_freq", header.centre_hz, 100),
        ("`sample_rate_hz`", radio.sample_rate_hz, "sample_rate", header.sample_rate_hz, 1),
        ("`receive_gain_db`", radio.receive_gain_db, "gain", header.gain_db, 0.5),
    ):
        if abs(actual - wanted) > tolerance:
            raise InputError(
                f"the site has {ours} = {wanted:.10g}, but the DAQ runs at {actual:.10g}: change "
                f"the site, or `{theirs}` in daq_chain_config.ini"
            )
