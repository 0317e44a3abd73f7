import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trafficsketch.sketches import DyadicCountMin


def skewed(bits, seed):
    choose = random.Random(seed)
    universe = [0, 2**bits - 1, *(choose.getrandbits(bits) for _ in range(1000))]
    return choose.choices(universe, [1 / (rank + 1) for rank in range(len(universe))], k=5000)


@pytest.mark.parametrize(
    ("bits", "stride"), [(32, 1), (32, 8), (21, 4), (64, 8), (70, 3), (128, 8)]
)
def test_heavy_hitters_are_all_found_and_none_is_far_too_light(bits, stride):
    for seed in range(5):
        items = skewed(bits, seed)
        tree = DyadicCountMin(bits, 1024, 4, seed, stride)
        exact = Counter(items)
        tree.update(items)
        heavy = tree.heavy_hitters(0.02)
        assert {item for item, count in exact.items() if count >= 100} <= heavy.keys()
        assert all(0 <= n - exact[item] <= tree.epsilon * 5000 for item, n in heavy.items())
        assert list(heavy.values()) == sorted(heavy.values(), reverse=True)


def test_an_item_exactly_at_the_threshold_is_heavy():
    tree = DyadicCountMin(16, 1024, 4, seed=1)
    tree.update([1, 2, 3], [7, 6, 87])
    assert tree.heavy_hitters(0.07) == {3: 87, 1: 7}


def test_deleted_items_are_no_longer_heavy():
    tree = DyadicCountMin(32, 256, 4, seed=1)
    tree.update([10, 20], [1000, 5])
    tree.update(10, -1000)
    assert tree.heavy_hitters(0.5) == {20: 5}
    assert (tree - tree).heavy_hitters(0.5) == {}


def test_a_search_that_cannot_end_says_so():
    tree = DyadicCountMin(64, 64, 1, seed=1, stride=8)
    tree.update(np.random.default_rng(1).integers(2**63, size=10))
    with pytest.raises(ValueError, match="look heavy"):
        tree.heavy_hitters(0.05)


@given(
    st.lists(st.integers(0, 1023), max_size=50),
    st.lists(st.integers(0, 1023), min_size=2, max_size=2).map(sorted),
    st.integers(1, 10),
    st.floats(0, 1),
)
def test_a_tree_of_exact_levels_gives_exact_answers(items, ends, stride, q):
    tree = DyadicCountMin(10, 1024, 1, seed=1, stride=stride)
    tree.update(items)
    assert tree.range_sum(*ends) == sum(ends[0] <= item <= ends[1] for item in items)
    if items:
        quantile = tree.quantile(q)
        assert quantile in items
        assert sum(item < quantile for item in items) <= q * len(items)
        assert sum(item <= quantile for item in items) >= q * len(items) - 1e-9


@pytest.mark.parametrize(("bits", "stride"), [(32, 1), (32, 4), (128, 2)])
def test_ranges_and_quantiles_are_close_on_hashed_levels(bits, stride):
    items = sorted(skewed(bits, seed=2))
    tree = DyadicCountMin(bits, 4096, 4, seed=2, stride=stride)
    tree.update(items)
    for low, high in [(0, 2**bits - 1), (items[900], items[3000]), (items[1500] + 1, items[1600])]:
        assert 0 <= tree.range_sum(low, high) - sum(low <= item <= high for item in items) <= 50
    for q in (0.25, 0.5, 0.75):
        assert items[int(q * 5000) - 50] <= tree.quantile(q) <= items[int(q * 5000) + 50]
    assert (tree.quantile(0), tree.quantile(1)) == (0, 2**bits - 1)


def test_trees_add_exactly():
    one, other, both = (DyadicCountMin(128, 64, 2, seed=5, stride=8) for _ in range(3))
    one.update(skewed(128, 1))
    other.update(skewed(128, 2))
    both.update(skewed(128, 1) + skewed(128, 2))
    assert one + other == both != one


@pytest.mark.parametrize("name", ["bits", "width", "depth", "seed", "stride"])
def test_unlike_trees_name_what_differs(name):
    parameters = {"bits": 8, "width": 8, "depth": 2, "seed": 1, "stride": 1}
    with pytest.raises(ValueError, match=f"differ in {name}"):
        DyadicCountMin(**parameters) + DyadicCountMin(**parameters | {name: 3})


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda tree: tree.update(256), "item"),
        (lambda tree: tree.range_sum(5, 4), "high"),
        (lambda tree: tree.range_sum(0, 256), "high"),
        (lambda tree: tree.quantile(1.5), "q must"),
        (lambda tree: tree.quantile(0.5), "empty"),
        (lambda tree: tree.heavy_hitters(10), "share"),
        (lambda tree: tree.heavy_hitters(0.01), "width to 272"),
    ],
)
def test_bad_questions_are_refused(ask, cause):
    with pytest.raises(ValueError, match=cause):
        ask(DyadicCountMin(8, 16, 2, seed=1))
