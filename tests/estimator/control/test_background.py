"""Frames go on while a plan is made or the state is saved."""

import pickle
import threading
from concurrent.futures import Future
from contextlib import closing

import pytest

from bsn_rx.estimator.control import keeper
from bsn_rx.io.state import Store
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.errors import BsnError
from bsn_rx.model.site.simulation import Simulation


class Elsewhere:
    """Takes a job, and makes a copy of it only when told to finish."""

    def __init__(self):
        self.jobs = []

    def __call__(self, job):
        self.jobs.append((job, Future()))
        return self.jobs[-1][1]

    def finish(self):
        job, future = self.jobs.pop()
        future.set_result(pickle.loads(pickle.dumps(job))())


def actions(decisions):
    return [decision.action for decision in decisions]


@pytest.mark.parametrize("policy", ["coordinated", "paper"])
def test_a_late_plan_is_that_of_its_snapshot_and_its_commands_are_in_time(bench, policy):
    prompt, planner = bench(3, control={"policy": policy}), Elsewhere()
    prompt.run(60)
    net = bench(3, control={"policy": policy}, submit=planner)
    assert actions(net.run(200)) == ["measure"]
    planner.finish()
    # The bench's transmitter refuses a message whose slot has passed.
    assert actions(net.run(20)) == ["reallocate", "confirmed"]
    assert (net.subchannels == prompt.subchannels).all()


def test_a_simulation_waits_longer_for_a_larger_plan(bench):
    small, large = (bench(cores).run(70)[1] for cores in (1, 7))
    # Both measurements end at 0.35 s, and 7 cores take a processor over 0.1 s to plan.
    assert 0.35 < small.time_s < large.time_s - 0.1


def test_an_interferer_that_starts_during_a_plan_gets_a_plan_of_its_own(bench):
    net = bench(submit=(planner := Elsewhere()))
    net.run(40)
    net.noise[0, 3] = 1e7
    net.run(40)
    planner.finish()
    net.run(60)
    planner.finish()
    assert "subchannel 3" in net.run(20)[0].reason
    assert (net.subchannels != 3).all()


def test_tags_may_come_and_go_during_a_plan(bench):
    site = paper_site(1, 20, simulation=Simulation(tags=[{"id": 998}, {"id": 999}]))
    net = bench(site=site, submit=(planner := Elsewhere()))
    net.on[-2:] = False
    net.run(20)
    net.on[-2] = True
    net.run(1)
    net.on[-2] = False
    net.run(20)
    net.placed.pop()
    net.reboot(-1, subchannel=int(net.subchannels[0]), training=int(net.training[0]))
    net.on[-1] = True
    net.run(160)
    assert 998 not in net.statistics.tags
    planner.finish()
    first = net.run(60)
    assert actions(first) == ["reallocate", "confirmed"] and not {998, 999} & set(first[0].moves)
    planner.finish()
    assert "tag 999 joined" in net.run(20)[0].reason
    assert len(set(zip(net.training[net.on], net.subchannels[net.on], strict=True))) == 21


@pytest.fixture
def slow_disk(monkeypatch):
    """Saves of assignments wait until this is set."""
    free, save = threading.Event(), Store.save_assignments
    monkeypatch.setattr(Store, "save_assignments", lambda *given: (free.wait(30), save(*given)))
    monkeypatch.setattr(keeper, "_PATIENCE_S", 60)
    return free


def planned(bench, path):
    net = bench(state=path, submit=(planner := Elsewhere()))
    net.run(30)
    planner.finish()
    return net


def test_commands_wait_for_the_disk_but_frames_do_not(bench, tmp_path, slow_disk):
    net = planned(bench, tmp_path / "state")
    assert actions(net.run(50)) == ["reallocate"]
    assert (net.subchannels != net.assigned()).any()
    slow_disk.set()
    net.controller._keeper.wait()
    assert actions(net.run(20)) == ["confirmed"]


def test_a_hung_disk_delays_commands_only_so_long_and_loses_nothing(
    bench, tmp_path, slow_disk, monkeypatch, caplog
):
    monkeypatch.setattr(keeper, "_PATIENCE_S", 0)
    net = planned(bench, tmp_path / "state")
    # Two timed saves fall due meanwhile.
    assert actions(net.run(1770)) == ["reallocate", "confirmed"]
    assert "not saved after" in caplog.text
    slow_disk.set()
    net.controller.close()
    net.start()
    assert (net.statistics.expected == 1800).all()
    stored = net.controller.placements()
    assert [stored[tag][2] for tag in net.ids] == net.subchannels.tolist()


def test_assignments_that_failed_in_the_background_are_saved_at_the_end(
    bench, tmp_path, monkeypatch
):
    def refuse(*_):
        raise BsnError("the disk is full")

    net = planned(bench, tmp_path / "state")
    with monkeypatch.context() as patch:
        patch.setattr(Store, "save_assignments", refuse)
        net.run(1)
        net.controller._keeper.wait()
    assert actions(net.run(20)) == ["confirmed"]
    net.controller.close()
    with closing(Store(tmp_path / "state", net.site)) as store:
        stored, _ = store.load_assignments()
    assert [stored[tag][2] for tag in net.ids] == net.subchannels.tolist()
