"""When the controller thinks again, and when it leaves well alone."""

import numpy as np
import pytest

from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.site.simulation import Simulation


@pytest.mark.parametrize(
    ("cores", "policy"), [(1, "coordinated"), (3, "coordinated"), (1, "paper")]
)
def test_a_steady_network_is_left_alone(bench, cores, policy):
    net = bench(cores, control={"policy": policy})
    net.run(60)
    assert not net.run(2000)


@pytest.mark.parametrize("start", [48, 75, 200])
def test_an_interferer_moves_its_victims_and_few_others(bench, start):
    net = bench(3)
    net.run(start)
    before = net.assigned()
    victims = (net.cores == 1) & (before == 3)
    net.noise[1, 3] = 1e7
    review = next(each for each in net.run(70) if each.action == "reallocate")
    assert "subchannel 3" in review.reason
    assert "core 2" in review.reason
    moved = net.subchannels != before
    assert moved[victims].all()
    assert moved.sum() <= 2 * victims.sum()
    assert (net.cores[moved] == 1).all()
    assert not net.run(200)


def test_the_papers_policy_measures_again_after_an_alarm(bench):
    net = bench(control={"policy": "paper"})
    net.run(100)
    jammed = np.bincount(net.subchannels).argmax()
    net.noise[0, jammed] = 1e7
    assert [each.action for each in net.run(90)] == ["measure", "reallocate", "confirmed"]
    assert (net.subchannels != jammed).all()


def test_losses_that_the_noise_does_not_explain_also_move_tags(bench):
    net = bench()
    net.run(100)
    busiest = np.bincount(net.subchannels).argmax()
    net.blocked[busiest] = True
    assert "delivery fell" in net.run(60)[0].reason
    assert (net.subchannels != busiest).all()


def test_a_short_burst_is_ignored(bench):
    net = bench()
    net.run(120)
    net.noise[0, 3] = 1e7
    net.run(2)
    net.noise[0, 3] = 1
    assert not net.run(100)


def test_a_fall_in_sinr_that_no_move_would_mend_is_logged_and_kept(bench):
    net = bench()
    net.run(120)
    net.gain[:] = 0.4
    (review,) = net.run(200)
    assert review.action == "keep"
    assert "SINR fell at core 1" in review.reason


def test_leaving_and_returning_are_reviewed(bench):
    net = bench()
    net.run(60)
    net.on[4] = False
    assert any("tag 5 fell silent" in each.reason for each in net.run(100))
    net.on[4] = True
    assert any("tag 5 came back" in each.reason for each in net.run(40))


def test_a_newcomer_on_a_taken_place_is_the_one_that_moves(bench):
    net = bench(site=paper_site(1, 20, simulation=Simulation(tags=[{"id": 999}])))
    net.on[-1] = False
    net.run(60)
    net.reboot(-1, subchannel=int(net.subchannels[0]), training=int(net.training[0]))
    net.on[-1] = True
    review = net.run(60)[0]
    assert "tag 999 joined" in review.reason
    assert list(review.moves) == [999]
    assert net.feasible(net.subchannels)


def test_the_timer_reviews_without_commands(bench):
    net = bench(control={"interval_s": 1.0})
    net.run(60)
    sent = len(net.messages)
    decisions = net.run(250)
    assert [each.action for each in decisions] == ["keep"] * 3
    assert np.diff([each.time_s for each in decisions]) == pytest.approx(1, abs=0.02)
    assert len(net.messages) == sent


def test_a_request_measures_again_and_moves_only_for_a_gain(bench):
    net = bench()
    net.run(60)
    net.controller.request()
    assert [each.action for each in net.run(40)] == ["measure", "keep"]


def test_a_tag_that_moves_to_another_cell_gets_a_free_place_there(bench):
    net = bench(2, 40)
    net.run(80)
    net.cores[0] = 1
    assert any("tag 1 joined at core 2" in each.reason for each in net.run(80))
    assert net.feasible(net.subchannels)
