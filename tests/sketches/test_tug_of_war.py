import itertools

import numpy as np
import pytest
from hypothesis import given

from tests.sketches.test_count_min import STREAMS, updates
from tests.support import reference
from trafficsketch.sketches import CountMin, TugOfWar


def sketch_of(pairs, seed=7):
    sketch = TugOfWar(16, 3, seed)
    sketch.update([item for item, _ in pairs], [count for _, count in pairs])
    return sketch


@pytest.mark.parametrize("stream", STREAMS)
def test_f2_keeps_the_promised_bound(stream):
    misses = 0
    for seed in range(40):
        items = STREAMS[stream](np.random.default_rng(seed))
        sketch = TugOfWar.for_error(epsilon=0.2, delta=0.05, seed=seed)
        sketch.update(items)
        misses += sketch.f2() != pytest.approx(np.sum(np.unique_counts(items).counts ** 2), rel=0.2)
    assert misses <= 40 * 0.05


@pytest.mark.parametrize("items", [[0, 1, 2, 3], [1, 2**32, 2**61, 2**62 - 1]])
def test_the_signs_of_four_items_are_independent(items):
    patterns = []
    for seed in range(1600):
        sketch = TugOfWar(1, 1, seed)
        sketch.update(items, [1, 2, 4, 8])
        patterns.append(int(sketch._counters[0]))
    counts = np.unique_counts(patterns).counts
    assert len(counts) == 16
    assert np.sum((counts - 100) ** 2 / 100) < 37.7  # chi-squared, at 0.001


def test_counters_equal_the_written_rule():
    weights = {0: 1, 2**64 - 1: -5, 2**61 - 1: 7, 2**32: 100, 12345: 2**40}
    assert sketch_of(weights.items())._counters.tolist() == reference.tug_counters(
        7, 16, 3, weights
    )


@given(updates, updates)
def test_sketches_add_and_subtract_exactly(first, second):
    assert sketch_of(first) + sketch_of(second) == sketch_of(second + first)
    assert sketch_of(first + second) - sketch_of(second) == sketch_of(first)


def test_distances_and_inner_products():
    random = np.random.default_rng(1)
    items = np.arange(20_000)
    counts = [random.integers(1000, size=len(items)) for _ in range(2)]
    one, other = (TugOfWar(4096, 5, seed=1) for _ in counts)
    for sketch, own in zip((one, other), counts, strict=True):
        sketch.update(items, own)
    assert (one - other).norm() == pytest.approx(np.linalg.norm(counts[0] - counts[1]), rel=0.03)
    assert one.inner_product(other) == pytest.approx(counts[0] @ counts[1], rel=0.06)


def test_squares_do_not_overflow():
    assert sketch_of([(1, -(2**62))]).norm() == 2**62


def test_unlike_sketches_are_refused():
    for combine, name in itertools.product(
        [TugOfWar.inner_product, TugOfWar.__sub__], ["width", "seed"]
    ):
        with pytest.raises(ValueError, match=f"differ in {name}"):
            combine(sketch_of([]), TugOfWar(**{"width": 16, "depth": 3, "seed": 7, name: 8}))
    with pytest.raises(TypeError):
        sketch_of([]).inner_product(CountMin(16, 3, 7))
