"""A core of the first release, as its bytes were documented."""

import struct
from contextlib import closing

import numpy as np
import zmq

from bsn_rx.io.wire import codec
from bsn_rx.io.wire.estimator_link import EstimatorLink
from bsn_rx.model.downlink import Message
from bsn_rx.model.streams import Health, Progress, Spectrum


def header(kind):
    return b"BSN\x01" + struct.pack("<BII", kind, 7, 99)


def test_its_frames_are_read_and_it_is_answered_in_its_own_version(site, frame):
    sent = frame(5, core=7)
    body = struct.pack("<qd5d3Q4H", 5, 0.25, *range(8), 3, 2, 96, 2)
    body += sent.noise.tobytes() + sent.vectors.tobytes() + bytes(16) + b"hi"
    with (
        closing(EstimatorLink("tcp://127.0.0.1:*", site)) as estimator,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as core,
    ):
        core.linger, core.rcvtimeo = 0, 60_000
        core.connect(estimator.endpoint)
        core.send(header(6) + struct.pack("<q3Q", 1, 0, 0, 0))
        core.send(header(1) + body)
        got = estimator.receive(60)
        assert (got.frame, got.time_s, got.message, got.health) == (
            5,
            0.25,
            b"hi",
            Health(*range(8)),
        )
        assert np.array_equal(got.vectors, sent.vectors)
        assert estimator.send(codec.Command(7, Message(40)))
        answers = [core.recv() for _ in range(3)]
    assert answers[:2] == [header(5) + struct.pack("<q", number) for number in (-1, 5)]
    assert answers[2].startswith(header(4) + struct.pack("<q", 40))


def test_version_2_adds_spectra():
    spectrum = Spectrum(7, 0.5, 1e6, np.arange(512, dtype=np.float32))
    got, _ = codec.decode(codec.encode(Progress(7, 0.5, Health(), spectrum), 1))
    assert got.spectrum.sample_rate_hz == 1e6
    assert np.array_equal(got.spectrum.power_db, spectrum.power_db)
