"""KrakenSDR frames from a file, and from a stand-in for the DAQ's server on loopback."""

import itertools
import threading
from contextlib import closing, suppress

import numpy as np
import pytest

from bsn_rx.io.recordings.kraken import read_kraken
from bsn_rx.io.recordings.open import join_tracks
from bsn_rx.io.recordings.source import open_source
from bsn_rx.lab.rehearsal import warm_up
from bsn_rx.lab.sim.live import LiveAir
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.observer import Observer
from bsn_rx.model.site.model import Site
from bsn_rx.pipeline.live.estimator import Estimating
from bsn_rx.pipeline.live.run import run_live
from bsn_rx.radio.plan import plan_site
from tests.radio.conftest import LINK, RATE_HZ
from tests.radio.daq import CALIBRATION, Daq, calibrating, frame

TUNING = {"centre_hz": LINK.carrier_hz + 5e3, "rate_hz": RATE_HZ, "gain_db": 19.7}
BLOCKS = np.random.default_rng(1).normal(size=(8, 100, 10)).astype("f4").view(np.complex64)


def recording(tmp_path, data):
    (tmp_path / "a.iqf").write_bytes(data)
    return join_tracks(read_kraken(open_source(tmp_path / "a.iqf")))


@pytest.mark.parametrize("padding", [b"", bytes(1 << 18)], ids=["plain", "padded"])
def test_a_file_gives_the_frames_from_the_air_with_gaps_for_the_rest(tmp_path, padding):
    first = (1 << 32) - 2
    frames = [
        frame(first - 1, BLOCKS[7], in_step=False, **TUNING),
        frame(first, BLOCKS[0], **TUNING),
        frame(first + 1, BLOCKS[1], **TUNING),
        frame(0, BLOCKS[2], **TUNING),
        frame(1, BLOCKS[7, :30], kind=CALIBRATION, **TUNING),
        frame(3, BLOCKS[3], **TUNING),
    ]
    found = recording(tmp_path, padding.join(frames) + padding)
    chunks = list(found.chunks(1000))
    assert (found.channels, found.sample_rate_hz, found.carrier_hz) == (5, RATE_HZ, 867_505_000)
    assert [chunk.lost_before for chunk in chunks] == [0, 0, 0, 200]
    for chunk, block in zip(chunks, BLOCKS, strict=False):
        assert np.array_equal(chunk.samples, block - block.mean(0))


def test_a_file_that_cannot_serve_says_why(tmp_path):
    with pytest.raises(InputError, match="finished calibrating"):
        recording(tmp_path, frame(0, BLOCKS[0], kind=CALIBRATION, **TUNING))
    with pytest.raises(InputError, match="changes its antennas, rate or tuning at frame 1"):
        recording(tmp_path, frame(0, BLOCKS[0], **TUNING) + frame(1, BLOCKS[1], 1e8, RATE_HZ))


def test_damaged_files_are_read_or_refused(tmp_path):
    whole, rng = b"".join(calibrating(BLOCKS[:6, :8], 6, **TUNING)), np.random.default_rng(0)
    for _ in range(300):
        data = bytearray(whole[: rng.integers(len(whole) // 2, len(whole) + 1)])
        for start in [match for match in range(0, len(data) - 256, 8) if data[match] == 0x5A]:
            data[start + rng.integers(256)] = rng.integers(256)
        with suppress(InputError):
            found = recording(tmp_path, data)
            assert sum(chunk.samples.nbytes for chunk in found.chunks(64)) <= len(data)


def site_on(address, **radio):
    radio = {"sample_rate_hz": RATE_HZ, "lo_offset_hz": 5e3, "receive_gain_db": 19.7} | radio
    core = {"id": 1, "antennas": 2, "transmit_antennas": 0}
    return Site(
        link=LINK.model_copy(update={"timing": "free", "clock_ppm": 1e4, "interval_s": 0.4}),
        cores=[core | {"radio": {"driver": "kraken", "device": address, **radio}}],
        tags=[{"id": n + 1, "subchannel": n} for n in range(3)],
        simulation={"sample_rate_hz": RATE_HZ, "cfo_hz": -5e3, "random_payloads": True},
    )


def run(site, enough=lambda _: False):
    stop, readings, observer = threading.Event(), [], Observer()

    def on_frame(report):
        readings.extend(report.readings)
        if enough(readings):
            stop.set()

    observer.on_frame = on_frame
    run_live(plan_site(site), site.cores, Estimating([observer]), stop, warm_up=warm_up, seconds=60)
    return readings


def test_tags_beside_a_generator_are_read_through_calibration_and_a_hang_up(caplog):
    air = LiveAir(site_on("127.0.0.1:1"))
    heard = (air.push([np.zeros((4096, 0))])[0] for _ in itertools.count())
    # The DAQ has more antennas than the core uses.
    frames = calibrating((np.tile(block, 2) for block in heard), 20, **TUNING)
    broken = itertools.chain(itertools.islice(frames, 30), [None], frames)
    with closing(Daq(broken, 0.03)) as daq:
        readings = run(site_on(daq.address), lambda readings: len(readings) >= 35)
    sent = [(each.tag, each.seq, each.payload) for each in air.sent]
    places = [sent.index((each.tag, each.seq, each.payload)) for each in readings]
    # Calibration and the hang-up take a quarter of the air, and cut the packets at their edges.
    assert len(set(places)) == len(places) >= max(35, 0.6 * np.ptp(places))
    assert "closed the connection); opening it again" in caplog.text
    assert "samples were lost" in caplog.text and "nothing is transmitted" not in caplog.text


@pytest.mark.parametrize(
    "frames, words",
    [
        (calibrating(BLOCKS, 8, **TUNING | {"centre_hz": 7e8}), "runs at 700000000.*`center_freq`"),
        (calibrating(BLOCKS[..., :1], 8, **TUNING), "has 1 antennas"),
        ([bytes(1024)], "not a KrakenSDR's IQ frame"),
    ],
)
def test_a_daq_that_does_not_match_the_site_is_refused(frames, words):
    with closing(Daq(frames)) as daq, pytest.raises(InputError, match=words):
        run(site_on(daq.address))


def test_a_daq_that_never_streams_is_given_up_on():
    with (
        closing(Daq([])) as daq,
        pytest.raises(BsnError, match="core 1: the link to the DAQ broke"),
    ):
        run(site_on(daq.address))
