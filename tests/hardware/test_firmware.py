"""The firmware's switch pin against the link's own definitions.

Every run has MicroPython's heap locked, so a loop that allocates fails whichever test reaches it.
"""

import binascii
import subprocess

import numpy as np
import pytest

from bsn_rx.model import downlink
from bsn_rx.model.downlink import Assign, Hop, Message, Placement, hop_subchannel
from tests.hardware.bench import FIRMWARE, install, keyed, link_of, run_tag
from tests.hardware.tools import MICROPYTHON

LINK = link_of()
T = LINK.symbol_s
ME = 1
PAPER = {"SUBCARRIERS": (2, 4, 6, 8, 10, 12, 14, 16)}


def move(first_slot, subchannel, training=0):
    return Assign(first_slot, (Placement(ME, subchannel, training),))


def places(run, zeros):
    bursts = {slot: run.burst(zero) for slot, zero in zeros.items()}
    assert all(burst.packet for burst in bursts.values() if burst)
    return {slot: burst and (burst.subchannel, burst.training) for slot, burst in bursts.items()}


def without(gaps, start_s, end_s):
    return gaps[(gaps[:, 1] < start_s) | (gaps[:, 0] > end_s)]


def list_subcarriers(folder, config):
    install(folder, config)
    return subprocess.run([MICROPYTHON, folder / "timing.py"], capture_output=True, text=True)


def test_the_interpreter_is_micropython(record_property):
    code = "import sys; print(sys.implementation.name, sys.version)"
    printed = subprocess.check_output([MICROPYTHON, "-c", code], text=True)
    record_property("interpreter", printed)
    assert printed.startswith("micropython ")


@pytest.mark.parametrize(
    ("config", "celsius"),
    [
        ({"TAG_ID": 17, "TRAINING": 3, "SUBCHANNEL": 7}, 21.5),
        ({"TAG_ID": 65535, "TRAINING_LENGTH": 4, "TRAINING": 2, "PAYLOAD_BYTES": 2}, -12.0),
        ({"TAG_ID": 258, "TRAINING_LENGTH": 1, "PAYLOAD_BYTES": 20, "SYMBOL_US": 125}, -40.0),
        ({"TAG_ID": 9, "TRAINING_LENGTH": 128, "TRAINING": 77, "PAYLOAD_BYTES": 5}, 85.0),
        ({"TAG_ID": 3, "SYMBOL_US": 1000, "SYSTEM_MHZ": 48, **PAPER}, 0.0),
    ],
)
def test_every_sync_gap_gets_a_packet_with_the_temperature(config, celsius):
    gaps, zeros = keyed(link_of(**config), range(3))
    run = run_tag(gaps, config=config, celsius=celsius, check_integers=True)
    for seq, zero in zeros.items():
        burst = run.burst(zero)
        assert (burst.packet.tag, burst.packet.seq) == (config["TAG_ID"], seq)
        assert burst.training == config.get("TRAINING", 0)
        assert burst.subchannel == config.get("SUBCHANNEL", 0)
        hundredths = int.from_bytes(burst.packet.payload, "big", signed=True)
        assert hundredths / 100 == pytest.approx(celsius, abs=0.3)
        assert abs(burst.start_error_symbols) < 0.001
        symbols = (run.edges_s - zero) / run.link.symbol_s
        last = symbols[symbols < run.link.slot_symbols].max()
        assert 7.7 < last - run.link.packet_symbols < 8.001


@pytest.mark.parametrize(("config", "crystal_ppm"), [({}, 30), (PAPER, -30)])
def test_start_and_subcarriers_keep_to_the_air_interface(config, crystal_ppm, tmp_path):
    gaps, zeros = keyed(LINK, range(7, 16), [Message(8, (Hop(8, 8),))])
    run = run_tag(gaps, config=config, crystal_ppm=crystal_ppm)
    rows = list_subcarriers(tmp_path, config).stdout.splitlines()[2:]
    listed_ppm = [float(row.split("|")[4]) for row in rows]
    bursts = [run.burst(zero) for zero in zeros.values()]
    assert {burst.subchannel for burst in bursts} == set(range(8))
    for burst in bursts:
        assert abs(burst.start_error_symbols) < 0.001
        assert abs(burst.error_ppm) < 50
        assert burst.error_ppm == pytest.approx(crystal_ppm + listed_ppm[burst.subchannel], abs=0.3)


def test_the_manual_holds_the_table_that_the_firmware_prints(tmp_path):
    table = list_subcarriers(tmp_path, {}).stdout
    assert table.count("\n") == 10
    assert table in (FIRMWARE / "README.md").read_text()


def test_each_packet_has_a_new_subcarrier_phase():
    gaps, zeros = keyed(LINK, range(40))
    run = run_tag(gaps)
    turns = np.exp(4j * np.pi * np.array([run.burst(zero).phase_cycles for zero in zeros.values()]))
    # Uniform phases pass 0.4 once in 600 seeds; a fixed or steadily drifting one gives 1.
    assert abs(turns.mean()) < 0.4
    assert abs((turns[1:] / turns[:-1]).mean()) < 0.4


