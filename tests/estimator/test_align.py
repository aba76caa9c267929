from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from bsn_rx.estimator.align import MOST_QUEUED, Aligner
from bsn_rx.estimator.estimator import Estimator
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.streams import Health, Progress
from tests.scenes import listen, together

SITE = paper_site(3, 12, seed=3)
SLOT_S = SITE.link.slot_s


@pytest.fixture(scope="module")
def streams():
    """Each core's frames; `frame` is the true number, which the aligner does not look at."""
    return [list(core) for core in zip(*(frames for _, frames in listen(SITE, 80)), strict=True)]


def earlier(frames, by_s):
    return [replace(frame, time_s=frame.time_s - by_s) for frame in frames]


def match(streams, shared_clock=False):
    """Core after core, the worst order of arrival."""
    aligner, sets = Aligner(SITE.link, [1, 2, 3], shared_clock), []
    for core, frames in enumerate(streams, 1):
        for frame in frames:
            aligner.add(frame)
            sets += aligner.ready()
        aligner.stop_waiting(core)
    sets += aligner.ready()
    return sets, [[frame and frame.frame for frame in each.frames] for each in sets]


@pytest.mark.parametrize("late_slots", [0.3, 0.7, 1, 2.5, 30])
def test_a_recording_that_starts_late_is_matched_by_content(streams, late_slots):
    first = int(late_slots)
    late = earlier(streams[0][first:], late_slots * SLOT_S)
    sets, numbers = match([late, streams[1], earlier(streams[2], 0.002)])
    assert numbers == [[n if n >= first else None, n, n] for n in range(80)]
    assert not sets[-1].groups.any()
    assert [each.time_s for each in sets] == pytest.approx([f.time_s for f in streams[1]], abs=1e-4)


@pytest.mark.parametrize("core", [0, 2])
@pytest.mark.parametrize("cut_slots", [0.06, 0.6, 3.4])
def test_unmarked_lost_samples_do_not_put_a_core_out_of_step(streams, core, cut_slots):
    lost, cut = range(21, 21 + int(cut_slots)), list(streams)
    cut[core] = streams[core][:21] + earlier(streams[core][lost.stop :], cut_slots * SLOT_S)
    assert match(cut)[1] == [
        [None if n in lost and index == core else n for index in range(3)] for n in range(80)
    ]


@pytest.mark.parametrize("at", range(20, 24))
def test_a_cut_of_exactly_one_frame_mispairs_nothing(streams, at):
    cut = streams[0][:at] + earlier(streams[0][at + 1 :], SLOT_S)
    assert match([cut, *streams[1:]])[1] == [[None if n == at else n, n, n] for n in range(80)]


def test_recordings_with_nothing_in_common_repeat_no_reading(streams):
    apart = [earlier(streams[0][60:70], 60 * SLOT_S), streams[1][:10], streams[2][:10]]
    estimator, home = (
        Estimator(SITE.for_receiver(), "best"),
        {tag.id: tag.core for tag in SITE.tags},
    )
    readings = [r for each in match(apart)[0] for r in estimator.process(each).readings]
    assert len(readings) > 300
    assert all((r.core == 1) == (home[r.tag] == 1) for r in readings)


def test_on_a_shared_clock_a_frame_waits_only_for_cores_that_have_not_passed_it(streams):
    aligner = Aligner(SITE.link, [1, 2, 3], shared_clock=True)
    aligner.add(streams[0][0])
    aligner.add(Progress(2, streams[0][1].time_s, Health()))
    assert not list(aligner.ready())
    aligner.stop_waiting(3)
    assert len(list(aligner.ready())) == 1
    aligner.add(streams[2][0])
    aligner.add(Progress(1, streams[0][1].time_s, Health()))
    assert not list(aligner.ready())
    assert aligner.losses["frames of core 3 that came too late"] == 1
    assert aligner.losses["frames missed by core 2"] == 1


def test_a_frame_split_by_a_false_sync_gives_each_reading_once(streams):
    estimator, frames = Estimator(SITE.for_receiver(), "best"), [core[0] for core in streams]
    halves = [None, *frames[1:]], [frames[0], None, None]
    tags = [r.tag for half in halves for r in estimator.process(together(half)).readings]
    assert len(tags) == len(set(tags)) >= 34


def looped(frames, times, period=10):
    """The first `period` frames over and over, with a longer pause at each join."""
    length_s, rng = (period + 0.37) * SLOT_S, np.random.default_rng(0)
    return [
        replace(
            frame,
            frame=lap * period + frame.frame,
            time_s=frame.time_s + lap * length_s,
            # No two laps are alike to the last bit, which would settle every tie for the nearest.
            vectors=frame.vectors * rng.normal(1, 1e-3, frame.vectors.shape[-1]).astype("f4"),
        )
        for lap in range(times)
        for frame in frames[:period]
    ]


def test_repeated_content_does_not_pull_the_cores_apart(streams):
    cores = [looped(frames, 8) for frames in streams]
    # A recording that is a little longer than the others is out of step after each join.
    cores[1] = [replace(f, time_s=f.time_s + f.frame // 10 * 0.03 * SLOT_S) for f in cores[1]]
    sets, numbers = match(cores)
    assert numbers == [[n, n, n] for n in range(80)]
    assert not any(each.groups.any() for each in sets)


def test_a_shift_that_repeated_content_leaves_open_repeats_no_reading(streams):
    cores = [looped(frames, 6) for frames in streams]
    cores[0] = earlier(cores[0][7:], 7 * SLOT_S)
    estimator = Estimator(SITE.for_receiver(), "best")
    read = Counter(r.tag for each in match(cores)[0] for r in estimator.process(each).readings)
    assert len(read) == 36 and min(read.values()) > 45 and max(read.values()) <= 60


def test_tags_on_their_own_clocks_are_matched_by_content():
    link = SITE.link.model_copy(update={"clock_ppm": 10_000})
    heard = [frames for _, frames in listen(paper_site(2, 6, link=link, antennas=2), 16)]
    aligner = Aligner(link, [1, 2], shared_clock=False)
    for frame in earlier([one for one, _ in heard[5:]], 5.3 * link.slot_s) + [f[1] for f in heard]:
        aligner.add(frame)
    aligner.stop_waiting(1)
    aligner.stop_waiting(2)
    numbers = [[frame and frame.frame for frame in each.frames] for each in aligner.ready()]
    assert numbers == [[n if n >= 5 else None, n] for n in range(16)] and not aligner.unmatched


@pytest.mark.parametrize("ahead_s", [60, -60])
def test_no_queue_grows_with_a_core_that_is_far_ahead_or_behind(streams, ahead_s):
    aligner, taken, count = Aligner(SITE.link, [1, 2], shared_clock=True), 0, 3 * MOST_QUEUED
    for n in range(count):
        for core, offset_s in (0, 0), (1, ahead_s):
            aligner.add(replace(streams[core][0], time_s=n * SLOT_S + offset_s))
            taken += sum(sum(map(bool, each.frames)) for each in aligner.ready())
    dropped = sum(lost for cause, lost in aligner.losses.items() if "came too" in cause)
    assert 2 * count - taken - dropped <= MOST_QUEUED
