"""Resuming from the state file."""

import numpy as np


def restart(net, detector="best"):
    net.controller.close()
    net.start(detector)


def test_resumes_without_measuring_or_sending(bench, tmp_path):
    net = bench(3, state=tmp_path / "state")
    net.run(60)
    before, assigned = net.statistics, net.assigned()
    restart(net)
    assert (net.assigned() == assigned).all()
    assert (net.statistics.counts == before.counts).all()
    assert (net.statistics.average("zf") == before.average("zf")).all()
    assert [each.action for each in net.run(200)] == ["keep"]
    assert not net.messages


def test_commands_that_never_went_out_are_sent_after_a_restart(bench, tmp_path):
    net = bench(state=tmp_path / "state")
    net.run(10)
    net.drop_messages = True
    net.run(20)
    assigned = net.assigned()
    assert (net.subchannels != assigned).any()
    restart(net)
    net.drop_messages = False
    assert [each.action for each in net.run(20)] == ["resend", "confirmed"]
    assert (net.subchannels == assigned).all()


def test_an_interferer_that_came_between_runs_is_avoided(bench, tmp_path):
    net = bench(state=tmp_path / "state")
    net.run(60)
    net.noise[0, 3] = 1e7
    restart(net)
    net.run(100)
    assert not np.any(net.subchannels == 3)


def test_another_detector_measures_again(bench, tmp_path):
    net = bench(state=tmp_path / "state")
    net.run(60)
    restart(net, "zf")
    assert net.run(1)[0].action == "measure"