def test_a_full_message_moves_the_tag_in_the_very_next_frame():
    others = tuple(Placement(tag, 1, 1) for tag in (256, 257, *range(2, 11)))
    message = Message(9, (Hop(9, 0), Assign(9, (*others, Placement(ME, 6, 5)))))
    assert len(downlink.encode(message)) == 62
    gaps, zeros = keyed(LINK, range(11), [message])
    heard = places(run_tag(gaps, check_integers=True), zeros)
    assert heard == {slot: (0, 0) if slot < 9 else (6, 5) for slot in zeros}


def test_hopping_follows_the_schedule_across_the_wrap_of_the_slot_count():
    first = 65533
    messages = [
        Message(first - 1, (Hop(first, 500), move(first + 4, 2, 7))),
        Message(first + 9, (Hop(first + 9, 2),)),
        Message(first + 14, (Hop(first + 14, 500),)),
        Message(first + 17, (Hop(0, 0),)),
    ]
    gaps, zeros = keyed(LINK, range(first - 3, first + 19), messages)
    expected = {}
    for slot in zeros:
        home, row = (2, 7) if slot >= first + 4 else (0, 0)
        hops = 0 <= slot - first < 11 or 14 <= slot - first < 17
        expected[slot] = (hop_subchannel(home, row, slot, 8) if hops else home, row)
    assert places(run_tag(gaps, check_integers=True), zeros) == expected


def test_missed_gaps_and_messages_leave_the_tag_in_step():
    messages = [Message(2, (Hop(2, 5000),)), Message(8, (move(8, 5),))]
    gaps, zeros = keyed(LINK, range(1004), messages)
    gaps = without(gaps, zeros[2] - 2 * T, zeros[2])  # the one that the message names
    gaps = without(gaps, zeros[4] + T, zeros[1000] + T)
    zeros = {slot: zeros[slot] for slot in (3, 4, 1001, 1002, 1003)}
    heard = places(run_tag(gaps, crystal_ppm=50, check_integers=True), zeros)
    assert heard == {slot: (hop_subchannel(0, 0, slot, 8), 0) for slot in zeros}


def test_an_assignment_that_falls_due_unseen_is_not_lost_to_the_next():
    messages = [Message(2, (move(4, 3),)), Message(5, (move(7, 4),))]
    gaps, zeros = keyed(LINK, range(8), messages)
    assert 4 not in zeros
    heard = places(run_tag(gaps), zeros)
    assert [heard[slot][0] for slot in (2, 5, 6, 7)] == [0, 3, 3, 4]


def sealed(body):
    return body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2, "big")


GOOD = downlink.encode(Message(9, (move(9, 5),)))


@pytest.mark.parametrize(
    ("data", "damaged"),
    [
        (GOOD[:9] + b"\x04" + GOOD[10:], 1),
        (sealed(b"\x02" + GOOD[1:-2]), 1),
        (sealed(GOOD[:-2] + b"\x03\x00\x00\x00\x00"), 1),
        (sealed(GOOD[:6] + b"\xff" + GOOD[7:-2]), 1),
        (sealed(GOOD[:3] + GOOD[3:-2] * 8), 1),
        (downlink.encode(Message(9, (move(9, 8),))), 0),
        (downlink.encode(Message(9, (move(9, 5, 8),))), 0),
    ],
    ids=["check", "version", "command", "count", "length", "subchannel", "training"],
)
def test_an_unsound_message_changes_nothing(data, damaged, monkeypatch):
    monkeypatch.setattr(downlink, "encode", lambda message: data)
    gaps, zeros = keyed(LINK, range(5, 10), [Message(9)])
    run = run_tag(gaps)
    assert places(run, zeros)[9] == (0, 0)
    assert (run.counters["damaged"], run.counters["messages"]) == (damaged, 1 - damaged)


@pytest.mark.parametrize("lag_symbols", [(0.3, 0.004), (0.004, 0.2)])
def test_messages_survive_a_lopsided_detector_and_jitter(lag_symbols):
    rng = np.random.default_rng(1)
    others = tuple(Placement(int(tag), 255, 27) for tag in rng.integers(2, 65536, 11))
    gaps, _ = keyed(LINK, range(4, 10), [Message(9, (Assign(9, (*others, Placement(ME, 6, 5))),))])
    gaps[:, 1] += rng.uniform(-0.07, 0.07, len(gaps)) * T
    counters = run_tag(gaps, lag_s=np.array(lag_symbols) * T).counters
    assert (counters["messages"], counters["subchannel"], counters["training"]) == (1, 6, 5)


def test_only_a_long_gap_starts_a_packet():
    run = run_tag(np.array([[10, 12], [200, 200.01], [400, 402.5]]) * T)
    assert len(run.edges_s) == run.counters["frames"] == 0


