"""`bsn run` in one process, through the real gr-soapy and gr-uhd blocks."""

import json
import signal
import subprocess
import sys
import time

import numpy as np

from tests.radio.conftest import JAMMED, JAMMER, LINK, RATE_HZ
from tests.radio.ether import NO_NETWORK


def await_darkness(bench, core=1):
    deadline = time.monotonic() + 30
    while np.abs(bench.ether.transmitted[core][-100:]).any():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_the_loop_closes_and_survives_an_overflow(bench, bsn, tmp_path):
    bench.build(simulation={"interferers": [JAMMER]})
    assert JAMMED in [tag.subchannel for tag in bench.site.tags]
    began_s = time.time()
    run = bench.run("--record", tmp_path / "iq")
    run.until(lambda: "confirmed" in run.log)
    run.await_frames(3, tags=4)
    assert JAMMED not in bench.subchannels().values()

    run.child.send_signal(signal.SIGUSR1)
    run.until(lambda: "request" in run.log)
    bench.ether.losing[1] = 3333
    run.until(lambda: "3333 samples were lost" in run.log)
    run.await_frames(10, tags=4)
    run.end(signal.SIGINT)

    await_darkness(bench)
    bench.check(run.readings)
    assert run.loss("breaks in the samples") == 1
    assert began_s < run.readings[0]["time_s"] < run.readings[-1]["time_s"] < time.time()
    replay = bsn("replay", tmp_path / "iq/site.toml", tmp_path / "iq/core1.sigmf-meta")
    replayed = {(r["tag"], r["seq"]) for r in map(json.loads, replay.stdout.splitlines())}
    live = {(r["tag"], r["seq"]) for r in run.readings}
    assert len(live & replayed) > 0.98 * len(live)


def test_a_transmit_only_core_lights_a_receiver_that_has_no_clock(bench):
    lamp = {"antennas": 0, "position_m": (1.0, 0.0, 2.0), "transmit_antennas": 1}
    lamp["radio"] = {"idle_transmit_channels": 1}
    ear = {"transmit_antennas": 0, "radio": {"transmit_gain_db": None, "device": ",timestamps=no"}}
    bench.build([ear, lamp], simulation={"interferers": [JAMMER]})
    run = bench.run()
    run.until(lambda: "confirmed" in run.log)
    bench.ether.losing[1] = 5000
    run.until(lambda: "samples were lost" in run.log)
    run.await_frames(10, tags=4)
    run.end(signal.SIGHUP)

    await_darkness(bench, 2)
    bench.check(run.readings)
    assert JAMMED not in bench.subchannels().values()
    assert sorted(bench.ether.openings) == [(1, 0, 2), (2, 1, 2)]
    assert bench.ether.transmitted[2][:, 0].any() and not bench.ether.transmitted[2][:, 1].any()


def test_without_a_transmit_gain_nothing_is_sent_and_the_silence_is_explained(bench):
    bench.build([{"radio": {"transmit_gain_db": None}}])
    run = bench.run("--seconds", 20 * LINK.slot_s)
    run.end(by=None)
    assert bench.ether.openings == [(1, 0, 2)]
    assert "nothing is transmitted" in run.log and "decoded nothing" in run.log
    assert "carrier" in run.log.partition("decoded nothing")[2]


def test_a_radio_that_goes_quiet_is_opened_again(bench, tmp_path):
    bench.build()
    run = bench.run("--record", tmp_path / "iq")
    run.await_frames(2)
    bench.ether.unplug(1)
    run.until(lambda: "delivered no samples for 10 s" in run.log and "open again" in run.log)
    run.await_frames(10, tags=4)
    run.end()

    await_darkness(bench)
    bench.check(run.readings)
    assert "gone quiet" in run.log and "radio was reopened: 1" in run.log
    captures = json.loads((tmp_path / "iq/core1.sigmf-meta").read_text())["captures"]
    assert captures[-1]["core:global_index"] - captures[-1]["core:sample_start"] > 10 * RATE_HZ


def test_a_usrp_that_misses_its_start_is_given_longer_and_its_underflows_are_counted(bench):
    usrp = {"driver": "uhd", "device": ",setup_s=2.1", "idle_transmit_channels": 1}
    bench.build([{"radio": usrp}], model="b200")
    run = bench.run()
    run.await_frames(5, tags=4)
    assert "not ready by their start time" in run.log
    for _ in range(3):
        bench.ether.starving[1] = 100
        run.await_frames(3, tags=4)
    bench.ether.losing[1] = 3333
    run.until(lambda: "3333 samples were lost" in run.log)
    run.end()

    await_darkness(bench)
    bench.check(run.readings)
    assert run.loss("transmit underflows") >= 3


