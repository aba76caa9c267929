import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.model import downlink, keying
from bsn_rx.model.errors import InputError
from bsn_rx.model.streams import Chunk
from tests.waveform import FIRST_ZERO, LINK, PERIOD, Sine, receive, transmit

T = LINK.symbol_s


def zeros_of(frames):
    return np.array([frame.time_s for frame in frames]) / T


@settings(max_examples=60)
@given(
    rate_hz=st.floats(450e3, 2e6),
    cfo_hz=st.floats(-50e3, 50e3) | st.floats(-5e3, 5e3),
    dc=st.complex_numbers(max_magnitude=1.0),
    gap_db=st.sampled_from([15, 25, np.inf]),
    antennas=st.sampled_from([1, 4]),
)
def test_time_zero_is_found_within_a_sample(rate_hz, cfo_hz, dc, gap_db, antennas):
    samples = transmit(
        antennas=antennas, rate_hz=rate_hz, cfo_hz=cfo_hz, dc=dc, gap_db=gap_db, noise_density=1e-13
    )
    wanted = FIRST_ZERO + PERIOD * np.arange(3)
    assert zeros_of(receive(samples, rate_hz)) == pytest.approx(wanted, abs=0.6 / (rate_hz * T))


@pytest.mark.parametrize("size", [7, 1000, 13_001, 40_000])
def test_chunking_changes_nothing(size):
    samples = transmit(frames=5, rate_hz=1.024e6, cfo_hz=777, dc=0.1, noise_density=1e-13)
    whole, chunked = receive(samples, 1.024e6), receive(samples, 1.024e6, size=size)
    assert len(whole) == 5
    for one, other in zip(whole, chunked, strict=True):
        assert one.time_s == other.time_s
        assert np.array_equal(one.vectors, other.vectors)


@pytest.mark.parametrize("wander", [0.0005, 0.003, 0.01])
@pytest.mark.parametrize("cfo_hz", [0, 10, 60, 300, 2000, 30_000])
def test_a_carrier_without_gaps_has_no_frames(cfo_hz, wander):
    rng = np.random.default_rng(2)
    phase = np.cumsum(rng.normal(0, wander, 2_000_000) + 2 * np.pi * cfo_hz / 1e6)
    assert receive((0.5 * np.exp(1j * phase) + 0.2).astype(np.complex64)[:, None]) == []


def test_noise_and_silence_have_no_frames():
    noise = np.random.default_rng(3).normal(size=(400_000, 2)).astype(np.float32)
    assert receive(noise.view(np.complex64)) == []
    assert receive(np.zeros((50_000, 1), np.complex64)) == []


def test_a_recording_may_start_and_end_anywhere():
    samples = transmit()
    packet_end = round((FIRST_ZERO + 2 * PERIOD + 8 + LINK.packet_symbols) * 100)
    assert len(receive(samples[:packet_end])) == 3
    assert len(receive(samples[: packet_end - 100])) == 2
    for lead in 5.2, 4.3, 4, 3, 2.2:
        frames = receive(samples[round((FIRST_ZERO - lead) * 100) :])
        assert zeros_of(frames) == pytest.approx(lead + PERIOD * np.arange(3), abs=0.002)
    assert len(receive(samples[5000:])) == 2


def test_a_recording_that_starts_in_the_guard_does_not_take_the_packet_for_a_frame():
    tag = Sine(2, np.array([0.05, 0.05j]), 0.3, np.ones((3, LINK.packet_symbols)))
    samples = transmit([tag], noise_density=1e-13)
    for skipped in 1, 4, 5.5:
        assert len(receive(samples[round((FIRST_ZERO + skipped) * 100) :])) == 2


@pytest.mark.parametrize("subchannel", range(8))
def test_two_tags_that_cancel_for_four_symbols_are_not_a_gap(subchannel):
    steady = np.ones((3, LINK.packet_symbols))
    opposed = np.where(np.arange(LINK.packet_symbols) // 4 == 8, -steady, steady)
    tags = [Sine(subchannel, np.array([0.02, 0.02j]), 0.3, sent) for sent in (steady, opposed)]
    assert len(receive(transmit(tags, noise_density=1e-13))) == 3


def test_nans_cost_only_their_frame(caplog):
    samples = transmit()
    samples[20_000, 1] = np.nan
    frames = receive(samples)
    assert [frame.vectors is None for frame in frames] == [False, True, False]
    assert frames[-1].health.damaged_frames == 1
    assert "NaN" in caplog.text


def test_a_break_drops_its_frame_and_keeps_the_clock():
    samples, front_end = transmit(), FrontEnd(LINK, 1, 2, 1e6)
    frames = front_end.push(Chunk(samples[:20_000])) + front_end.push(Chunk(samples[20_777:], 777))
    assert [frame.vectors is None for frame in frames] == [False, True, False]
    assert zeros_of(frames) == pytest.approx(FIRST_ZERO + PERIOD * np.arange(3), abs=0.01)
    assert frames[-1].health.overflows == 1


@pytest.mark.parametrize(("rate_hz", "cfo_hz"), [(1e6, 0), (473_000, 2500), (1.024e6, -41_000)])
def test_the_longest_message_is_read_through_shallow_gaps(rate_hz, cfo_hz):
    places = tuple(downlink.Placement(65535 - n, 63, 127) for n in range(downlink.MAX_PLACEMENTS))
    message = downlink.Message(8, (downlink.Hop(9, 500), downlink.Assign(9, places)))
    keyer, symbol = keying.Keyer(LINK), rate_hz * T
    keyer.schedule(message)
    gaps = np.vstack([keyer.take(slot)[0] + slot * LINK.slot_symbols for slot in range(1, 10)])
    count = int(10 * LINK.slot_symbols * symbol)
    carrier = 0.18 + 0.82 * keying.envelope(gaps * symbol, count)
    samples = 0.5 * carrier * np.exp(2j * np.pi * cfo_hz * np.arange(count) / rate_hz) + 0.3j
    frames = receive(samples.astype(np.complex64)[:, None], rate_hz, size=4096)
    assert len(frames) == 9 - keying.message_slots(message, LINK)
    assert [downlink.decode(frame.message) for frame in frames[-2:]] == [message, None]


def test_a_rate_too_low_is_refused_with_the_rate_needed():
    with pytest.raises(InputError, match="450000 Hz or more"):
        FrontEnd(LINK, 1, 1, 400e3)