def test_the_tag_ignores_its_detector_while_it_sends():
    gaps, zeros = keyed(LINK, range(2))
    starts = zeros[0] + np.arange(8, 8 + LINK.packet_symbols, 1 / 8) * T
    gaps = np.concatenate([gaps[:1], np.stack([starts, starts + T / 16], axis=1), gaps[1:]])
    run = run_tag(gaps)
    assert places(run, zeros) == {0: (0, 0), 1: (0, 0)}
    assert run.counters["damaged"] == 0


def test_a_slow_interpreter_does_not_move_the_packet():
    gaps, zeros = keyed(LINK, range(2), [Message(1, (move(1, 4),))])
    run = run_tag(gaps, call_us=100)
    assert run.counters["slowest_us"] >= 700
    burst = run.burst(zeros[1])
    assert burst.subchannel == 4 and abs(burst.start_error_symbols) < 0.001


@pytest.mark.parametrize("wake_us", [0, 200, 500])
def test_slowest_counts_from_time_zero_however_late_python_wakes(wake_us):
    gaps, _ = keyed(LINK, range(3))
    counters = run_tag(gaps, call_us=10, wake_us=wake_us).counters
    # Seven calls follow the wake-up, and polling adds up to five more.
    assert wake_us + 70 <= counters["slowest_us"] <= wake_us + 120
    assert counters["late"] == 0


@pytest.mark.parametrize("silence_s", [400, 600, 1074])
def test_a_long_silence_ends_the_hop_and_makes_the_move(silence_s):
    gaps, zeros = keyed(LINK, range(6), [Message(2, (Hop(2, 20), move(30, 5, 3)))])
    heard = places(run_tag(gaps, skip=(zeros[4] - 5 * T, silence_s), check_integers=True), zeros)
    assert (heard[3], heard[4], heard[5]) == ((hop_subchannel(0, 0, 3, 8), 0), (5, 3), (5, 3))


def test_slots_are_counted_at_the_length_that_loose_clocks_give_them():
    link = LINK.model_copy(update={"clock_ppm": 100_000})
    gaps, zeros = keyed(link, range(14), [Message(2, (Hop(2, 50),))])
    gaps = without(gaps, zeros[2] + T, zeros[12] + T)
    run = run_tag(gaps, config={"STRETCH_SYMBOLS": link.stretch_symbols})
    assert run.burst(zeros[13]).subchannel == hop_subchannel(0, 0, 13, 8)


@pytest.mark.parametrize("slots", [0.1, 3.3, 12.7])
def test_a_hold_up_costs_frames_but_sends_nothing_wrong(slots):
    gaps, zeros = keyed(LINK, range(19), [Message(1, (Hop(1, 100),))])
    run = run_tag(gaps, hold_up=(zeros[2], slots * LINK.slot_s))
    silent = range(2, 3 + int(slots))
    expected = {s: None if s in silent else (hop_subchannel(0, 0, s, 8), 0) for s in zeros}
    heard = places(run, zeros)
    if len(silent) > 8:  # the listener's FIFO filled, and it needs a frame to catch up
        assert heard.pop(silent.stop) in (None, expected.pop(silent.stop))
    assert heard == expected
    assert run.counters["late"] >= min(len(silent), 8)


def test_the_emulators_shortcuts_change_no_edge():
    config = {"SYSTEM_MHZ": 1, "SUBCARRIERS": (1, 2), "PAYLOAD_BYTES": 2, "SYMBOL_US": 101}
    config["MIN_SYMBOL_CYCLES"] = 1  # every cycle is emulated, so they must be few
    gaps, _ = keyed(link_of(**config), range(1))
    quick, plain = (run_tag(gaps, config=config, shortcuts=on).edges_s for on in (True, False))
    assert len(plain) > 100
    np.testing.assert_array_equal(quick, plain)


@pytest.mark.parametrize(
    ("config", "named"),
    [
        ({"TAG_ID": 0}, "TAG_ID"),
        ({"TRAINING": 8}, "TRAINING "),
        ({"TRAINING_LENGTH": 6}, "TRAINING_LENGTH"),
        ({"SUBCHANNEL": 8}, "SUBCHANNEL"),
        ({"PAYLOAD_BYTES": 1}, "PAYLOAD_BYTES"),
        ({"PAYLOAD_BYTES": 21}, "PAYLOAD_BYTES"),
        ({"SYMBOL_US": 97.5}, "whole"),
        ({"SYMBOL_US": 20_000}, "SYMBOL_US"),
        ({"SYMBOL_US": 95}, "from 12000"),
        ({"DETECTOR_DELAY_NS": 60_000}, "DETECTOR_DELAY_NS"),
        ({"SWITCH_PIN": 14}, "pins"),
        ({"SUBCARRIERS": (8, 0)}, "subcarrier 0"),
        ({"SUBCARRIERS": (8, 301)}, "ppm"),
    ],
)
def test_impossible_settings_are_named(config, named, tmp_path):
    done = list_subcarriers(tmp_path, config)
    assert done.returncode == 1
    assert named in done.stdout + done.stderr
