"""The tally against a script of what was sent, of which it sees only what a receiver would."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from bsn_rx.io.outputs import tally as tallies
from bsn_rx.io.outputs.tally import Tally
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.reports import FrameReport, Reading, TagFrame
from bsn_rx.model.site.control import Control
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Health

FRAME_S = 0.0128
LINK = {"carrier_hz": 867.5e6, "symbol_s": 1e-4, "subcarriers": [8]}
LINK |= {"training_length": 8, "payload_bytes": 4}
GEN2 = {"packet": "gen2-miller2", "subcarriers": [1], "timing": "free"}


class Script:
    """`sends` and `heard` are bool [frames, tags]. Tag ids count from 1."""

    def __init__(self, frames, tags, every=1, evenly=False, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        if evenly:
            self.sends = (np.arange(frames)[:, None] + rng.integers(every, size=tags)) % every == 0
        else:
            self.sends = rng.random((frames, tags)) < 1 / every
        self.seqs = np.cumsum(self.sends, axis=0) + rng.integers(256, size=tags)
        self.heard = self.sends.copy()
        self.found = np.ones(frames, bool)
        self.times_s = FRAME_S * np.arange(frames)

    def lose(self, share):
        self.heard &= self.rng.random(self.heard.shape) >= share
        return self

    def miss(self, frames):
        self.found[frames] = self.heard[frames] = False
        return self

    def reboot(self, frame, tag, off=0):
        self.sends[frame - off : frame, tag] = self.heard[frame - off : frame, tag] = False
        self.seqs[frame:, tag] = np.cumsum(self.sends[frame:, tag]) - 1

    def play(self, listed=True, seen=False, asked=False, **link):
        """With `seen`, the detector finds the packets that it fails to read.

        With `asked`, the totals are read after every frame.
        """
        ids = np.arange(1, self.sends.shape[1] + 1)
        tally = Tally(make_site(ids.tolist() if listed else [], **link), "best")
        for frame in np.flatnonzero(self.found):
            heard, time_s = self.heard[frame], self.times_s[frame]
            shown = (self.sends[frame] if seen else heard) | (not link)
            seqs = self.seqs[frame, heard] % 256
            packets = [(tag, seq, time_s) for tag, seq in zip(ids[heard], seqs, strict=True)]
            tally.on_frame(report(time_s, packets, ids[shown]))
            assert not asked or tally.totals.time_s == time_s
        return tally.totals

    def error(self, **options):
        """Of the reported delivery, in points."""
        totals = self.play(**options)
        assert totals.readings == self.heard.sum()
        return abs(100 * totals.readings * (1 / totals.sent - 1 / self.sends.sum()))


def make_site(ids, **link):
    return Site(link=LINK | link, cores=[{"id": 1, "antennas": 1}], tags=[{"id": i} for i in ids])


def report(time_s, packets, ids):
    readings = [Reading(tag, seq, b"", 1, 0, at_s, 0, 10, 0, 0, 0) for tag, seq, at_s in packets]
    ids, read = np.array(ids, np.int64), {reading.tag for reading in readings}
    good, zero = np.array([tag in read for tag in ids], bool), 0 * ids
    sinr = dict.fromkeys(DETECTORS, 10.0 + zero)
    tags = TagFrame(ids, zero, zero, zero, zero, ids > 0, good, good, sinr)
    return FrameReport(0, 0, time_s, False, None, readings, tags, None, None, {1: Health()}, None)


def test_tags_that_answer_every_frame_are_counted_exactly():
    script = Script(300, 10).lose(np.linspace(0, 1, 10))  # the last is never heard
    totals = script.play()
    assert totals.expected.tolist() == [300] * 10
    assert totals.losses == {"packets lost": 3000 - script.heard.sum()}
    assert totals.overdue.tolist() == [False] * 9 + [True]


@pytest.mark.parametrize("frames", [1, 25, 255, 256, 257, 600])
def test_frames_that_were_not_found_are_counted_across_wraps(frames):
    totals = Script(frames + 40, 5).miss(slice(20, 20 + frames)).play()
    assert totals.losses == {"packets lost": 5 * frames, "frames not found": frames}


def test_bursts_that_take_every_other_frame_from_the_start():
    script = Script(41, 20).miss(slice(1, None, 2)).lose(0.02)
    assert script.play().sent == 41 * 20


def test_a_pause_between_frames_is_no_loss():
    script = Script(100, 5)
    script.times_s = np.cumsum(script.rng.uniform(1, 9, 100) * FRAME_S)
    assert not script.play().losses


@pytest.mark.parametrize("off", [0, 3, 70])
@pytest.mark.parametrize("every", [1, 10])
def test_a_reboot_is_no_loss(off, every):
    script = Script(400, 40, every)
    for tag in range(40):
        script.reboot(100 + 5 * tag, tag, off)
    link = {"interval_s": every * FRAME_S} if every > 1 else {}
    assert script.error(**link) < 1
    assert script.lose(0.2).error(**link) < 2


@pytest.mark.parametrize("link", [{}, {"interval_s": 2 * FRAME_S}])
def test_the_totals_do_not_depend_on_how_often_they_are_read(link):
    script = Script(450, 6, every=2 if link else 1).lose(0.1).miss(slice(300, 320))
    script.reboot(100, 2, off=9)
    seldom, often = (script.play(seen=True, asked=asked, **link) for asked in (False, True))
    for name in "expected", "delivered", "lately", "sinr_lately", "silent_s", "interval_s":
        np.testing.assert_allclose(getattr(seldom, name), getattr(often, name), err_msg=name)


def test_a_tag_switched_on_late_lost_nothing_before():
    script = Script(100, 2)
    script.reboot(60, 1, off=60)
    assert not script.play().losses


@pytest.mark.parametrize("evenly", [False, True])
@pytest.mark.parametrize("link", [{}, {"timing": "free"}, {"interval_s": 10 * FRAME_S}])
def test_tags_that_answer_one_frame_in_ten(link, evenly):
    script = Script(200, 50, every=10, evenly=evenly)
    totals = script.play(**link)
    assert not totals.losses and not totals.overdue.any()
    assert script.lose(0.3).error(**link) < 2


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("frames", [16, 300])
def test_thousands_of_sleeping_tags(frames, listed):
    script, link = Script(frames, 2000, every=100), {"interval_s": 100 * FRAME_S, "listed": listed}
    assert not script.play(**link).losses
    assert script.lose(0.1).error(seen=True, **link) < 2
    if frames > 100:  # long enough for gaps in seq to show what the detector never saw
        assert script.error(**link) < 2
        assert script.miss(slice(100, 175)).error(**link) < 2


def test_tags_on_steady_timers_need_little_more_than_one_interval():
    script = Script(150, 1000, every=100, evenly=True)
    assert not script.play(interval_s=100 * FRAME_S).losses
    assert script.lose(0.05).error(interval_s=100 * FRAME_S) < 2
    assert script.miss(slice(50, 87)).error(interval_s=100 * FRAME_S) < 2


def test_a_short_run_far_below_what_the_intervals_promise():
    script = Script(30, 4000, every=100).lose(0.5)
    assert script.error(interval_s=100 * FRAME_S) < 5


@pytest.mark.parametrize("factor", [0.2, 5])
def test_a_wrong_interval_gives_way_to_the_measured_one(factor):
    script = Script(600, 20, every=10).lose(0.1)
    assert script.error(interval_s=factor * 10 * FRAME_S) < 2


def test_a_sleeping_tag_out_of_reach_for_longer_than_a_wrap():
    script = Script(1500, 1, every=3, evenly=True)
    script.heard[200:1200] = False
    assert script.play(interval_s=3 * FRAME_S).sent == pytest.approx(500, abs=1)


@pytest.mark.parametrize(("evenly", "intervals"), [(True, 4), (False, 15)])
def test_only_the_tag_that_stopped_is_overdue(evenly, intervals):
    script = Script(400, 200, every=10, evenly=evenly)
    script.heard[-10 * intervals :, 6] = False
    totals = script.play(interval_s=10 * FRAME_S)
    assert totals.ids[totals.overdue].tolist() == [7]


def test_one_reading_under_an_unlisted_id_is_never_missed():
    script = Script(200, 1)
    script.sends[1:] = script.heard[1:] = False
    totals = script.play(listed=False)
    assert totals.sent == 1 and not totals.overdue.any()


def test_an_unlisted_tag_is_missed_until_it_is_forgotten():
    site = make_site([]).model_copy(update={"control": Control(forget_after_s=200 * FRAME_S)})
    tally, overdue = Tally(site, "best"), {}
    for frame in range(501):
        packets = [(7, frame, frame * FRAME_S)] if frame < 10 else []
        tally.on_frame(report(frame * FRAME_S, packets, [7] if packets else []))
        if frame in (150, 500):
            overdue[frame] = tally.totals.overdue.any()
    assert overdue == {150: True, 500: False}
    assert tally.totals.sent == pytest.approx(210, abs=1)


def test_several_readings_of_one_tag_in_a_frame():
    tally = Tally(make_site([5, 9], timing="free", interval_s=0.005), "best")
    tally.on_frame(report(0, [(5, 1, 0.011), (9, 7, 0.001), (5, 254, 0), (5, 255, 0.004)], [9, 5]))
    assert (tally.totals.delivered.tolist(), round(tally.totals.expected[0])) == ([3, 1], 4)


def test_gen2_replies_have_no_seq_so_only_those_seen_are_lost():
    tally, replies = Tally(make_site([1], **GEN2), "best"), defaultdict(int, {3: 2, 4: 1, 700: 2})
    for frame in range(900):
        packets = [(1, 0, frame * FRAME_S + i * 1e-3) for i in range(replies[frame])]
        tally.on_frame(report(frame * FRAME_S, packets, [1] if packets or frame == 50 else []))
    assert (tally.totals.readings, tally.totals.sent, tally.totals.overdue.any()) == (5, 6, False)


def test_tags_become_overdue_in_a_live_run_whose_frames_have_stopped(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(tallies, "time", clock)
    tally = Tally(make_site([1]), "best", live=True)
    for frame in range(10):
        tally.on_frame(report(frame * FRAME_S, [(1, frame, frame * FRAME_S)], [1]))
    clock.monotonic = lambda: 2.0
    assert not tally.totals.losses
    clock.monotonic = lambda: 1001 * FRAME_S
    assert tally.totals.losses == {"packets lost": 1000, "frames not found": 1000}
    assert tally.totals.overdue.all()
    tally.on_frame(report(10 * FRAME_S, [(1, 10, 10 * FRAME_S)], [1]))  # it was only held up
    assert not tally.totals.losses
