import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bsn_rx.model import downlink, keying
from bsn_rx.model.downlink import Assign, Hop, Message, Placement
from bsn_rx.model.link import Link

LINK = Link(carrier_hz=868e6, symbol_s=1e-4, subcarriers=(8, 9), training_length=8, payload_bytes=4)
slots = st.integers(0, 65535)
placements = st.builds(Placement, st.integers(1, 65535), st.integers(0, 63), st.integers(0, 127))
assigns = st.builds(
    Assign, slots, st.lists(placements, max_size=downlink.MAX_PLACEMENTS).map(tuple)
)
messages = st.builds(Message, slots, st.tuples(st.builds(Hop, slots, slots), assigns))


def test_bytes_on_the_air_stay_as_flashed_tags_expect_them():
    message = Message(0x10203, (Hop(4, 5), Assign(6, (Placement(0x0708, 9, 10),))))
    assert downlink.encode(message)[:-2].hex() == "01020301000400050200060107" + "08090a"


@given(messages, st.integers(0, 2**32))
def test_a_message_survives_a_jittery_timer(message, seed):
    gaps = keying.message_gaps(message)
    assert np.all(gaps[:, 1] - gaps[:, 0] <= 2)
    ends = np.concatenate([[gaps[0, 0] - 50], gaps[:, 1]])
    ends += np.random.default_rng(seed).uniform(-0.12, 0.12, len(ends))
    assert downlink.decode(keying.read_intervals(ends)) == message


@given(messages, st.data())
def test_a_damaged_message_is_refused(message, data):
    on_air = bytearray(downlink.encode(message))
    on_air[data.draw(st.integers(0, len(on_air) - 1))] ^= data.draw(st.integers(1, 255))
    assert downlink.decode(bytes(on_air)) is None


@given(slots, st.integers(0, 127), st.integers(1, 64))
def test_hopping_keeps_a_training_row_apart(slot, training, count):
    taken = {downlink.hop_subchannel(home, training, slot, count) for home in range(count)}
    assert taken == set(range(count))


def test_hopping_visits_all_subchannels_and_mixes_the_rows():
    visits = np.array(
        [[downlink.hop_subchannel(0, row, slot, 8) for slot in range(4000)] for row in range(8)]
    )
    assert all(np.all(np.bincount(row) == 500) for row in visits)
    meetings = (visits[:, None] == visits[None]).mean(axis=2)[np.triu_indices(8, 1)]
    assert meetings == pytest.approx(1 / 8, abs=0.05)


def test_a_hop_spans_the_wrap_of_the_slot_number():
    assert [Hop(65535, 2).covers(slot) for slot in (65534, 65535, 0, 1)] == [0, 1, 1, 0]


def test_a_message_replaces_whole_frames_and_a_late_one_is_refused():
    message = Message(10, (Assign(12, tuple(Placement(t, 1, 2) for t in range(1, 13))),))
    keyer = keying.Keyer(LINK)
    assert keyer.schedule(message)
    assert not keyer.schedule(Message(9))
    taken = [keyer.take(slot) for slot in range(12)]
    first = 10 - keying.message_slots(message, LINK)
    assert [framed for _, framed in taken] == [not first <= slot < 10 for slot in range(12)]
    dark = sum((gaps[:, 1] - gaps[:, 0]).sum() for gaps, framed in taken if not framed)
    assert dark == 0.5 * (4 * len(downlink.encode(message)) + 1)
    assert not keyer.schedule(Message(12))


def test_envelope_gives_edges_within_a_sample_as_fractions():
    assert keying.envelope(np.array([[1.0, 3.25]]), 5).tolist() == [1, 0.5, 0, 0.25, 1]