def test_a_plain_carrier_lights_tags_on_their_own_clocks(bench):
    lamp = {"antennas": 0, "position_m": (1.0, 0.0, 2.0), "radio": {"transmit_buffer_s": 0.1}}
    ear = {"transmit_antennas": 0, "radio": {"transmit_gain_db": None}}
    bench.build([ear, lamp], link={"timing": "free", "clock_ppm": 1e4, "interval_s": 0.5})
    run = bench.run()
    run.until(lambda: len(run.readings) > 20)
    # They send at random, so one may yet have been silent.
    run.until(lambda: len({reading["tag"] for reading in run.readings}) >= 4)
    carrier = bench.ether.transmitted[2]
    run.end()

    await_darkness(bench, 2)
    bench.check(run.readings)
    assert np.ptp(carrier) == 0 and carrier[0] != 0
    assert {reading["tag"] for reading in run.readings} == {1, 2, 3, 4}
    assert "command" not in run.log and "no frames" not in run.log


def test_framed_tags_on_their_own_clocks_obey_commands(bench):
    bench.build(simulation={"interferers": [JAMMER]}, link={"clock_ppm": 1e4})
    run = bench.run()
    run.until(lambda: "confirmed" in run.log)
    run.await_frames(3, tags=4)
    run.end()
    bench.check(run.readings)
    assert JAMMED not in bench.subchannels().values()


def test_a_coerced_rate_is_refused_before_anything_is_sent(bench):
    bench.build([{"radio": {"sample_rate_hz": 40_300}}])
    run = bench.run()
    run.end(by=None, status=2)
    assert "core 1: the radio answered `sample_rate_hz` = 40300 with 40000" in run.log
    assert not bench.ether.openings


UHD = {"driver": "uhd", "device": "type=soapy,driver=bsntest"}
OPEN_EACH = """
import json, sys
from bsn_rx.radio.device import Request
from bsn_rx.radio.open import open_device
from bsn_rx.model.site.radio import Radio
for carrier_hz, channels, settings in json.load(sys.stdin):
    radio = Radio(**{"driver": "soapy", "device": "driver=bsntest", **settings})
    try:
        device = open_device(Request(radio, carrier_hz, channels, "transmit_gain_db" in settings))
        print("opened", device.cautions)
        device.close()
    except Exception as error:
        print(type(error).__name__, error)
"""


def assert_answers(cases, environment):
    done = subprocess.run(
        [*NO_NETWORK, sys.executable, "-c", OPEN_EACH],
        input=json.dumps(list(cases.values())),
        env=environment,
        capture_output=True,
        text=True,
    )
    assert [words for words in cases if words not in done.stdout] == [], done.stdout + done.stderr


def test_other_settings_that_did_not_take_are_refused(soapy_environment):
    cases = {
        "opened": (
            868e6,
            2,
            {"clock_source": "external", "lo_offset_hz": 2e4, "receive_port": "B"},
        ),
        "InputError the radio answered `carrier_hz` = 868001000 with 868000000": (868.001e6, 1, {}),
        "`transmit_gain_db` = 70: set 0 to 60": (
            868e6,
            1,
            {"transmit_gain_db": 70},
        ),
        '"gpsdo" with "internal"': (868e6, 1, {"clock_source": "gpsdo"}),
        "Unsupported number of channels": (868e6, 3, {}),
        "Unsupported sample rate": (868e6, 1, {"sample_rate_hz": 5e6}),
        'no `receive_port` = "C": choose among "A", "B"': (868e6, 1, {"receive_port": "C"}),
        "BsnError cannot open the soapy radio": (868e6, 1, {"device": "driver=absent"}),
        'InputError the radio has no `receive_port` = "RX3"': (
            868e6,
            1,
            UHD | {"receive_port": "RX3"},
        ),
        "InputError the radio refused `clock_source`": (868e6, 1, UHD | {"clock_source": "mimo"}),
        "InputError the radio refused `antennas` = 3": (868e6, 3, UHD),
        "BsnError cannot open the uhd radio": (868e6, 1, UHD | {"device": "type=soapy,driver=x"}),
    }
    assert_answers(cases, soapy_environment)


def test_an_old_bladerf_driver_gets_one_channel_and_a_carrier_at_dc_a_caution(soapy_environment):
    bladerf = {"device": "driver=bladerf"}
    cases = {
        "SoapyBladeRF 0.4.1 cannot stream two": (868e6, 2, bladerf),
        "set `lo_offset_hz` = 25e3": (868e6, 1, bladerf),
        "opened []": (868e6, 1, bladerf | {"lo_offset_hz": 25e3}),
    }
    old = {"BSN_TEST_DRIVER": "bladerf", "BSN_TEST_VERSION": "0.4.1"}
    assert_answers(cases, soapy_environment | old)
