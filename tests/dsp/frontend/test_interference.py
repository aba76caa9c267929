"""Frame sync, the carrier's estimates and messages, under interferers as strong as the carrier."""

import json

import numpy as np
import pytest

import bsn_rx
from bsn_rx.dsp.frontend.nulling import null_interferers
from bsn_rx.model import downlink, keying
from tests.waveform import FIRST_ZERO, LINK, PERIOD, Sine, receive, transmit

T, CARRIER = LINK.symbol_s, 0.5


def tone(hz):
    return lambda times, rng: np.exp(2j * np.pi * hz * times)


def chirps(centre_hz, sweep_s, width_hz=125e3):
    def wave(times, rng):
        sweeps = (times / sweep_s).astype(int)
        place = (times / sweep_s + rng.random(sweeps[-1] + 1)[sweeps]) % 1
        return np.exp(2j * np.pi * np.cumsum(centre_hz + width_hz * (place - 0.5)) * times[1])

    return wave


def noise(times, rng):
    return rng.normal(size=(len(times), 2)) @ [1, 1j] / np.sqrt(2)


def two_tones(low_hz, high_hz, bit_s):
    """FSK, whose tones have gaps of their own."""

    def wave(times, rng):
        bits = (times / bit_s).astype(int)
        hz = np.where(rng.random(bits[-1] + 1) < 0.5, low_hz, high_hz)[bits]
        return np.exp(2j * np.pi * np.cumsum(hz) * times[1])

    return wave


def bursts(wave, on_s):
    return lambda times, rng: wave(times, rng) * ((times / on_s + rng.random()) % 2 < 1)


def disturb(samples, wave, rate_hz=1e6, size=CARRIER, seed=0):
    rng = np.random.default_rng(seed)
    # 70 degrees or more, at each antenna, from the way that the carrier's phase turns.
    turn = 1 + rng.uniform(1.2, 5)
    direction = size * np.exp(1j * (turn * np.arange(samples.shape[1]) + rng.uniform(0, 7)))
    heard = wave(np.arange(len(samples)) / rate_hz, rng)[:, None] * direction
    return (samples + heard).astype(np.complex64)


# The wave, antennas, sample rate and carrier offset.
AIR = {
    "tone": (tone(140e3), 1, 1e6, 0),
    "near tone": (tone(-28e3), 1, 1.024e6, 3170),
    "tone, offset carrier": (tone(81e3), 1, 473e3, -41e3),
    "tone within the band": (tone(12e3), 4, 1e6, 200),
    "chirps": (chirps(150e3, 1e-3), 1, 1e6, -900),
    "slow chirps": (chirps(-120e3, 33e-3), 1, 2e6, 21e3),
    "chirps across the carrier": (chirps(0, 1e-3), 2, 1e6, 0),
    "bursts of chirps": (bursts(chirps(200e3, 4e-3, 250e3), 7e-3), 1, 1e6, 1850),
    "two tones": (two_tones(60e3, 160e3, 4 * T), 1, 1e6, 0),
    "noise": (noise, 4, 1e6, 9e3),
    "noise bursts": (bursts(noise, 0.4e-3), 2, 1e6, 40),
}


@pytest.mark.parametrize("kind", AIR)
def test_time_zero_and_the_carrier_are_found(kind):
    wave, antennas, rate_hz, cfo_hz = AIR[kind]
    clean = transmit(
        frames=8, antennas=antennas, rate_hz=rate_hz, cfo_hz=cfo_hz, dc=0.1j, noise_density=1e-13
    )
    frames = receive(disturb(clean, wave, rate_hz), rate_hz)
    zeros = [frame.time_s / T for frame in frames]
    assert zeros == pytest.approx(FIRST_ZERO + PERIOD * np.arange(8), abs=0.015)
    assert [frame.health.cfo_hz for frame in frames] == pytest.approx([cfo_hz] * 8, abs=15)
    # A chirp that passes 0 Hz within a gap cannot be told from the DC in that frame.
    assert np.median([frame.health.dc_dbfs for frame in frames]) == pytest.approx(-20, abs=2)


def test_one_antenna_finds_frames_in_noise_as_strong_as_the_carrier():
    frames = receive(disturb(transmit(frames=8, antennas=1, gap_db=15, cfo_hz=700), noise))
    zeros = [frame.time_s / T for frame in frames]
    assert zeros == pytest.approx(FIRST_ZERO + PERIOD * np.arange(8), abs=0.15)


@pytest.mark.parametrize("below_db", [-4, 3, 6, 9, 12, 16, 20, 26])
def test_no_level_falls_between_the_two_searches(below_db):
    clean = transmit(antennas=1, gap_db=15, cfo_hz=300, noise_density=1e-13)
    frames = receive(disturb(clean, tone(47e3), size=CARRIER * 10 ** (-below_db / 20)))
    zeros = [frame.time_s / T for frame in frames]
    assert zeros == pytest.approx(FIRST_ZERO + PERIOD * np.arange(3), abs=0.015)


