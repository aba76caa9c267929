"""Radios behind gr-soapy. It has no timed start, and is silent about settings that did not take."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from gnuradio import soapy

from bsn_rx.model.errors import InputError
from bsn_rx.model.site.radio import Radio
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
from bsn_rx.radio.soapy_modules import soapy_drivers

# The first two have no working switch for it, and LimeSuite's calibrations turn it back on.
_CORRECTS_DC = "bladerf", "plutosdr", "lime"
_LEAST_OFFSET_HZ = 10e3
Channel = tuple[Any, int, str]  # block, index, "receive" or "transmit"


@dataclass(kw_only=True)
class SoapyDevice(Device):
    radio: Radio
    channels: list[Channel] = field(default_factory=list)

    def settle(self) -> None:
        """A bladeRF takes gains only while it streams, and a Lime calibrates as it starts."""
        try:
            for channel in self.channels:
                _set_levels(*channel, self.radio)
            for block, index, direction in self.channels:
                key = f"{direction}_gain_db"
                actual_db, limits = block.get_gain(index), _gain_limits(block, index)
                check_gain(key, getattr(self.radio, key), actual_db, limits)
        except RuntimeError as error:
            raise RadioLost(f"the radio stopped answering ({one_line(error)})") from None

    def close(self) -> None:
        super().close()
        self.channels = []


def open_soapy(request: Request) -> Device:
    radio = request.radio
    _check_version(request)
    source = sink = None
    if request.receive_channels:
        source = _open(soapy.source, radio, request.receive_channels)
    if request.transmit_channels:
        sink = _open(soapy.sink, radio, request.transmit_channels)
    first: Any = sink if source is None else source
    _set_references(first, radio)
    directions = [
        (source, request.receive_channels, "receive"),
        (sink, request.transmit_channels, "transmit"),
    ]
    channels: list[Channel] = [
        (block, n, name) for block, count, name in directions for n in range(count)
    ]
    for channel in channels:
        _set_up(*channel, request)
    # Channels share clocks, so one's setting can move another's: read back only after all are set.
    for block, index, _ in channels:
        check_rate(radio, block.get_sample_rate(index))
        check_frequency(request.centre_hz, block.get_frequency(index))
    rate_hz, cautions = first.get_sample_rate(0), list(_cautions(request))
    return SoapyDevice(source, sink, rate_hz, cautions, radio=radio, channels=channels)


def _check_version(request: Request) -> None:
    channels = max(request.receive_channels, request.transmit_channels)
    if request.radio.soapy_driver != "bladerf" or channels < 2:
        return
    # A build from git adds its commit to the last release's number, and may have the fix.
    version = (soapy_drivers() or {}).get("bladerf", "")
    if re.fullmatch(r"0\.([0-3]\.\d+|4\.[01])", version):
        raise InputError(
            f"SoapyBladeRF {version} cannot stream two channels: install 0.4.2 or newer, or use "
            "one antenna each way"
        )


def _cautions(request: Request) -> Iterator[str]:
    radio = request.radio
    near_dc = abs(radio.lo_offset_hz) < _LEAST_OFFSET_HZ
    if request.receive_channels and radio.soapy_driver in _CORRECTS_DC and near_dc:
        yield "this radio's DC correction eats a carrier near 0 Hz: set `lo_offset_hz` = 25e3"


def _open(kind: Any, radio: Radio, channels: int) -> Any:
    return kind(radio.device, "fc32", channels, "", radio.stream, [""], [""])


def _set_references(block: Any, radio: Radio) -> None:
    for key in ("clock_source", "time_source"):
        if (wanted := getattr(radio, key)) is None:
            continue
        with setting(key, wanted):
            getattr(block, f"set_{key}")(wanted)
        if (actual := getattr(block, f"get_{key}")()) != wanted:
            raise InputError(
                f'the radio answered `{key}` = "{wanted}" with "{actual}": check the reference'
            )


def _set_up(block: Any, index: int, direction: str, request: Request) -> None:
    radio = request.radio
    with setting("sample_rate_hz", radio.sample_rate_hz):
        block.set_sample_rate(index, radio.sample_rate_hz)
    if (port := getattr(radio, f"{direction}_port")) is not None:
        check_choice(f"{direction}_port", port, block.list_antennas(index))
        block.set_antenna(index, port)
    with setting("carrier_hz", request.carrier_hz):
        block.set_frequency(index, request.centre_hz)
    if radio.bandwidth_hz is not None:
        with setting("bandwidth_hz", radio.bandwidth_hz):
            block.set_bandwidth(index, radio.bandwidth_hz)
    key, (low, high) = f"{direction}_gain_db", _gain_limits(block, index)
    if not low <= (gain_db := getattr(radio, key)) <= high:
        raise InputError(f"the radio cannot do `{key}` = {gain_db:g}: set {low:g} to {high:g}")
    _set_levels(block, index, direction, radio)


def _set_levels(block: Any, index: int, direction: str, radio: Radio) -> None:
    if direction == "receive":
        # Each of these loops would chase the keyed carrier and modulate the tags' signals.
        for loop in ("gain", "dc_offset", "iq_balance"):
            if getattr(block, f"has_{loop}_mode")(index):
                getattr(block, f"set_{loop}_mode")(index, False)
    block.set_gain(index, getattr(radio, f"{direction}_gain_db"))


def _gain_limits(block: Any, index: int) -> tuple[float, float]:
    limits = block.get_gain_range(index)
    return limits.minimum(), limits.maximum()
