import numpy as np

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.dsp.steering.steering import Steering
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.lab.sim.live import LiveAir
from bsn_rx.model.downlink import Assign, Message, Placement
from bsn_rx.model.packet import packet_symbols
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.model.streams import Chunk


def test_frames_anywhere_in_chunks_of_any_size_reach_the_tags_and_come_back():
    site = paper_site(1, 1, simulation=Simulation(sample_rate_hz=512_300))
    source = Steering(site.link, 512_300, antennas=0, rank=0, delay_slots=1)
    assert source.schedule(Message(4, (Assign(4, (Placement(1, 5, 3),)),)))
    sent = np.concatenate([np.zeros(2345), source.take(55_000)])[:, None]
    air, whole = LiveAir(site), LiveAir(site)
    heard = np.vstack([air.push([part])[0] for part in np.split(sent, [1, 700, 701, 30_000])])
    assert np.array_equal(heard, whole.push([sent])[0])
    assert air.placements == {1: (3, 5)}
    frames = FrontEnd(site.link, 1, 4, 512_300).push(Chunk(heard))
    assert len(frames) >= 5
    for frame, packet in list(zip(frames, air.sent, strict=False))[2:]:
        symbols = np.linalg.svd(frame.vectors[5].reshape(8, -1))[2][0]
        assert abs(symbols @ packet_symbols(packet, 3, 8)) ** 2 > 0.99 * len(symbols)
