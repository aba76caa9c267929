"""USRPs behind gr-uhd: one source for all channels, tuned and started at set times."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pmt
from gnuradio import gr, uhd

from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.site.radio import OWN_SOURCES, Radio
from bsn_rx.radio.device import (
    Device,
    RadioLost,
    Request,
    check_choice,
    check_frequency,
    check_gain,
    check_rate,
    one_line,
    setting,
)

# Long enough for the commands to reach every channel.
_TUNE_AHEAD_S = 0.2
_LOCK_S = 10.0
_PULSE_S = 2.5
# Of the B200 family: the fastest master clock for two channels, and the largest decimation.
_B200_CLOCK_HZ, _B200_DECIMATION = 30.72e6, 512
_EVENTS, _CODES, _CHANNEL = map(pmt.intern, ("async_msgs", "event_code", "channel"))


class _UnderflowCounter(gr.basic_block):
    """Reads the sink's reports. All but the end of a burst mean that the carrier broke."""

    def __init__(self, device: Device) -> None:
        super().__init__("bsn_underflows", None, None)
        self._device = device
        self.message_port_register_in(_EVENTS)
        self.set_msg_handler(_EVENTS, self._count)

    def _count(self, message: Any) -> None:
        report = pmt.cdr(message)
        codes = pmt.dict_ref(report, _CODES, pmt.PMT_NIL)
        # Every channel reports the same break.
        if not pmt.to_python(pmt.dict_ref(report, _CHANNEL, pmt.from_long(0))):
            self._device.underflows += not pmt.list_has(codes, pmt.intern("burst_ack"))


class Usrp(Device):
    @property
    def _boards(self) -> Any:
        """Either block reaches the motherboards, which source and sink share."""
        return self.sink if self.source is None else self.source

    def join(self, top: Any) -> None:
        if self.sink is not None:
            self._counter = _UnderflowCounter(self)
            top.msg_connect((self.sink, _EVENTS), (self._counter, _EVENTS))

    def arm(self, lead_s: float) -> int:
        second = math.ceil(self.time_s() + lead_s)
        for block in (self.source, self.sink):
            if block is not None:
                block.set_start_time(uhd.time_spec(second, 0.0))
        return second

    def time_s(self) -> float:
        try:
            return self._boards.get_time_now().get_real_secs()
        except RuntimeError as error:
            raise RadioLost(f"the radio stopped answering ({one_line(error)})") from None


def open_uhd(request: Request) -> Usrp:
    radio = request.radio
    directions = [
        (_open(kind, radio, count, name), count, name)
        for kind, count, name in (
            (uhd.usrp_source, request.receive_channels, "receive"),
            (uhd.usrp_sink, request.transmit_channels, "transmit"),
        )
        if count
    ]
    boards = directions[0][0]
    _set_references(boards, radio)
    if _is_b200(boards):
        _prepare_b200(boards, request)
    for block, _, _ in directions:
        with setting("sample_rate_hz", radio.sample_rate_hz):
            block.set_samp_rate(radio.sample_rate_hz)
    # A new rate can restart the radio's clock, as can opening a block, so the time comes after.
    _set_time(boards, radio)
    channels = [(block, n, name) for block, count, name in directions for n in range(count)]
    for block, channel, name in channels:
        _set_up(block, channel, name, radio)
    with setting("carrier_hz", request.carrier_hz):
        _tune(boards, channels, uhd.tune_request(request.carrier_hz, radio.lo_offset_hz))
    for block, channel, name in channels:
        _read_back(block, channel, name, request)
    blocks = {name: block for block, _, name in directions}
    return Usrp(blocks.get("receive"), blocks.get("transmit"), boards.get_samp_rate())


def _open(kind: Any, radio: Radio, channels: int, direction: str) -> Any:
    stream = uhd.stream_args("fc32", "", uhd.device_addr(radio.stream), list(range(channels)))
    block = kind(radio.device, stream)
    if (subdev := getattr(radio, f"{direction}_subdev")) is not None:
        with setting(f"{direction}_subdev", subdev):
            block.set_subdev_spec(subdev, uhd.ALL_MBOARDS)
    with setting("antennas" if direction == "receive" else "transmit_antennas", channels):
        block.get_antennas(channels - 1)
    return block


def _is_b200(boards: Any) -> bool:
    with suppress(RuntimeError):  # radios of other makers may have no such record
        return boards.get_usrp_info(0)["mboard_id"].startswith("B2")
    return False


