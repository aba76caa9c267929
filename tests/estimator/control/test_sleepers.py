"""The controller on reports that hold only the tags that spoke."""

import numpy as np

from bsn_rx.estimator.control.controller import Controller
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.lab.sim.layout import DEFAULT_LINK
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


def controller_of(tags, **link):
    link = DEFAULT_LINK.model_copy(update=link)
    site = ReceiverSite(link, (ReceivingCore(1, 4),), tuple(tags), Control())
    return Controller(site, Statistics(8), "best", transmits=True, lead_slots=2)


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
