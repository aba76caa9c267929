import pickle

import numpy as np
import pytest

from bsn_rx.io.outputs.history.history import History
from bsn_rx.io.outputs.history.reallocations import STAYED
from bsn_rx.io.outputs.history.steps import Steps
from bsn_rx.io.outputs.history.timeline import Timeline
from tests.io.outputs import staging
from tests.io.outputs.staging import Stage, staged_site


def followed(site, recent=False, start_s=0.0):
    stage = Stage(site, start_s)
    return stage, stage.watch(History(site, stage.tally, recent=recent))


def at(timeline, time_s):
    return np.searchsorted(timeline.edges_s, time_s) - 1


@pytest.mark.parametrize("recent", [False, True])
@pytest.mark.parametrize("link", [{}, {"interval_s": 0.048, "timing": "free"}])
def test_an_interferer_and_the_move_from_it_show_where_they_happened(recent, link):
    stage, history = followed(staged_site(cores=2, **link), recent, start_s=1.8e9)
    stage.play(2)
    stage.jammed = 3
    stage.play(2)
    stage.move({4: 0, 12: 1, 5: 7})
    stage.play(3)
    stage.end()

    timeline = history.timeline()
    before, during, after = (at(timeline, time_s) for time_s in (1, 3.3, 6))
    quiet, loud = staging.QUIET_DB, staging.JAMMED_DB
    assert timeline.noise_db[[before, during, after], 3] == pytest.approx([quiet, loud, loud])
    assert timeline.noise_db[:, 2] == pytest.approx(quiet)
    assert np.nanmax(timeline.sinr_db[during - 2 : during + 2, 3]) == pytest.approx(-5)
    assert np.isnan(timeline.sinr_db[after:, 3]).all()
    assert timeline.delivery[[before, during, after]] == pytest.approx([1, 14 / 16, 1], abs=0.06)
    assert history.timeline(0).delivery[during] == 1  # the jammed tags are the other core's
    assert timeline.remarks() == {3: ("interference", "no packets here now")}

    [moved] = history.reallocations.kept
    assert moved.time_s == pytest.approx(4, abs=0.03)
    assert moved.headline == "2 tags leave subchannel 3, 1 more move"
    groups = [(g.left, g.tags, round(g.before_db), round(g.after_db)) for g in moved.groups]
    assert groups == [(3, 2, -5, 25), (4, 1, 25, 25), (STAYED, 13, 25, 25)]


def test_sinr_before_a_move_of_sleeping_tags_is_that_of_the_fault():
    stage, history = followed(staged_site(96, interval_s=0.48))
    stage.play(3)
    stage.jammed = 3
    stage.play(0.3)
    stage.move(dict.fromkeys(range(4, 97, 8), 0))
    assert history.reallocations.kept[0].groups[0].before_db == pytest.approx(-5)


def test_symbols_follow_tags_that_take_turns():
    stage, history = followed(staged_site(5, interval_s=0.036))
    stage.play(0.2)
    assert [set(abs(history.constellation(tag).imag)) for tag in (2, 5, 6)] == [
        {np.float32(0.002)}, {np.float32(0.005)}, set()
    ]  # fmt: skip


@pytest.mark.parametrize("tags_send", [True, False])
def test_time_without_frames_never_shows_as_delivered(tags_send):
    stage, history = followed(staged_site(2))
    for framed in True, False, True:
        stage.framed, stage.carrier = framed, framed or tags_send
        stage.play(1)
    timeline = history.timeline()
    outage = at(timeline, 1.5)
    assert timeline.delivery[outage] < 0.2 if tags_send else np.isnan(timeline.delivery[outage])
    assert np.isnan(timeline.noise_db[outage]).all()
    assert timeline.delivery[at(timeline, 0.5)] == timeline.delivery[-1] == 1


@pytest.mark.parametrize("recent", [False, True])
def test_history_keeps_its_size(recent):
    stage, history = followed(staged_site(2, symbol_s=0.003), recent)
    sizes = []
    for _ in range(5):
        for move in range(210):
            stage.move({1: move % 8})
            stage.play(0.36)
        sizes.append(len(pickle.dumps({**vars(history), "_tally": None})))
    assert max(sizes[3:]) <= 1.1 * max(sizes[:3])
    stage.end()
    timeline = history.timeline()
    assert np.diff(timeline.edges_s).max() < 0.02 * stage.time_s
    assert (timeline.edges_s[0] == 0) != recent
    assert recent or timeline.delivered.sum() == stage.tally.totals.readings
    assert history.reallocations.kept[-1].number == 1050


def test_a_loss_that_is_withdrawn_leaves_the_plot_and_a_real_one_stays():
    sent, delivered = [100, 100, 160, 100, 40, 100], [100, 75, 100, 100, 100, 100]
    accounts, cells = np.transpose([sent, delivered])[:, :, None], np.ones((6, 1, 1))
    timeline = Timeline.of(np.arange(7.0), (accounts, *[cells] * 4, np.ones((6, 2))), None)
    assert timeline.delivery.tolist() == [1, 0.75, 1, 1, 1, 1]


def test_steps_go_on_when_the_clock_is_set_back_or_forward():
    steps = Steps(0.0, 1.0, 8, scrolls=False)
    for time_s in 1, 2, 3, -60, -59, -58, 5000, 5001:
        steps.add((np.ones(1),), closes=steps.advance(time_s))
    edges_s, (counts,) = steps.read()
    assert edges_s.tolist() == [0, 1, 2, 3, 4, 5, 5063, 5064]
    assert counts.sum() == 8