def _prepare_b200(boards: Any, request: Request) -> None:
    if request.receive_channels + request.transmit_channels == 3:
        fix = "`idle_transmit_channels` = 1" if request.receive_channels == 2 else "`antennas` = 2"
        raise InputError(f"a B210 cannot run two channels one way and one the other: set {fix}")
    if "master_clock_rate" not in request.radio.device:
        # Left automatic, the clock halves as a stream of two channels starts, and the time doubles.
        rate_hz = request.radio.sample_rate_hz
        octaves = max(0, math.floor(math.log2(_B200_CLOCK_HZ / rate_hz)))
        with setting("sample_rate_hz", rate_hz):
            boards.set_clock_rate(rate_hz * min(2**octaves, _B200_DECIMATION), 0)


def _set_references(boards: Any, radio: Radio) -> None:
    for key in ("clock_source", "time_source"):
        if (wanted := getattr(radio, key)) is not None:
            with setting(key, wanted):
                getattr(boards, f"set_{key}")(wanted, uhd.ALL_MBOARDS)
    if radio.clock_source in OWN_SOURCES:
        return
    sensed = [
        board
        for board in range(boards.get_num_mboards())
        if "ref_locked" in boards.get_mboard_sensor_names(board)
    ]
    _wait_for(
        lambda: all(boards.get_mboard_sensor("ref_locked", board).to_bool() for board in sensed),
        _LOCK_S,
        f'the radio does not lock to its "{radio.clock_source}" clock: check the 10 MHz reference',
    )


def _set_time(boards: Any, radio: Radio) -> None:
    """Give the radio Unix time: to the tick from a pulse per second, else as the host has it."""
    if radio.time_source in OWN_SOURCES and boards.get_num_mboards() == 1:
        boards.set_time_now(uhd.time_spec(time.time()), uhd.ALL_MBOARDS)
        return
    _wait_for_pulse(boards)
    boards.set_time_next_pps(uhd.time_spec(round(time.time()) + 1, 0.0))
    _wait_for_pulse(boards)


def _wait_for_pulse(boards: Any) -> None:
    last = boards.get_time_last_pps().get_real_secs()
    _wait_for(
        lambda: boards.get_time_last_pps().get_real_secs() != last,
        _PULSE_S,
        "the radio sees no pulse per second: check the PPS cable, or remove `time_source`",
    )


def _set_up(block: Any, channel: int, direction: str, radio: Radio) -> None:
    if (port := getattr(radio, f"{direction}_port")) is not None:
        check_choice(f"{direction}_port", port, block.get_antennas(channel))
        block.set_antenna(port, channel)
    if radio.bandwidth_hz is not None:
        with setting("bandwidth_hz", radio.bandwidth_hz):
            block.set_bandwidth(radio.bandwidth_hz, channel)
    if direction == "receive":
        # Each of these loops would chase the keyed carrier and modulate the tags' signals.
        for switch in (block.set_rx_agc, block.set_auto_dc_offset, block.set_auto_iq_balance):
            with suppress(RuntimeError):  # how UHD says that a radio has no such loop
                switch(False, channel)
    block.set_gain(getattr(radio, f"{direction}_gain_db"), channel)


def _tune(boards: Any, channels: list[tuple[Any, int, str]], request: Any) -> None:
    """Tune every channel at one instant, which aligns their phases where the hardware can."""
    due = boards.get_time_now() + uhd.time_spec(_TUNE_AHEAD_S)
    boards.set_command_time(due, uhd.ALL_MBOARDS)
    for block, channel, _ in channels:
        block.set_center_freq(request, channel)
    boards.clear_command_time(uhd.ALL_MBOARDS)
    time.sleep(_TUNE_AHEAD_S)


def _read_back(block: Any, channel: int, direction: str, request: Request) -> None:
    check_rate(request.radio, block.get_samp_rate())
    check_frequency(request.carrier_hz, block.get_center_freq(channel))
    key, limits = f"{direction}_gain_db", block.get_gain_range(channel)
    wanted_db = getattr(request.radio, key)
    check_gain(key, wanted_db, block.get_gain(channel), (limits.start(), limits.stop()))
    if "lo_locked" in block.get_sensor_names(channel):
        _wait_for(
            lambda: block.get_sensor("lo_locked", channel).to_bool(),
            _LOCK_S,
            f"the oscillator of {direction} channel {channel} does not lock: check `carrier_hz`, "
            "`lo_offset_hz` and the clock",
        )


def _wait_for(condition: Callable[[], bool], timeout_s: float, failure: str) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            raise BsnError(failure)
        time.sleep(0.01)
