"""The order of the calls to gr-uhd. A stand-in checks each against the installed signatures."""

import re
import time
from types import SimpleNamespace

import pytest
from gnuradio import uhd

from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.site.radio import Radio
from bsn_rx.radio import uhd as driver
from bsn_rx.radio.device import Request
from bsn_rx.radio.open import open_device

CARRIER_HZ = 867.5e6
SHARED = {"clock_source": "external", "time_source": "external"}


def fits(annotation, value):
    if "float" in annotation.lower():
        return isinstance(value, int | float) and not isinstance(value, bool)
    names = {kind.__name__ for kind in type(value).__mro__}
    return annotation.split(".")[-1].replace("SupportsInt", "int") in names


def bind(real, name, values):
    """Arguments by name, for the first overload in pybind11's docstring that takes them."""
    for listed in re.findall(rf"{name}\(self: [\w.]+,? ?(.*)\) ->", getattr(real, name).__doc__):
        parameters = re.findall(r"(\w+): ([\w.]+)(?: \| [\w.]+)*( = )?", listed)
        required = sum(not default for _, _, default in parameters)
        given = list(zip(parameters, values, strict=False))
        if required <= len(values) <= len(parameters) and all(fits(p[1], v) for p, v in given):
            return {parameter[0]: value for parameter, value in given}
    raise TypeError(f"{real.__name__}.{name} does not take {values}")


class Block:
    def __init__(self, usrp, real, *values):
        self.usrp, self.real, self.settings = usrp, real, {}
        self.channels = bind(real, "__init__", values)["stream_args"].channels
        usrp.calls.append(("open", real.__name__, {}))

    def __getattr__(self, name):
        def call(*values):
            arguments = bind(self.real, name, values)
            self.usrp.calls.append((name, self.real.__name__, arguments))
            self.settings[name, arguments.get("chan")] = values[0] if values else None
            if name in self.usrp.answers:
                return self.usrp.answers[name](*values)
            if name.startswith("get_"):
                setting = self.settings["set" + name[3:], arguments.get("chan")]
                return getattr(setting, "target_freq", setting)

        return call


def sensor(state):
    return SimpleNamespace(to_bool=lambda: state)


@pytest.fixture
def usrp(monkeypatch):
    pulses = iter(range(10**6))
    usrp = SimpleNamespace(calls=[])
    usrp.answers = {
        "get_usrp_info": lambda _: {"mboard_id": "X310"},
        "get_antennas": lambda _: ["TX/RX", "RX2"],
        "get_num_mboards": lambda: 1,
        "get_mboard_sensor_names": lambda *_: ["ref_locked"],
        "get_sensor_names": lambda *_: ["lo_locked"],
        "get_mboard_sensor": lambda *_: sensor(True),
        "get_sensor": lambda *_: sensor(True),
        "get_time_now": lambda: uhd.time_spec(time.time()),
        "get_time_last_pps": lambda: uhd.time_spec(float(next(pulses))),
        "get_gain_range": lambda _: uhd.meta_range(0.0, 76.0, 1.0),
    }
    for real in (uhd.usrp_source, uhd.usrp_sink):
        monkeypatch.setattr(uhd, real.__name__, lambda *v, real=real: Block(usrp, real, *v))
    for wait in ("_TUNE_AHEAD_S", "_LOCK_S", "_PULSE_S"):
        monkeypatch.setattr(driver, wait, 0.01)
    return usrp


def opened(receive=2, transmit=2, **settings):
    radio = Radio(driver="uhd", receive_gain_db=20, transmit_gain_db=50, **settings)
    return open_device(Request(radio, CARRIER_HZ, receive, transmit))


def test_the_stand_in_rejects_what_gr_uhd_would(usrp):
    device = opened()
    for call in (
        lambda: device.sink.set_rx_agc(False, 0),
        lambda: device.source.set_antenna(0, ""),
    ):
        with pytest.raises((AttributeError, TypeError)):
            call()
    assert hasattr(uhd.sensor_value, "to_bool")


