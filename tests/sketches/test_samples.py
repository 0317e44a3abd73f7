from collections import Counter

import numpy as np
import pytest

from tests.sketches.test_count_min import STREAMS
from trafficsketch.sketches import DegreeMoment, DistinctSample, SlidingSample, TurnstileSample

SAMPLES = [DistinctSample, TurnstileSample]


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_sample_that_is_not_full_is_exact(kind):
    for seed in range(20):
        exact = {0: 1, 2**64 - 1: 2**40, **{i << 33: 1 + i % 3 for i in range(1, 498)}}
        sketch = kind(500, seed)
        assert sketch.distinct() == 0
        assert sketch.unique_ratio() == 0
        assert sketch.inverse_distribution() == {}
        sketch.update(list(exact), list(exact.values()))
        assert (sketch.sample(), sketch.distinct()) == (exact, 499)
        assert sketch.inverse_distribution() == Counter(exact.values())
        assert sketch.unique_ratio() == 166 / 499


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("stream", STREAMS)
def test_a_full_sample_has_exact_counts_and_the_promised_error(kind, stream):
    errors = []
    for seed in range(30):
        random = np.random.default_rng(seed)
        items = STREAMS[stream](random)
        items = random.permutation(np.append(items, items[:2000]))
        sketch = kind(400, seed)
        for some in np.array_split(items, 5):
            sketch.update(some)
        exact = Counter(items.tolist())
        once = Counter(exact.values())[1]
        assert sketch.sample().items() <= exact.items()
        assert sketch.unique_ratio() == pytest.approx(once / len(exact), abs=0.1)
        assert sketch.inverse_distribution()[1] == pytest.approx(once, rel=0.3)
        errors.append(sketch.distinct() / len(exact) - 1)
    assert np.sqrt(np.mean(np.square(errors))) < 1.3 / np.sqrt(400)


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_frequent_item_is_sampled_no_more_often_than_a_rare_one(kind):
    picks = Counter()
    for seed in range(200):
        sketch = kind(10, seed)
        sketch.update(range(2000), [1000] * 1000 + [1] * 1000)
        picks.update(item < 1000 for item in sketch.sample())
    assert picks[True] / picks.total() == pytest.approx(0.5, abs=0.03)


def test_a_small_turnstile_sample_is_exact_for_every_seed():
    for seed in range(500):
        sketch = TurnstileSample(32, seed)
        sketch.update(np.arange(32))
        assert sketch.distinct() == 32


def test_a_turnstile_sample_of_a_difference():
    one = TurnstileSample(100, 1)
    other = TurnstileSample(100, 1)
    one.update(np.arange(200_000))
    other.update(np.arange(2, 200_001))
    other.update(500, 4)
    assert (one - other).sample() == {0: 1, 1: 1, 500: -4, 200_000: -1}
    one.update(np.arange(50, 200_000), -1)
    assert one.distinct() == 50


def test_a_sliding_sample_is_uniform_among_the_distinct_items_in_its_window():
    picks = Counter()
    for seed in range(2000):
        sketch = SlidingSample(100, seed)
        sketch.update([99, 98, 0])
        sketch.update([0] * 46 + list(range(1, 10)))
        sketch.update([0] * 45)
        picks[sketch.sample()] += 1
    assert picks.keys() == set(range(10))
    assert sum((n - 200) ** 2 / 200 for n in picks.values()) < 27.9  # chi-squared, at 0.001


@pytest.mark.parametrize("stream", STREAMS)
def test_a_sliding_sample_stays_in_its_window_and_in_logarithmic_space(stream):
    sizes = []
    for seed in range(10):
        items = STREAMS[stream](np.random.default_rng(seed))
        sketch = SlidingSample(1000, seed)
        assert sketch.sample() is None
        for end in range(250, 5001, 250):
            sketch.update(items[end - 250 : end])
            assert sketch.sample() in items[max(0, end - 1000) : end]
            sizes.append(len(sketch._items))
    assert np.mean(sizes) < np.log(1000) + 2


def test_the_degree_moment_is_exact_while_the_sample_is_not_full():
    sketch = DegreeMoment(100, 1)
    sketch.update([1, 1, 1, 2, 2], [7, 8, 7, 7, 7])
    sketch.update(3, range(10))
    assert sketch.m2() == 2**2 + 1 + 10**2


@pytest.mark.parametrize("stream", STREAMS)
def test_the_degree_moment_of_more_edges_than_it_holds(stream):
    ratios = []
    for seed in range(20):
        random = np.random.default_rng(seed)
        sources = np.tile(STREAMS[stream](random)[:5000], 8)
        destinations = random.integers(3000, size=len(sources))
        sketch = DegreeMoment(4096, seed)
        sketch.update(sources, destinations)
        sketch.update(sources[:9000], destinations[:9000])
        edges = set(zip(sources.tolist(), destinations.tolist(), strict=True))
        ratios.append(sketch.m2() / sum(d * d for d in Counter(s for s, _ in edges).values()))
    assert ratios == pytest.approx([1] * 20, abs=0.2)
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)
