import struct
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bsn_rx.io.wire import codec
from bsn_rx.model.downlink import Hop, Message
from bsn_rx.model.streams import Health, Progress


def test_a_frame_survives_whatever_its_memory_layout(frame):
    sent = frame(5)
    got, run = codec.decode(codec.encode(replace(sent, vectors=np.asfortranarray(sent.vectors)), 9))
    np.testing.assert_array_equal(got.vectors, sent.vectors)
    np.testing.assert_array_equal(got.noise, sent.noise)
    assert replace(got, vectors=None, noise=None) == replace(sent, vectors=None, noise=None)
    assert run == 9 and got.vectors.flags.writeable and got.vectors.flags.aligned


def test_a_damaged_frame_has_no_vectors(frame):
    assert codec.decode(codec.encode(replace(frame(), vectors=None), 0))[0].vectors is None


def test_a_command_keeps_its_unwrapped_slot():
    command = codec.Command(3, Message(150_000_000_000, (Hop(12, 40),)))
    assert codec.decode(codec.encode(command, 1)) == (command, 1)


def test_the_layout_is_the_documented_one():
    data = codec.encode(Progress(7, 0.5, Health(1, 2, 3, 4, 5, 6, 7, 8)), 9)
    assert data == b"BSN\x02\x02" + struct.pack("<IId5d3Q", 7, 9, 0.5, *range(1, 9))


def test_another_version_is_refused_with_the_fix():
    with pytest.raises(codec.Refused, match=r"version 3.*same bsn-rx"):
        codec.decode(b"BSN\x03")


def test_wrong_lengths_and_nans_are_refused(frame):
    good, poisoned = codec.encode(frame(), 0), frame()
    poisoned.vectors[1, 1, 1, 1] = np.nan
    for data in (b"", good[:20], good[:-1], good + b"\0", codec.encode(poisoned, 0)):
        with pytest.raises(codec.Refused):
            codec.decode(data)


@given(st.integers(1, 2), st.integers(0, 8), st.binary(max_size=200))
def test_arbitrary_bodies_raise_nothing_else(version, kind, body):
    with suppress(codec.Refused):
        codec.decode(b"BSN" + bytes([version, kind]) + body)