def test_a_shared_reference_is_set_up_in_order(usrp):
    device = opened(
        **SHARED,
        lo_offset_hz=5e6,
        bandwidth_hz=12e6,
        receive_port="RX2",
        transmit_port="TX/RX",
        receive_subdev="A:0 B:0",
        stream="spp=500",
    )
    start = device.arm(1)
    names = [name for name, _, _ in usrp.calls]
    steps = "open set_clock_source get_mboard_sensor set_samp_rate set_time_next_pps "
    steps += "set_command_time set_center_freq clear_command_time get_center_freq set_start_time"
    assert [name for name in names if name in steps.split()] == sorted(
        (name for name in names if name in steps.split()), key=steps.split().index
    )
    assert set(steps.split()) <= set(names) and names.count("set_time_next_pps") == 1
    assert device.source.channels == device.sink.channels == [0, 1]
    for block in (device.source, device.sink):
        assert block.settings["set_start_time", None].get_real_secs() == start
        tune = block.settings["set_center_freq", 1]
        assert (tune.target_freq, tune.rf_freq) == (CARRIER_HZ, CARRIER_HZ + 5e6)
    for loop in ("set_rx_agc", "set_auto_dc_offset", "set_auto_iq_balance"):
        assert device.source.settings[loop, 1] is False
    assert device.sink.settings["set_gain", 1] == 50


@pytest.mark.parametrize("receive, transmit", [(1, 0), (0, 1)])
def test_one_direction_alone_takes_the_hosts_time(usrp, receive, transmit):
    device = opened(receive, transmit)
    assert (device.source is not None, device.sink is not None) == (receive, transmit)
    assert "set_time_now" in [name for name, _, _ in usrp.calls] and device.arm(1)


@pytest.mark.parametrize("rate_hz, clock_hz", [(1e6, 16e6), (1.92e6, 30.72e6), (4e4, 20.48e6)])
def test_a_b210s_clock_is_pinned_before_its_time_is_set(usrp, rate_hz, clock_hz):
    usrp.answers["get_usrp_info"] = lambda _: {"mboard_id": "B210"}
    assert opened(sample_rate_hz=rate_hz).source.settings["set_clock_rate", None] == clock_hz
    names = [name for name, _, _ in usrp.calls]
    assert names.index("set_clock_rate") < names.index("set_time_now")
    assert ("set_clock_rate", None) not in opened(device="master_clock_rate=8e6").source.settings
    with pytest.raises(InputError, match="`idle_transmit_channels` = 1"):
        opened(2, 1)


@pytest.mark.parametrize(
    "message, error, words",
    [
        ("ValueError: no such source", InputError, 'refused `clock_source` = "external"'),
        ("EnvironmentError: IOError: no response packet", BsnError, "check its cable"),
    ],
)
def test_only_a_broken_link_is_blamed_on_the_cable(usrp, message, error, words):
    def fail(*_):
        raise RuntimeError(message)

    usrp.answers["set_clock_source"] = fail
    with pytest.raises(error, match=words):
        opened(**SHARED)


def test_a_radio_without_agc_is_accepted(usrp):
    def unsupported(*_):
        raise RuntimeError("NotImplementedError: set_rx_agc() is not supported on this radio")

    usrp.answers["set_rx_agc"] = unsupported
    assert opened().sample_rate_hz == 1e6


@pytest.mark.parametrize(
    "call, answer, error, words",
    [
        ("get_samp_rate", 1.024e6, InputError, "`sample_rate_hz` = 1000000 with 1024000"),
        ("get_center_freq", 1.2e9, InputError, "`carrier_hz`"),
        ("get_gain", 31.5, InputError, "`receive_gain_db`.*0 to 76"),
        ("get_mboard_sensor", sensor(False), BsnError, "10 MHz"),
        ("get_sensor", sensor(False), BsnError, "does not lock"),
        ("get_time_last_pps", uhd.time_spec(3.0), BsnError, "PPS"),
    ],
)
def test_what_the_radio_did_not_accept_is_refused(usrp, call, answer, error, words):
    usrp.answers[call] = lambda *_: answer
    with pytest.raises(error, match=words):
        opened(**SHARED)