@pytest.mark.parametrize("kind", AIR)
def test_an_interferer_makes_no_frames_of_a_carrier_without_gaps(kind):
    wave, antennas, rate_hz, cfo_hz = AIR[kind]
    steps = np.random.default_rng(1).normal(2 * np.pi * cfo_hz / rate_hz, 0.003, 300_000)
    carrier = CARRIER * np.exp(1j * (np.cumsum(steps)[:, None] + np.arange(antennas))) + 0.2
    assert receive(disturb(carrier, wave, rate_hz), rate_hz) == []


def keyed_message(antennas, rate_hz, cfo_hz):
    places = tuple(downlink.Placement(65535 - n, 63, 127) for n in range(downlink.MAX_PLACEMENTS))
    message = downlink.Message(8, (downlink.Hop(9, 500), downlink.Assign(9, places)))
    keyer, symbol = keying.Keyer(LINK), rate_hz * T
    keyer.schedule(message)
    gaps = np.vstack([keyer.take(slot)[0] + slot * LINK.slot_symbols for slot in range(1, 10)])
    count = int(10 * LINK.slot_symbols * symbol)
    carrier = CARRIER * (0.18 + 0.82 * keying.envelope(gaps * symbol, count))
    phases = 2 * np.pi * cfo_hz * np.arange(count)[:, None] / rate_hz + np.arange(antennas)
    return message, carrier[:, None] * np.exp(1j * phases) + 0.1j


@pytest.mark.parametrize("kind", [kind for kind in AIR if kind != "tone within the band"])
def test_the_longest_message_is_read(kind):
    wave, antennas, rate_hz, cfo_hz = AIR[kind]
    message, clean = keyed_message(antennas, rate_hz, cfo_hz)
    frames = receive(disturb(clean, wave, rate_hz), rate_hz, size=4096)
    assert len(frames) == 9 - keying.message_slots(message, LINK)
    assert [downlink.decode(frame.message) for frame in frames[-2:]] == [message, None]


@pytest.mark.parametrize("size", [97, 5000, 13_001, 40_000])
def test_chunking_changes_nothing(size):
    samples = disturb(keyed_message(2, 1e6, 777)[1], bursts(chirps(150e3, 1e-3), 17e-3))
    whole, chunked = receive(samples), receive(samples, size=size)
    assert any(frame.message for frame in whole)
    for one, other in zip(whole, chunked, strict=True):
        assert (one.time_s, one.message) == (other.time_s, other.message)
        assert np.array_equal(one.vectors, other.vectors)


@pytest.mark.parametrize("kind", ["tone", "chirps", "noise bursts"])
def test_a_towering_interferer_is_turned_down_and_the_tags_are_left(kind):
    symbols = np.random.default_rng(4).choice([-1, 1], (4, 3, LINK.packet_symbols))
    channels = 1e-3 * np.exp(2j * np.pi * np.random.default_rng(5).random((4, 4)))
    tags = [Sine(2 * n, channels[n], n, symbols[n]) for n in range(4)]
    clean = transmit(tags, antennas=4, noise_density=1e-16)
    wanted, heard = (receive(each)[1].vectors for each in (clean, disturb(clean, AIR[kind][0])))
    size = np.linalg.norm(wanted)
    assert np.linalg.norm(heard) > 50 * size
    assert 0.7 * size < np.linalg.norm(null_interferers(heard)) < 4 * size


@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_tags_that_tower_over_the_noise_are_not_taken_for_an_interferer(count):
    rng = np.random.default_rng(count)
    for _ in range(4):
        channels = 0.01 * rng.normal(size=(count, 4, 2)) @ [1, 1j]
        symbols = rng.choice([-1, 1], (count, 1, LINK.packet_symbols))
        tags = [Sine(3, channels[n], n, symbols[n]) for n in range(count)]
        (frame,) = receive(transmit(tags, frames=1, antennas=4, noise_density=1e-16))
        assert null_interferers(frame.vectors) is frame.vectors


def test_the_shared_recording_with_bursts_is_delivered(shared):
    folder = shared / "recordings" / "bursts"
    run = bsn_rx.replay(folder / "site.toml", [folder / "core1.sigmf-meta"])
    sent = [json.loads(line) for line in (folder / "truth.jsonl").read_text().splitlines()]
    read = {(reading.tag, reading.seq, reading.payload.hex()) for reading in run.readings}
    assert read <= {(each["tag"], each["seq"], each["payload"]) for each in sent}
    assert len(read) >= 0.95 * len(sent)
