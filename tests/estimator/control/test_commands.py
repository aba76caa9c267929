"""Measuring, assigning, confirming and recovering."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bsn_rx.estimator.control.timetable import assign_messages
from bsn_rx.lab.sim.layout import DEFAULT_LINK
from bsn_rx.model.downlink import Assign, Placement
from bsn_rx.model.keying import Keyer, message_slots


def actions(decisions):
    return [decision.action for decision in decisions]


def moved_row(net):
    return np.flatnonzero(net.assigned() != net.history[0])[0]


@given(st.integers(1, 192), st.integers(0, 200_000), st.sampled_from([0, 4, 255]))
def test_assignments_fit_the_grid_and_take_effect_together(count, free_slot, payload_bytes):
    link = DEFAULT_LINK.model_copy(update={"payload_bytes": payload_bytes})
    places = [Placement(65535 - 7 * tag, tag % 8, tag % 5) for tag in range(count)]
    messages, keyer = assign_messages(places, free_slot, link), Keyer(link)
    assert messages[0].slot - message_slots(messages[0], link) >= free_slot
    assert all(map(keyer.schedule, messages))
    commands = [c for message in messages for c in message.commands if isinstance(c, Assign)]
    assert [place for command in commands for place in command.placements] == places
    assert {command.first_slot for command in commands} == {messages[-1].slot}


@pytest.mark.parametrize("policy", ["coordinated", "paper"])
def test_measures_assigns_and_confirms_without_a_collision(bench, policy):
    net = bench(3, control={"policy": policy})
    decisions = net.run(60)
    assert actions(decisions) == ["measure", "reallocate", "confirmed"]
    assert net.statistics.measured.all()
    assert all(map(net.feasible, net.history))
    before, after = net.history[0], net.subchannels
    moved = np.flatnonzero(before != after)
    assert decisions[1].moves == {net.ids[row]: (before[row], after[row]) for row in moved}
    assert (net.assigned() == after).all()


def test_a_large_network_is_assigned_in_bursts(bench):
    net = bench(7, 40, control={"policy": "paper", "measure_frames": 8})
    decisions = net.run(190)
    assert len(decisions[1].moves) > 16 * 12
    assert "resend" not in actions(decisions)
    assert (net.subchannels == net.assigned()).all()
    assert np.diff([message.slot for message in net.messages[2:]]).max() > 60


@pytest.mark.parametrize("options", [{"transmits": False}, {"control": {"policy": "none"}}])
def test_sends_nothing_when_it_may_not(bench, options):
    net = bench(**options)
    net.controller.request()
    assert not net.run(60)
    assert not net.messages


@pytest.mark.parametrize("seed", range(3))
def test_lost_commands_are_sent_again(bench, seed):
    net = bench(3, seed=seed)
    net.command_loss[:] = 0.4
    assert "resend" in actions(net.run(120))
    assert (net.subchannels == net.assigned()).all()
    assert net.decisions[-1].action == "confirmed"


def test_a_hop_that_never_went_out_is_announced_again(bench):
    net = bench()
    net.drop_messages = True
    net.run(5)
    net.drop_messages = False
    assert actions(net.run(70)) == ["measure", "reallocate", "confirmed"]
    assert net.statistics.measured.all()


def test_a_rebooted_tag_is_fetched_back(bench):
    net = bench()
    net.run(60)
    row = moved_row(net)
    net.reboot(row)
    decisions = net.run(8)
    assert actions(decisions) == ["resend", "confirmed"]
    assert f"tag {net.ids[row]} " in decisions[0].reason
    assert (net.subchannels == net.assigned()).all()


def test_a_tag_that_reboots_out_of_hearing_is_fetched_back(bench):
    net = bench()
    net.noise[:, 0] = 1e9
    net.run(60)
    net.reboot(np.flatnonzero(net.history[0] == 0)[0])
    net.run(100)
    assert (net.subchannels != 0).all()


def test_a_silent_tag_costs_little_air_time(bench):
    net = bench()
    net.run(28)
    net.on[moved_row(net)] = False
    resends = [each.frame for each in net.run(3000) if each.action == "resend"]
    assert 3 < len(resends) < 12
    assert np.diff(resends)[-1] > 500


def test_a_tag_that_never_obeys_is_planned_around(bench):
    net = bench(1, 40)
    net.run(28)
    net.command_loss[net.assigned() != net.history[0]] = 1
    reasons = " ".join(decision.reason for decision in net.run(400))
    assert "ignored every command" in reasons
    assert (net.subchannels == net.assigned()).all()
    assert net.feasible(net.subchannels)
    assert not net.run(300)


def test_works_across_the_wrap_of_the_slot_number(bench):
    net = bench()
    net.slot = 65_520
    assert actions(net.run(60)) == ["measure", "reallocate", "confirmed"]
    assert (net.subchannels == net.assigned()).all()
