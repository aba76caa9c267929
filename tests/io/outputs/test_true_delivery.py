"""The reported delivery against the simulator's truth, through the whole receiver."""

import numpy as np
import pytest

from bsn_rx.io.outputs.tally import Tally
from bsn_rx.io.recordings.site import open_for_site
from bsn_rx.lab.sim.air import Air
from bsn_rx.model.site.model import Site
from bsn_rx.pipeline.replay import replay

LINK = {"carrier_hz": 867.5e6, "symbol_s": 1e-4, "subcarriers": [4, 5, 6, 7]}
LINK |= {"training_length": 8, "payload_bytes": 4}


def record(frames, tags=8, link=None, **simulation):
    """A site, its sample rate, its one core's samples and the number of packets in them."""
    site = Site(
        link=LINK | (link or {}),
        cores=[{"id": 1, "antennas": 2}],
        tags=[{"id": i + 1, "training": i // 4 % 8, "subchannel": i % 4} for i in range(tags)],
        simulation=simulation,
    )
    air = Air(site, seed=1)
    slots = [slot for slot in air.slots(frames) if slot.truth]
    samples = np.concatenate([slot.samples[0] for slot in slots])
    return site, air.sample_rate_hz, samples, sum(len(slot.truth.packets) for slot in slots)


@pytest.fixture
def account(tmp_path):
    def replayed(site, rate_hz, samples, sent, detector="best"):
        """The true delivery, once the reported one is seen to be within 2 points of it."""
        samples.tofile(path := tmp_path / "core1.cf32")
        opened = open_for_site(site, [str(path)], rate_hz=rate_hz, channels=2)
        tally = Tally(site, detector)
        replay(site, opened, [tally], detector=detector, flowgraphs=False)
        totals = tally.totals
        assert totals.readings / totals.sent == pytest.approx(totals.readings / sent, abs=0.02)
        return totals.readings / sent

    return replayed


@pytest.mark.parametrize("start", [0, 0.4, 0.75])
def test_a_quarter_of_the_recording_zeroed(account, start):
    site, rate_hz, samples, sent = record(24)
    samples[int(start * len(samples)) : int((start + 0.25) * len(samples))] = 0
    assert 0.6 < account(site, rate_hz, samples, sent) < 0.8


def test_time_before_the_transmitter_starts_and_after_it_stops_is_no_loss(account):
    site, rate_hz, samples, sent = record(12)
    noise = 1e-4 * np.random.default_rng(0).standard_normal((len(samples), 4), np.float32)
    off = noise.view(np.complex64)
    assert account(site, rate_hz, np.concatenate([off, samples, off]), sent) > 0.8


def test_bursts_that_drown_whole_frames(account):
    site, rate_hz, samples, sent = record(40)
    rng, values = np.random.default_rng(0), samples.view(np.float32)
    for burst in np.array_split(values, 13)[1::3]:
        burst += 10 * rng.standard_normal(burst.shape, np.float32)
    assert 0.5 < account(site, rate_hz, samples, sent) < 0.8


def test_tags_that_reboot(account):
    events = [{"frame": 3 + 2 * i, "tag": i % 8 + 1, "action": "reboot"} for i in range(16)]
    assert account(*record(40, events=events)) > 0.9


@pytest.mark.parametrize("link", [{}, {"timing": "free", "clock_ppm": 10_000}])
def test_sleeping_tags(account, link):
    recording = record(100, tags=200, link=link | {"interval_s": 0.8})
    assert account(*recording) > 0.9
    assert account(*recording, detector="mrc") < 0.9
