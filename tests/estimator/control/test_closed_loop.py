"""The whole loop at sample level: smaller versions of the allocation study."""

import numpy as np

from bsn_rx.lab.sim.layout import PAPER_LINK
from bsn_rx.lab.studies.allocation import COLOURED, fresh, layout, recovery, run


def test_the_default_beats_random_under_zf_in_coloured_noise():
    for seed in range(2):
        site = layout(1, seed, **COLOURED)
        random, default = (fresh(site, name, "zf", 80, seed) for name in ("none", "coordinated"))
        assert default.mean() > random.mean() + 0.05
        assert default.mean(axis=0).min() > random.mean(axis=0).min()


def test_the_papers_network_delivers_on_fresh_frames():
    assert fresh(layout(7, 0, PAPER_LINK), "coordinated", "best", 40, 0).mean() >= 0.985


def test_the_default_loses_less_than_random_where_noise_limits_best():
    site = layout(3, 0, **COLOURED | {"noise_corner_hz": 1.3e6})
    random, default = (~fresh(site, name, "best", 60, 0) for name in ("none", "coordinated"))
    assert default.sum() < 0.7 * random.sum()


def test_a_cell_recovers_from_an_interferer():
    site = layout(1, 0, interferers=[{"subchannel": 3, "diffuse": True, "start_frame": 80}])
    during, _, recovered_s, after = recovery(site, run(site, 400))
    assert during < 0.96
    assert recovered_s < 3
    assert after > 0.99


def test_a_steady_cell_reallocates_once():
    assert len(run(layout(1, 0), 2060).frames_of("reallocate")) == 1


def test_lost_commands_and_reboots_are_recovered_and_the_run_repeats():
    events = [{"frame": 70, "tag": tag, "action": "reboot"} for tag in range(1, 41, 2)]
    site = layout(2, 1, command_loss=0.2, events=events)
    result, again = run(site, 120, 1), run(site, 120, 1)
    astray = (result.subchannels != result.assigned).sum(axis=1)
    assert astray[70] > 0
    assert astray[-1] == 0
    assert result.decisions == again.decisions
    assert np.array_equal(result.delivered, again.delivered)


def test_rows_are_assigned_over_the_air_and_survive_a_restart(tmp_path):
    site = layout(3, 2)
    bare = {"training": None, "subchannel": None}
    site = site.model_copy(update={"tags": tuple(t.model_copy(update=bare) for t in site.tags)})
    first = run(site, 60, state=tmp_path / "state")
    assert (first.training[0] != first.training[-1]).any()
    # The simulated tags boot afresh, so the second run has to put them back.
    second = run(site, 40, state=tmp_path / "state")
    assert not second.frames_of("measure") + second.frames_of("reallocate")
    assert (second.training[-1] == first.training[-1]).all()
    assert (second.subchannels[-1] == first.subchannels[-1]).all()
    assert second.delivered[-10:].mean() > 0.99
