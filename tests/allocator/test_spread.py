"""Sharing subchannels among tags that seldom speak."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocator._spread import spread


def spread_all(load, training, current, penalty=(0,) * 8):
    return spread(load, np.array(penalty, float), training, current, np.ones(len(load), bool))


@pytest.mark.parametrize("start", [-1, 0])
@pytest.mark.parametrize("tags", [200, 20_000])
def test_load_comes_out_even_from_any_start(tags, start):
    rng = np.random.default_rng(0)
    load = 10 ** rng.uniform(-4, -2, tags)
    chosen = spread_all(load, rng.integers(8, size=tags), np.full(tags, start))
    assert np.bincount(chosen, load).max() < 1.11 * load.sum() / 8


def test_a_talkative_tag_gets_a_subchannel_to_itself():
    load = np.r_[0.5, 0.5, np.full(600, 0.001)]
    chosen = spread_all(load, np.zeros(602, int), np.r_[0, 0, np.arange(600) % 8])
    assert np.bincount(chosen)[chosen[:2]].tolist() == [1, 1]


def test_an_even_cell_is_left_alone_but_for_a_jammed_subchannel():
    load, rows, current = np.full(640, 0.01), np.arange(640) // 80, np.arange(640) % 8
    assert (spread_all(load, rows, current) == current).all()
    chosen = spread_all(load, rows, current, penalty=[0, 0, 20, 0, 0, 0, 0, 0])
    assert ((chosen != current) == (current == 2)).all()


@given(st.integers(0, 10_000))
def test_a_row_with_room_keeps_its_tags_apart_and_fixed_tags_stay(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 9))
    penalty = rng.choice([0, 0, 5.0], count)
    room = np.count_nonzero(penalty == penalty.min())
    rows = np.repeat(np.arange(4), rng.integers(1, room + 1, 4))
    current, movable = rng.integers(-1, count, len(rows)), np.arange(len(rows)) > 0
    chosen = spread(rng.uniform(0.001, 1, len(rows)), penalty, rows, current, movable)
    assert len(set(zip(rows, chosen, strict=True))) == len(rows)
    assert set(chosen) <= set(range(count))
    assert current[0] in (-1, chosen[0])


def test_a_full_training_row_shares_places_sooner_than_use_a_jammed_subchannel():
    tags = np.arange(16)
    chosen = spread_all(np.full(16, 0.01), tags // 8, tags % 8, penalty=[0, 0, 20, 0, 0, 0, 0, 0])
    assert 2 not in chosen
    assert np.bincount(chosen).max() == 3
