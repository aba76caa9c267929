"""Radios behind gr-soapy. It has no timed start, and is silent about settings that did not take."""

from typing import Any

from gnuradio import soapy

from bsn_rx.model.errors import InputError
from bsn_rx.model.site.radio import Radio
from bsn_rx.radio.device import Device, Request, check_frequency, check_gain, check_rate


def open_soapy(request: Request) -> Device:
    radio = request.radio
    source = sink = None
    if request.receive_channels:
        source = _open(soapy.source, radio, request.receive_channels)
    if request.transmit_channels:
        sink = _open(soapy.sink, radio, request.transmit_channels)
    first: Any = sink if source is None else source
    _set_references(first, radio)
    centre_hz = request.carrier_hz - radio.baseband_offset_hz
    directions = [
        (source, request.receive_channels, "receive"),
        (sink, request.transmit_channels, "transmit"),
    ]
    channels = [(block, n, name) for block, count, name in directions for n in range(count)]
    for block, channel, name in channels:
        _set_up(block, channel, name, radio, centre_hz)
    # Channels share clocks, so one's setting can move another's: read back only after all are set.
    for block, channel, name in channels:
        _read_back(block, channel, name, radio, centre_hz)
    return Device(source, sink, first.get_sample_rate(0))


def _open(kind: Any, radio: Radio, channels: int) -> Any:
    return kind(radio.device, "fc32", channels, "", radio.stream, [""], [""])


def _set_references(block: Any, radio: Radio) -> None:
    for key in ("clock_source", "time_source"):
        if (wanted := getattr(radio, key)) is None:
            continue
        getattr(block, f"set_{key}")(wanted)
        if (actual := getattr(block, f"get_{key}")()) != wanted:
            raise InputError(
                f'the radio answered `{key}` = "{wanted}" with "{actual}": check the reference'
            )


def _set_up(block: Any, channel: int, direction: str, radio: Radio, centre_hz: float) -> None:
    block.set_sample_rate(channel, radio.sample_rate_hz)
    if (port := getattr(radio, f"{direction}_port")) is not None:
        block.set_antenna(channel, port)
    block.set_frequency(channel, centre_hz)
    if radio.bandwidth_hz is not None:
        block.set_bandwidth(channel, radio.bandwidth_hz)
    if direction == "receive":
        # Each of these loops would chase the keyed carrier and modulate the tags' signals.
        for loop in ("gain", "dc_offset", "iq_balance"):
            if getattr(block, f"has_{loop}_mode")(channel):
                getattr(block, f"set_{loop}_mode")(channel, False)
    block.set_gain(channel, getattr(radio, f"{direction}_gain_db"))


def _read_back(block: Any, channel: int, direction: str, radio: Radio, centre_hz: float) -> None:
    check_rate(radio, block.get_sample_rate(channel))
    check_frequency(centre_hz, block.get_frequency(channel))
    key, limits = f"{direction}_gain_db", block.get_gain_range(channel)
    check_gain(
        key, getattr(radio, key), block.get_gain(channel), (limits.minimum(), limits.maximum())
    )
