"""What the policies choose, and that the recommendation is always complete and feasible."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from bsn_rx.estimator.control.controller import Controller
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.lab.sim.layout import DEFAULT_LINK, PAPER_LINK, paper_site
from bsn_rx.model.site.control import Control
from bsn_rx.model.site.simulation import Simulation

POLICIES = ["coordinated", "paper", "none"]


def edited(site, **fields):
    tags = tuple(tag.model_copy(update=fields) for tag in site.tags)
    return site.model_copy(update={"tags": tags})


def test_the_papers_policy_finds_the_optimum_of_the_sinr_table(bench):
    net = bench(2, transmits=False, control={"policy": "paper"})
    for _ in range(8):
        for row in range(40):
            net.reboot(row, subchannel=int(net.rng.integers(8)))
        net.run(3)
    table, chosen = net.statistics.average("best"), net.assigned()
    for core, row in set(zip(net.cores, net.training, strict=True)):
        group = (net.cores == core) & (net.training == row)
        best = table[group][linear_sum_assignment(-table[group])].sum()
        assert table[group, chosen[group]].sum() == pytest.approx(best)


def test_coloured_noise_herds_the_papers_policy_but_not_the_default(bench):
    loads = {}
    for policy in ("paper", "coordinated"):
        net = bench(detector="zf", control={"policy": policy})
        net.noise[:] = np.logspace(1.5, 0, 8)
        net.run(60)
        loads[policy] = np.bincount(net.subchannels, minlength=8)
    assert loads["paper"].max() >= 6
    assert loads["coordinated"].max() <= 4


def test_the_weakest_tag_gets_the_quiet_subchannel(bench):
    net = bench(1, 8, detector="zf", transmits=False)
    net.noise[0] = [30, 30, 30, 30, 30, 1, 30, 30]
    net.gain[2] = 0.05
    net.run(10)
    assert net.assigned()[2] == 5


def test_a_replay_without_hopping_avoids_a_jammed_subchannel(bench):
    net = bench(transmits=False)
    net.noise[0, 2] = 1e7
    net.run(10)
    assert (net.subchannels == 2).any()
    assert (net.assigned() != 2).all()
    assert net.feasible(net.assigned())


def test_a_strong_tag_is_kept_off_subcarriers_whose_harmonics_hit_others(bench):
    net = bench(site=edited(paper_site(1, 8, link=PAPER_LINK)), detector="zf", transmits=False)
    net.reboot(0, subchannel=0)
    net.gain[0] = 30
    net.run(10)
    assert net.assigned()[0] > 1


def test_no_policy_keeps_the_sites_subchannels(bench):
    net = bench(control={"policy": "none"})
    net.noise[0, 2] = 1e7
    net.run(20)
    assert net.assigned().tolist() == [tag.subchannel for tag in net.site.tags]


@pytest.mark.parametrize("policy", POLICIES[:2])
def test_rows_left_out_are_reused_far_apart(bench, policy):
    net = bench(site=edited(paper_site(7, 4), training=None), control={"policy": policy})
    for row in range(28):
        net.reboot(row, training=row % 4)
    net.run(70)
    positions = np.array([tag.position_m for tag in net.real.tags])
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) + 1e3 * np.eye(28)

    def nearest_reuse(rows):
        return np.where(rows[:, None] == rows, distances, np.inf).min(axis=1).mean()

    by_chance = np.mean([nearest_reuse(net.rng.permutation(28) % 8) for _ in range(50)])
    assert nearest_reuse(net.training) > 1.25 * by_chance
    assert net.feasible(net.subchannels)


def test_rows_that_the_site_gives_are_kept(bench):
    net = bench(3)
    net.run(60)
    assert net.training.tolist() == [tag.training for tag in net.site.tags]


@pytest.mark.parametrize("policy", POLICIES[:2])
def test_a_site_of_bare_ids_and_strangers_ends_up_feasible(bench, policy):
    site = paper_site(2, 10, simulation=Simulation(tags=[{"id": 500}, {"id": 501}]))
    site = edited(site, core=None, training=None, subchannel=None)
    net = bench(site=site, control={"policy": policy})
    for row in range(22):
        net.reboot(row, training=0, subchannel=0)
    net.run(80)
    assert net.feasible(net.subchannels)
    assert (net.subchannels == net.assigned()).all()


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("transmits", [False, True])
def test_tags_never_heard_are_recommended_too(bench, policy, transmits):
    site = edited(paper_site(2, 40), subchannel=None)
    net = bench(site=site, transmits=transmits, control={"policy": policy})
    net.on[::2] = False
    net.run(45)
    assert net.feasible(net.assigned())


@pytest.mark.parametrize("policy", POLICIES)
def test_more_tags_than_places_or_none_at_all_does_not_stop_the_run(bench, policy):
    link = DEFAULT_LINK.model_copy(update={"subcarriers": (8, 10), "training_length": 2})
    strangers = Simulation(tags=[{"id": 100 + tag} for tag in range(3)])
    net = bench(site=paper_site(1, 4, link=link, simulation=strangers), control={"policy": policy})
    net.run(150)
    assert set(net.assigned()) == {0, 1}
    empty = bench(1, 0, control={"policy": policy})
    empty.run(150)
    assert empty.controller.recommend() == {}


@settings(max_examples=40)
@given(st.data(), st.sampled_from(POLICIES), st.sampled_from(["mrc", "zf", "best"]))
def test_any_site_gets_a_feasible_recommendation_before_the_first_frame(data, policy, detector):
    rows, count = data.draw(st.sampled_from([1, 2, 4])), data.draw(st.integers(1, 4))
    link = DEFAULT_LINK.model_copy(
        update={"subcarriers": (2, 6, 10, 11)[:count], "training_length": rows}
    )
    site = paper_site(
        data.draw(st.integers(1, 3)), data.draw(st.integers(1, rows * count)), link=link
    )
    omitted = st.dictionaries(st.sampled_from(["core", "training", "subchannel"]), st.none())
    tags = tuple(tag.model_copy(update=data.draw(omitted)) for tag in site.tags)
    site = site.model_copy(update={"tags": tags, "control": Control(policy=policy)})
    chosen = Controller(
        site.for_receiver(), Statistics(count), detector, transmits=False, lead_slots=2
    ).recommend()
    assert list(chosen) == [tag.id for tag in tags]
    assert set(chosen.values()) <= set(range(count))
    places = [(t.core, t.training, chosen[t.id]) for t in tags if None not in (t.core, t.training)]
    assert len(set(places)) == len(places)
