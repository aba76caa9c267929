from dataclasses import replace

import pytest

from bsn_rx.estimator.align import Aligner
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


def test_a_cut_of_exactly_one_frame_is_noticed_within_four(streams):
    cut = streams[0][:21] + earlier(streams[0][22:], SLOT_S)
    numbers = match([cut, *streams[1:]])[1]
    assert numbers[26:] == [[n, n, n] for n in range(26, 80)]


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
