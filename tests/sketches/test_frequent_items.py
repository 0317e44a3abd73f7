import itertools
from collections import Counter

import numpy as np
import pytest

from tests.sketches.test_count_min import STREAMS
from trafficsketch.sketches import CountMin, DyadicCountMin, MisraGries, PrimeCountMin


def streams(name, seeds=10):
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        items = STREAMS[name](random)
        # Some just on either side of the shares that are asked for.
        planted = np.repeat(items[:4], [len(items) // n for n in (21, 22, 47, 50)])
        yield seed, random.permutation(np.append(items, planted))


@pytest.mark.parametrize("stream", STREAMS)
def test_every_item_of_four_percent_and_none_below_two(stream):
    for seed, items in streams(stream):
        exact = Counter(items.tolist())
        total = len(items)
        tree = DyadicCountMin(64, 136, 5, seed, stride=2)
        frequent = MisraGries(49)
        tree.update(items)
        for some in np.array_split(items, 50):
            frequent.update(some)
        wanted = {item for item, count in exact.items() if count >= 0.04 * total}
        allowed = {item for item, count in exact.items() if count >= 0.02 * total}
        assert wanted
        assert wanted <= tree.heavy_hitters(0.04).keys() <= allowed
        assert (
            wanted <= {item for item, n in frequent.items().items() if n >= 0.02 * total} <= allowed
        )


@pytest.mark.parametrize("stream", STREAMS)
def test_misra_gries_keeps_its_bound_through_merges(stream):
    for _, items in streams(stream):
        merged = MisraGries(30)
        for some in np.array_split(items, 7):
            part = MisraGries(30)
            part.update(some)
            merged += part
        found = merged.items()
        assert len(found) <= 30
        assert merged.total == len(items)
        for item, count in Counter(items.tolist()).items():
            assert count - len(items) / 31 <= found.get(item, 0) <= count


def test_one_counter_is_the_majority_vote():
    for votes in set(itertools.permutations([7, 7, 7, 7, 1, 2, 2])):
        sketch = MisraGries(1)
        for vote in votes:
            sketch.update(vote)
        assert list(sketch.items()) == [7]
    with pytest.raises(ValueError, match="count"):
        sketch.update(7, -1)


@pytest.mark.parametrize("stream", STREAMS)
def test_prime_count_min_never_misses_its_bound(stream):
    for _, items in streams(stream, seeds=3):
        sketch = PrimeCountMin(64, 0.02)
        sketch.update(items)
        distinct, counts = np.unique_counts(items)
        errors = sketch.estimate(distinct) - counts
        assert 0 <= errors.min() <= errors.max() <= 0.02 * len(items)


@pytest.mark.parametrize(("bits", "epsilon"), [(1, 0.5), (16, 0.3), (32, 0.1), (64, 0.01)])
def test_no_two_items_share_more_than_epsilon_of_the_rows(bits, epsilon):
    primes = PrimeCountMin(bits, epsilon)._primes
    shared = np.sum(np.cumprod(np.array(primes, object)) < 2**bits)
    assert shared <= epsilon * len(primes) <= bits


def test_prime_count_min_on_a_stream_built_against_it():
    sketch = PrimeCountMin(32, 0.1)
    primes = list(sketch._primes)
    items = []
    while primes:
        items.append(1)
        while primes and items[-1] * primes[0] < 2**32:
            items[-1] *= primes.pop(0)
    sketch.update(items, 100)
    assert 0 < sketch.estimate(0) <= 0.1 * 100 * len(items)


@pytest.mark.parametrize("stream", STREAMS)
def test_count_min_inner_products(stream):
    misses = 0
    for seed, items in streams(stream, seeds=20):
        halves = np.array_split(items, 2)
        one, other = (CountMin.for_error(0.01, 0.05, seed) for _ in halves)
        for sketch, half in zip((one, other), halves, strict=True):
            sketch.update(half)
        first, second = (Counter(half.tolist()) for half in halves)
        error = one.inner_product(other) - sum(n * second[item] for item, n in first.items())
        assert error >= 0
        misses += error > 0.01 * one.total * other.total
    assert misses <= 20 * 0.05
