import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bsn_rx.dsp.detect import check
from bsn_rx.model import packet
from bsn_rx.model.packet import Packet

packets = st.builds(Packet, st.integers(1, 65535), st.integers(0, 255), st.binary(max_size=9))


@given(packets, st.data())
def test_the_syndrome_agrees_with_zlib_and_repair_mends_doubtful_bits(sent, data):
    symbols = packet.to_symbols(packet.encode(sent))
    columns, doubtful = check.syndrome_columns(len(sent.payload)), np.zeros(6, int)
    assert check.tag_of(symbols) == sent.tag and check.syndrome(symbols, columns) == 0
    wrong = data.draw(
        st.lists(st.integers(16, len(symbols) - 1), min_size=1, max_size=4, unique=True)
    )
    heard = symbols.copy()
    heard[wrong] *= -0.1
    assert check.syndrome(heard, columns) != 0
    assert check.repair(heard, columns, doubtful) and np.array_equal(heard, symbols)
