import numpy as np
import pytest

from bsn_rx.dsp.bursts.detector import BurstDetector
from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.model.packet import Packet
from bsn_rx.model.streams import Chunk
from tests.own_clocks import FREE, receiver, square_wave


# The lowest subcarrier is the hardest, as two of its harmonics fall among the others.
@pytest.mark.parametrize(
    ("cycles", "error", "duty", "left_db"),
    [(8, 0.0093, 0.45, -30), (14, 0.0, 0.5, -41), (22, -0.01, 0.54, -41)],
)
def test_a_cancelled_packet_leaves_little_in_any_subchannel(cycles, error, duty, left_db):
    sent = Packet(17, 3, b"\x12\x34\x56\x78")
    wave = square_wave(
        FREE, FREE.format.symbols(sent, 5), cycles, 0.00713, error, 24_000, 1e6, duty
    )
    samples = receiver(wave[:, None] * [1e-2, 1e-2j], 1e6, noise=1e-5)
    front_end, detector, read = FrontEnd(FREE, 1, 2, 1e6), BurstDetector(FREE), []
    for block in front_end.push(Chunk(samples)) + front_end.flush():
        detector.add_block(0, block.vectors, block.frame * block.vectors.shape[3])
        read += detector.detect()
    assert [(burst.packet, burst.found.training) for burst in read] == [(sent, 5)]
    stream = detector.streams[0]
    heard, left = ((abs(each) ** 2).sum(axis=(1, 2)) for each in (stream.heard, stream.left))
    assert 10 * np.log10(left.max() / heard.max()) < left_db
