import numpy as np
import pytest

from tests.sketches.test_count_min import STREAMS
from trafficsketch.sketches import BlockHeavyHitters


@pytest.mark.parametrize("stream", STREAMS)
def test_heavy_rows_are_found_and_light_ones_are_not(stream):
    for seed in range(10):
        random = np.random.default_rng(seed)
        light = np.unique(STREAMS[stream](random) % (2**32 - 5))[:2000]
        heavy = random.choice(2**32, 5)
        # Each of these sums to zero. Two are just heavy, and three just too light to be allowed.
        norms = [1000, 1000, 490, 490, 490]
        entries = [2, 500, 10, 70, 490]
        sketch = BlockHeavyHitters(32, threshold=0.1, epsilon=0.5, seed=seed)
        for row, norm, count in zip(heavy, norms, entries, strict=True):
            sketch.update(row, np.arange(count), np.resize([1, -1], count) * (norm // count))
        rest = 10_000 - sum(norms)
        sketch.update(np.resize(light, rest), np.arange(rest) + 1000, random.choice([1, -1], rest))
        found = sketch.heavy_rows()
        assert found.keys() == set(heavy[:2].tolist())
        assert list(found.values()) == pytest.approx([1000, 1000], rel=0.25)
        assert sketch.norm() == pytest.approx(10_000, rel=0.2)


def test_the_norm_of_very_many_small_entries():
    sketch = BlockHeavyHitters(8, 0.5, 0.5, seed=1)
    sketch.update(3, np.arange(1_000_000))
    assert sketch.heavy_rows() == {3: pytest.approx(1_000_000, rel=0.2)}


def test_what_cancels_is_gone_however_large():
    sketch = BlockHeavyHitters(128, 0.2, 0.5, seed=1)
    sketch.update([2**127, 2**128 - 1], 9, [2**46, 1])
    sketch.update(2**127, 9, -(2**46))
    assert list(sketch.heavy_rows()) == [2**128 - 1]
    assert (sketch - sketch).heavy_rows() == {}
