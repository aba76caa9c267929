import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from bsn_rx.model import packet
from bsn_rx.model.packet import Packet

packets = st.builds(Packet, st.integers(1, 65535), st.integers(0, 255), st.binary(max_size=20))


@pytest.mark.parametrize(
    ("sent", "on_air"),
    [
        (Packet(17, 3, bytes.fromhex("00000834")), "81a71ad3f84f241fcfa668"),
        (Packet(65535, 255, b"\xff"), "61c90f22e0b3f7ee"),
    ],
)
def test_vectors_of_the_contract(sent, on_air):
    assert packet.encode(sent).hex() == on_air
    assert packet.decode(bytes.fromhex(on_air)) == sent


@given(packets, st.data())
def test_one_wrong_bit_fails_the_check(sent, data):
    on_air = bytearray(packet.encode(sent))
    assert packet.decode(bytes(on_air)) == sent
    bit = data.draw(st.integers(0, 8 * len(on_air) - 1))
    on_air[bit // 8] ^= 1 << bit % 8
    assert packet.decode(bytes(on_air)) is None


@pytest.mark.parametrize("length", [1, 2, 8, 128])
def test_training_rows_are_sylvesters(length):
    assert np.array_equal(packet.training_rows(length), scipy.linalg.hadamard(length))


def test_most_significant_bit_goes_first_and_one_is_negative():
    assert packet.to_symbols(b"\x82").tolist() == [-1, 1, 1, 1, 1, 1, -1, 1]
