from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trafficsketch.sketches import CountMin, DyadicCountMin

updates = st.lists(st.tuples(st.integers(0, 2**64 - 1), st.integers(-(2**63), 2**63 - 1)))

STREAMS = {
    "skewed": lambda random: random.zipf(1.2, 20_000) % 2**62,
    "uniform": lambda random: random.integers(2**63, size=5000),
    "consecutive": lambda random: np.arange(5000),
    "multiples of the width": lambda random: np.arange(5000) * 272,
    "high halves": lambda random: np.arange(5000) << 32,
}


def sketch_of(pairs):
    sketch = CountMin(50, 3, seed=7)
    sketch.update([item for item, _ in pairs], [count for _, count in pairs])
    return sketch


@pytest.mark.parametrize("stream", STREAMS)
def test_estimates_keep_the_promised_bound(stream):
    misses = 0
    trials = 0
    for seed in range(20):
        items = STREAMS[stream](np.random.default_rng(seed))
        sketch = CountMin.for_error(epsilon=0.01, delta=0.05, seed=seed)
        sketch.update(items)
        distinct, counts = np.unique(items, return_counts=True)
        errors = sketch.estimate(distinct) - counts
        assert errors.min() >= 0
        misses += np.sum(errors > 0.01 * len(items))
        trials += len(distinct)
    assert misses / trials <= 0.05


def test_two_items_collide_in_a_row_once_in_width_times():
    collisions = 0
    for seed in range(4000):
        sketch = CountMin(10, 1, seed)
        sketch.update(5)
        collisions += sketch.estimate(5 + 2**32)
    assert collisions == pytest.approx(400, abs=60)


def test_for_error_gives_the_smallest_shape():
    sketch = CountMin.for_error(0.001, 0.01, seed=1)
    assert (sketch.width, sketch.depth) == (2719, 5)
    assert sketch.epsilon <= 0.001
    assert sketch.delta <= 0.01


@given(updates, updates)
def test_sketches_add_and_subtract_exactly(first, second):
    assert sketch_of(first) + sketch_of(second) == sketch_of(second + first)
    assert sketch_of(first + second) - sketch_of(second) == sketch_of(first)


@given(updates)
def test_an_array_is_the_same_as_one_item_at_a_time(pairs):
    sketch = CountMin(50, 3, seed=7)
    for item, count in pairs:
        sketch.update(item, count)
    assert sketch == sketch_of(pairs)


def test_equality_sees_counters_and_parameters():
    assert sketch_of([(1, 1)]) != sketch_of([(1, 2)])
    assert CountMin(8, 2, seed=1) != CountMin(8, 2, seed=2)
    assert CountMin(8, 2, seed=1) != "a sketch"


def test_adding_leaves_both_sides_alone():
    one = sketch_of([(1, 1)])
    other = sketch_of([(1, 2)])
    (one + other).update(1)
    assert (one.estimate(1), other.estimate(1)) == (1, 2)


@pytest.mark.parametrize("depth", [5, 6])
def test_the_median_holds_where_counts_are_negative(depth):
    random = np.random.default_rng(3)
    items = random.integers(2**63, size=2000)
    counts = random.integers(-100, 100, 2000)
    sketch = CountMin(8192, depth, seed=3)
    sketch.update(items, counts)
    errors = {method: sketch.estimate(items, method) - counts for method in ("min", "median")}
    assert np.mean(errors["median"] == 0) > 0.9
    assert errors["min"].mean() < -10 < -1 < errors["median"].mean() < 1


def test_answers_have_the_shape_of_the_question():
    sketch = sketch_of(Counter({1: 5, 2**64 - 1: 7}).items())
    assert type(sketch.estimate(np.uint8(1))) is int
    assert sketch.estimate([[1], [2**64 - 1]]).tolist() == [[5], [7]]
    assert sketch.estimate([]).tolist() == []
    assert sketch.total == 12


@pytest.mark.parametrize("name", ["width", "depth", "seed"])
def test_unlike_sketches_name_what_differs(name):
    parameters = {"width": 8, "depth": 2, "seed": 1}
    one = CountMin(**parameters)
    other = CountMin(**parameters | {name: 3})
    with pytest.raises(ValueError, match=f"differ in {name}: {parameters[name]} and 3"):
        one + other
    with pytest.raises(ValueError, match=name):
        one - other


def test_other_kinds_do_not_add():
    with pytest.raises(TypeError):
        CountMin(8, 2, 1) + DyadicCountMin(8, 8, 2, 1)


@pytest.mark.parametrize(
    ("items", "counts"),
    [
        (-1, 1),
        (2**64, 1),
        ([2**63, -1], 1),
        (1.5, 1),
        ("7", 1),
        (1, 0.5),
        (1, 2**63),
        ([1, 2], [1]),
    ],
)
def test_bad_updates_are_refused_and_change_nothing(items, counts):
    sketch = sketch_of([])
    with pytest.raises(ValueError, match=r"item|count"):
        sketch.update(items, counts)
    assert sketch == sketch_of([])


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: CountMin(0, 1, 1), "width"),
        (lambda: CountMin(8, 1.5, 1), "depth"),
        (lambda: CountMin(8, 1, -1), "seed"),
        (lambda: CountMin(2**30, 4, 1), "counters"),
        (lambda: CountMin.for_error(0, 0.1, 1), "epsilon"),
        (lambda: CountMin.for_error(0.1, 1, 1), "delta"),
        (lambda: CountMin(8, 1, 1).estimate(1, method="mean"), "method"),
    ],
)
def test_bad_parameters_are_named(make, name):
    with pytest.raises(ValueError, match=name):
        make()
