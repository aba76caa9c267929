"""Hosts whose clocks are wrong or are set, through the real live estimator and wire."""

from contextlib import ExitStack, closing

import numpy as np
import pytest

from bsn_rx.estimator.align import Aligner
from bsn_rx.lab.soak.network import LINK, AirClock, Network, small_site
from bsn_rx.lab.soak.score import Score
from bsn_rx.model import downlink
from bsn_rx.model.downlink import SLOT_MODULUS
from bsn_rx.model.streams import CoreFrame, Health, Progress
from bsn_rx.pipeline.live.clocks import HostClocks
from bsn_rx.pipeline.live.steps import StepWatch
from bsn_rx.radio.plan import plan_site

SLOT_S = LINK.slot_s


class Watcher(Score):
    def on_frame(self, report):
        super().on_frame(report)
        self.last = report


class Live:
    def __init__(self, net, score):
        self.net, self.score = net, score

    def run(self, slots):
        for _ in range(slots):
            self.score.add(self.net.step(), due=True)

    def assert_well(self, lost=12):
        """All cores are in each frame again, on this host's time and the transmitters' slot."""
        self.run(8)
        score, net = self.score, self.net
        assert score.repeats == score.wrong == 0
        assert score.sent - score.delivered <= lost
        assert len(score.last.health) == len(net.errors_s)
        assert score.last.time_s == pytest.approx(net.clock.time(), abs=0.15)


@pytest.fixture
def start(tmp_path):
    def start(errors_s, transmits=True):
        site = small_site()
        radio = site.cores[0].radio.model_copy(
            update={"transmit_gain_db": 0 if transmits else None}
        )
        cores = [core.model_copy(update={"radio": radio}) for core in site.cores[: len(errors_s)]]
        tags = [tag for tag in site.tags if tag.core <= len(cores)]
        site, score = site.model_copy(update={"cores": cores, "tags": tags}), Watcher()
        net = stack.enter_context(closing(Network(site, score, tmp_path / "db", SLOT_MODULUS - 90)))
        net.errors_s.update(enumerate(errors_s, 1))
        net.start_estimator()
        for core in net.errors_s:
            net.start_core(core)
        return Live(net, score)

    with ExitStack() as stack:
        yield start


@pytest.mark.parametrize(
    ("errors_s", "transmits"),
    [((0, 60), True), ((60, 0), False), ((0, -3600), True), ((0, 0.04), False), ((0, -0.7), True)],
)
def test_a_core_whose_clock_is_off_joins_at_once(start, errors_s, transmits):
    live = start(errors_s, transmits)
    live.run(75)
    # A core that seems late is given a second to catch up.
    live.assert_well(lost=130 if -2 < errors_s[1] < 0 else 12)


@pytest.mark.parametrize(
    ("core", "step_s"), [(2, 0.02), (1, -0.02), (2, 2 * SLOT_S), (1, -SLOT_S), (1, 90), (2, -90)]
)
def test_a_later_step_mispairs_no_frames(start, core, step_s):
    live = start((0, 0))
    live.run(80)
    live.net.errors_s[core] += step_s
    live.run(20)
    live.assert_well()
    assert (live.score.last.slot + 1 - live.net.slot) % SLOT_MODULUS == 0


def test_without_a_downlink_a_step_is_found_from_the_frames(start):
    live = start((0, 0), transmits=False)
    live.run(20)
    live.net.errors_s[2] += 0.02
    live.run(15)
    live.assert_well()


@pytest.mark.parametrize(("cores", "step_s"), [(1, 0.04), (1, -60), (2, 60), (2, -60)])
def test_when_all_hosts_are_set_the_readings_follow_and_the_slots_do_not(start, cores, step_s):
    live = start([0] * cores)
    live.run(70)
    live.net.clock.error_s += step_s
    for core in live.net.errors_s:
        live.net.errors_s[core] += step_s
    for _ in range(20):
        slot = live.score.last.slot
        live.run(1)
        assert 0 <= live.score.last.slot - slot < 6
    live.run(25)
    live.assert_well()


def test_a_command_made_on_a_wrong_slot_count_is_not_sent_minutes_later(start):
    live, scheduled = start((0, 0)), []
    schedule = live.net._air.schedule
    live.net._air.schedule = lambda m: scheduled.append(m.slot - live.net.slot) or schedule(m)
    live.run(50)
    assert scheduled and max(scheduled) < 50


def steps_seen(slots):
    watch, none = StepWatch(SLOT_S, 0.1, on_grid=True), np.zeros(1)
    frames = [CoreFrame(1, n, at * SLOT_S, None, none, b"", Health()) for n, at in enumerate(slots)]
    return [watch.check(frame, frame.time_s) for frame in frames]


def test_a_false_sync_gap_is_no_lasting_step():
    steps = steps_seen([0, 1, 1.4, 2, 3])
    assert steps[:2] == [None, None] and steps[-1] is None
    assert steps[2] + steps[3] == pytest.approx(0)


def test_a_backlog_that_overflowed_is_no_step():
    watch = StepWatch(SLOT_S, 0.1, on_grid=True)
    assert watch.check(Progress(1, 0.0, Health()), now=30.0) is None
    assert watch.check(Progress(1, 30.0, Health(queue_drops=900)), now=30.0) is None
    assert watch.check(Progress(1, 60.0, Health(queue_drops=900)), now=30.0) == 0


def test_a_beacon_that_comes_round_with_the_slot_number_is_not_the_same_instant():
    clock, beacon = AirClock(), downlink.encode(downlink.Message(5))
    clocks = HostClocks(plan_site(small_site()), Aligner(LINK, [1, 2], True), clock)
    # Each core hears it once, a whole wrap apart.
    for number, hearer in (0, 1), (SLOT_MODULUS, 2):
        clock.air_s = number * SLOT_S
        for core in 1, 2:
            message = beacon * (core == hearer)
            frame = CoreFrame(core, number, clock.time(), None, np.zeros(3), message, Health())
            assert clocks.correct(frame).time_s == clock.time()
