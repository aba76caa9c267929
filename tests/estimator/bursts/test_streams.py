"""Free timing on samples from the tests' own transmitter."""

import numpy as np
import pytest

from bsn_rx.model.packet import Packet
from bsn_rx.model.streams import Chunk
from tests.own_clocks import FREE, GEN2, read, read_chunks, receiver, square_wave

RATE_HZ = 500e3
SENT = Packet(4711, 9, b"\x00\x00\x08\x34")


def air(starts_s, count, gains=(1e-3, 2e-3j), error=0.004, packets=None):
    waves = (
        square_wave(FREE, FREE.format.symbols(packet, 2), 12, start_s, error, count, RATE_HZ)
        for start_s, packet in zip(starts_s, packets or [SENT] * len(starts_s), strict=True)
    )
    return sum(waves)[:, None] * gains


def numbered(count):
    return [Packet(SENT.tag, seq, SENT.payload) for seq in range(count)]


def test_packets_are_read_once_and_timed_wherever_they_lie_in_the_blocks():
    starts_s = 0.0004 + 0.01037 * np.arange(9)
    count = round((starts_s[-1] + 0.0099) * RATE_HZ)
    readings = read(FREE, receiver(air(starts_s, count), RATE_HZ, 3100, 1e-4), RATE_HZ)
    assert [(each.tag, each.payload, each.subchannel) for each in readings] == [
        (SENT.tag, SENT.payload, 2)
    ] * 9
    np.testing.assert_allclose([each.time_s for each in readings], starts_s, atol=1e-5)
    np.testing.assert_allclose([each.clock_ppm for each in readings], 4000, atol=30)
    np.testing.assert_allclose([each.level_dbfs for each in readings], -59.0, atol=0.3)


@pytest.mark.parametrize("detector", ["mrc", "zf", "best"])
def test_the_sinr_of_a_lone_tag_is_its_symbols_energy_over_the_noise_density(detector):
    noise, starts_s = 2.5e-3, 0.001 + 0.0103 * np.arange(12)
    readings = read(FREE, receiver(air(starts_s, 63_000), RATE_HZ, 0, noise), RATE_HZ, detector)
    theory = 5e-6 * FREE.symbol_s / 2 / (noise**2 / RATE_HZ)
    assert len(readings) == 12
    assert np.mean([each.sinr_db for each in readings]) == pytest.approx(
        10 * np.log10(theory), abs=1
    )


@pytest.mark.parametrize("late_s", [0, 0.00033, 0.0517])
def test_a_packet_appears_once_although_two_recordings_start_apart(late_s):
    # Equal packets, as from a tag that reboots each time it wakes.
    starts_s = 0.06 + 0.021 * np.arange(4)
    streams = [
        [Chunk(receiver(air(starts_s - late, 70_000), RATE_HZ, 0, 1e-4, seed))]
        for seed, late in enumerate((0, late_s))
    ]
    assert len(read_chunks(FREE, streams, RATE_HZ).readings) == 4


@pytest.mark.parametrize("lost", [700, 40_000])
def test_lost_and_broken_samples_cost_only_the_packets_that_they_hit(lost):
    starts_s = np.array([0.001, 0.015, 0.105, 0.12, 0.135])
    samples = receiver(air(starts_s, 75_000, packets=numbered(5)), RATE_HZ, 1850, 1e-4)
    samples[62_000:62_500] = np.nan
    chunks = [Chunk(samples[:9000]), Chunk(samples[9000 + lost :], lost)]
    readings = read_chunks(FREE, [chunks], RATE_HZ).readings
    assert [each.seq for each in readings] == [0, 2, 4]
    np.testing.assert_allclose([each.time_s for each in readings], starts_s[::2], atol=1e-5)


def test_a_radio_that_removes_the_carrier_still_gives_readings():
    samples = receiver(air([0.002, 0.02], 18_000), RATE_HZ, 0, 1e-4)
    assert len(read(FREE, samples - samples.mean(axis=0), RATE_HZ)) == 2


@pytest.mark.parametrize(("link", "rate_hz"), [(FREE, RATE_HZ), (GEN2, 200e3)])
def test_carrier_and_noise_give_no_reading(link, rate_hz):
    assert not read(link, receiver(np.zeros((int(rate_hz), 1)), rate_hz, 900, 1e-3), rate_hz)


def test_a_long_pilot_tone_counts_as_the_replys_start():
    reply = GEN2.format.symbols(Packet(0, 0, b"\xfd\x74"), 0)
    waves = [
        square_wave(GEN2, symbols, 1, start_s, -0.006, 12_000, 800e3)
        for symbols, start_s in ((reply, 0.002), (np.concatenate([np.ones(24), reply]), 0.008))
    ]
    readings = read(GEN2, receiver(sum(waves)[:, None] * 0.01, 800e3, 0, 1e-3), 800e3)
    np.testing.assert_allclose([each.time_s for each in readings], [0.002, 0.008], atol=1e-5)


def test_an_epc_that_fails_its_check_is_not_taken_for_a_short_reply():
    symbols = GEN2.format.symbols(Packet(0, 0, b"\x30\x00" + b"\xe2" * 12), 0)
    symbols[150] *= -1
    wave = square_wave(GEN2, symbols, 1, 0.002, 0.01, 12_000, 800e3)
    assert not read(GEN2, receiver(wave[:, None] * 0.01, 800e3, 0, 1e-3), 800e3)


def test_a_packet_is_not_read_before_its_last_symbols_have_come():
    # Its last bits are all +1, which is also what silence is decided as.
    sent = next(each for each in numbered(256) if (FREE.format.symbols(each, 2)[-5:] > 0).all())
    starts_s = [FREE.slot_s * (n + 1) - (95 - n / 2) * FREE.symbol_s for n in (0, 2, 4)]
    samples = receiver(air(starts_s, 36_000, error=0, packets=[sent] * 3), RATE_HZ, 0, 1e-4)
    assert [each.frame for each in read(FREE, samples, RATE_HZ)] == [1, 3, 5]
