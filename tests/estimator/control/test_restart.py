"""Resuming from the state file."""

import sqlite3

import numpy as np

from bsn_rx.io.state import Store
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.site.simulation import Simulation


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
    net.run(28)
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


def test_a_failed_save_is_made_good_by_the_next(bench, tmp_path, monkeypatch, caplog):
    net = bench(state=tmp_path / "state")

    def disk_full(self):
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(Store, "_transaction", disk_full)
        assert "reallocate" in [each.action for each in net.run(900)]
    assert "disk is full" in caplog.text
    net.run(900)
    assigned = net.assigned()
    restart(net)
    assert len(caplog.records) == 2 and "saved again" in caplog.text
    assert (net.assigned() == assigned).all()
    assert (net.statistics.expected == 1800).all()


def test_a_stranger_heard_once_is_never_stored_and_soon_forgotten(bench, tmp_path):
    site = paper_site(1, 20, simulation=Simulation(tags=[{"id": 999}]))
    net = bench(site=site, state=tmp_path / "state")
    net.run(1)
    net.on[-1] = False
    net.run(60)
    assert 999 in net.statistics.tags
    restart(net)
    assert 999 not in [*net.statistics.tags, *net.controller.placements()]
    net.on[-1] = True
    net.run(1)
    net.on[-1] = False
    net.run(100)
    net.placed.pop()
    net.run(200)
    assert 999 not in [*net.statistics.tags, *net.controller.recommend()]
    assert not any("999" in each.reason for each in net.decisions)
    assert len(net.controller.recommend()) == 20
