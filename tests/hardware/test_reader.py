"""Keyer to firmware to receiver: the switch pins of three tags, scattered to four antennas."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.estimator.session import Session
from bsn_rx.model.downlink import Assign, Hop, Message, Placement, hop_subchannel
from bsn_rx.model.keying import envelope
from bsn_rx.model.observer import Observer
from bsn_rx.model.site.model import Core, Site, Tag
from bsn_rx.model.streams import Chunk
from tests.hardware.bench import keyed, link_of, run_tag

LINK = link_of()
RATE_HZ, OVERSAMPLING, ANTENNAS, SLOTS = 1e6, 8, 4, 17
# id: training row, subchannel, crystal error in ppm, temperature
TAGS = {17: (0, 2, 30, 21.5), 300: (1, 2, -30, -7.0), 65535: (1, 7, 10, 60.0)}
HOP, MOVED = Hop(3, 8), Placement(300, 5, 6)
MESSAGES = [Message(3, (HOP,)), Message(13, (Assign(13, (MOVED,)),))]
GAPS_S, ZEROS_S = keyed(LINK, range(SLOTS), MESSAGES)


class Collector(Observer):
    def __init__(self):
        self.readings = []

    def on_frame(self, report):
        self.readings += report.readings


@pytest.fixture(scope="module")
def samples():
    rng = np.random.default_rng(5)
    count = round((SLOTS + 1) * LINK.slot_s * RATE_HZ)
    fine_s = np.arange(count * OVERSAMPLING) / (RATE_HZ * OVERSAMPLING)

    def gains(size):
        return size * np.exp(2j * np.pi * rng.random(ANTENNAS))

    scattered = np.tile(gains(0.3), (count, 1))
    for tag, (training, subchannel, crystal_ppm, celsius) in TAGS.items():
        config = {"TAG_ID": tag, "TRAINING": training, "SUBCHANNEL": subchannel}
        run = run_tag(GAPS_S, config=config, crystal_ppm=crystal_ppm, celsius=celsius)
        scattered += np.outer(resample_poly(run.level(fine_s), 1, OVERSAMPLING), gains(1e-3))
    offset = np.exp(2j * np.pi * 1234 * np.arange(count) / RATE_HZ)
    noise = 2e-4 * rng.standard_normal((count, 2 * ANTENNAS)).view(complex)
    carrier = envelope(GAPS_S * RATE_HZ, count) * offset
    return (scattered * carrier[:, None] + noise).astype(np.complex64)


def commanded_subchannel(tag, slot):
    training, home = TAGS[tag][:2]
    if HOP.covers(slot):
        return hop_subchannel(home, training, slot, LINK.subchannels)
    return MOVED.subchannel if tag == MOVED.tag and slot >= 13 else home


def test_the_reader_gets_every_packet_where_it_sent_the_tag(samples):
    tags = [Tag(id=tag, core=0, training=at[0], subchannel=at[1]) for tag, at in TAGS.items()]
    site = Site(link=LINK, cores=[Core(id=0, antennas=ANTENNAS)], tags=tags)
    front_end, collector = FrontEnd(LINK, 0, ANTENNAS, RATE_HZ), Collector()
    with Session(site.for_receiver(), "best", [collector], shared_clock=True) as session:
        for frame in front_end.push(Chunk(samples)) + front_end.flush():
            session.add(frame)
        session.finish()

    for tag, (_, _, crystal_ppm, celsius) in TAGS.items():
        readings = [reading for reading in collector.readings if reading.tag == tag]
        assert [(reading.seq, reading.subchannel) for reading in readings] == [
            (seq, commanded_subchannel(tag, slot)) for seq, slot in enumerate(ZEROS_S)
        ]
        values = [int.from_bytes(reading.payload, "big", signed=True) for reading in readings]
        assert values == pytest.approx([100 * celsius] * len(values), abs=40)
        measured_ppm = np.median([reading.clock_ppm for reading in readings])
        assert measured_ppm == pytest.approx(crystal_ppm, abs=5)
