"""The controller on reports that hold only the tags that spoke."""

import numpy as np
import pytest

from bsn_rx.estimator.control.controller import Controller
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.io.state import Store
from bsn_rx.lab.sim.layout import DEFAULT_LINK, paper_site
from bsn_rx.model.downlink import Assign
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.reports import FrameReport, Paths, TagFrame
from bsn_rx.model.site.control import Control
from bsn_rx.model.site.receiver import ListedTag, ReceiverSite, ReceivingCore


def report_of(frame, ids, subchannels, noise=(1.0,) * 8):
    ids, yes = np.array(ids, int), np.ones(len(ids), bool)
    sinr = dict.fromkeys(DETECTORS, 100.0 * yes)
    subchannels = np.array(subchannels, int)
    tags = TagFrame(ids, 0 * ids, ids % 8, subchannels, subchannels, yes, yes, yes, sinr)
    paths = Paths(np.arange(len(ids)), 0 * ids, np.full((len(ids), 4), 10, np.complex64))
    time_s, noise = frame * DEFAULT_LINK.slot_s, np.array([noise])
    return FrameReport(frame, frame, time_s, False, None, [], tags, paths, noise, {}, np.zeros(0))


def controller_of(tags, store=None, policy=None, **link):
    link = DEFAULT_LINK.model_copy(update=link)
    site = ReceiverSite(link, (ReceivingCore(1, 4),), tuple(tags), Control())
    return Controller(
        site, Statistics(8), "best", transmits=True, lead_slots=2, store=store, policy=policy
    )


def test_free_timing_sends_nothing_and_plans_for_listed_and_heard_tags():
    listed = [ListedTag(tag, None, None, None, None) for tag in range(1, 301)]
    controller = controller_of(listed, timing="free")
    for frame in range(400):
        # Two strangers do most of the talking.
        report = report_of(frame, [1000, 1001, 1 + frame % 100], [0, 0, 0], [1] * 7 + [1e6])
        assert controller.observe(report) == ([], [])
    plan = controller.recommend()
    assert set(plan) == {*range(1, 301), 1000, 1001}
    sharers = np.bincount(list(plan.values()), minlength=8)
    assert plan[1000] != plan[1001]
    assert sharers[plan[1000]] == sharers[plan[1001]] == 1
    assert sharers[7] == 0


def test_silence_and_the_order_of_rows_trigger_nothing():
    steady = [ListedTag(tag, 1, tag, tag, None) for tag in range(1, 5)]
    sleeping = [ListedTag(tag, 1, tag % 8, tag // 8 % 8, 5.0) for tag in range(64, 704)]
    controller, rng, late = controller_of(steady + sleeping), np.random.default_rng(0), []
    for frame in range(600):
        ids = rng.permutation([1, 2, 3, 4, 64 + frame])
        decisions = controller.observe(report_of(frame, ids, np.where(ids < 5, ids, ids // 8 % 8)))
        late += decisions[1] if frame > 120 else []
    assert not late
    assert len(controller.recommend()) == 644


class Field:
    """240 tags that speak once in 30 frames and then listen for `listen_slots`."""

    def __init__(self, listen_slots, subchannels, store=None, *, places_listed=True):
        self.ids, self.listen_slots = np.arange(1, 241), listen_slots
        self.subchannels, self.noise = np.resize(subchannels, 240), np.ones(8)
        self.spoke = np.full(240, -np.inf)
        interval_s = 30 * DEFAULT_LINK.slot_s
        places = zip(self.ids.tolist(), self.subchannels.tolist(), strict=True)
        self.tags = [ListedTag(tag, 1, tag % 8, home, interval_s) for tag, home in places]
        if not places_listed:
            self.tags = [ListedTag(tag.id, None, None, None, interval_s) for tag in self.tags]
        self.controller = controller_of(self.tags, store, interval_s=interval_s)
        self.rng, self.slot, self.on_air = np.random.default_rng(0), 0, {}

    def run(self, slots):
        """Returns how many messages were sent."""
        sent = 0
        for self.slot in range(self.slot + 1, self.slot + 1 + slots):  # noqa: B020
            for place in self.on_air.pop(self.slot, ()):
                if self.slot - self.spoke[place.tag - 1] <= self.listen_slots:
                    self.subchannels[place.tag - 1] = place.subchannel
            awake = (self.rng.random(240) < 1 / 30) & (self.noise[self.subchannels] == 1)
            self.spoke[awake] = self.slot
            report = report_of(self.slot, self.ids[awake], self.subchannels[awake], self.noise)
            for message in self.controller.observe(report)[0]:
                (command,) = [each for each in message.commands if isinstance(each, Assign)]
                self.on_air[message.slot], sent = command.placements, sent + 1
        return sent


@pytest.mark.parametrize("listen_slots", [np.inf, 24])
def test_tags_on_one_subchannel_are_spread_by_commands_that_then_stop(listen_slots):
    field = Field(listen_slots, [0])
    field.run(2500)
    assert np.bincount(field.subchannels).max() <= 36
    assert field.subchannels.tolist() == list(field.controller.recommend().values())
    assert not field.run(300)


def test_tags_that_never_listen_are_given_up():
    field = Field(-1, np.r_[np.zeros(15, int), np.arange(225) % 8])
    assert field.run(900)
    assert not field.run(300)
    assert field.subchannels.tolist() == list(field.controller.recommend().values())


def test_tags_are_called_off_a_subchannel_where_they_cannot_be_heard():
    field = Field(np.inf, np.arange(240) // 30)
    assert not field.run(100)
    field.noise[3] = 1e6
    field.run(300)
    assert np.bincount(field.subchannels)[3] == 0
    assert np.count_nonzero(field.subchannels != np.arange(240) // 30) <= 40


def test_listed_tags_that_were_jammed_before_they_were_ever_heard_are_called_off_too():
    field = Field(np.inf, np.arange(240) // 30, places_listed=False)
    field.noise[3] = 1e6
    field.run(900)
    assert np.bincount(field.subchannels)[3] == 0
    assert np.isfinite(field.spoke).all()


def test_a_restart_tells_the_tags_that_had_not_heard(tmp_path):
    site = paper_site(1, 0)
    field = Field(-1, [0], Store(tmp_path / "state", site))
    field.run(30)
    plan = field.controller.recommend()
    field.controller.close()
    field = Field(np.inf, [0], Store(tmp_path / "state", site))
    field.run(2000)
    field.controller.close()
    assert field.subchannels.tolist() == list(plan.values())


def test_a_users_policy_places_sleeping_tags_too():
    tags = [ListedTag(tag, 1, 0, 0, 5.0) for tag in range(1, 21)]
    controller = controller_of(tags, policy=lambda sinr, cores, groups: groups % 3, timing="free")
    assert list(controller.recommend().values()) == [row % 3 for row in range(20)]
