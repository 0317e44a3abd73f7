import random
from collections import Counter

import numpy as np
import pytest

from trafficsketch.traffic.summary.layout import DISTINCT_SIZE
from trafficsketch.traffic.summary.summary import entries_in, merge_distinct


def as_cells(packets_by_rank):
    """Gives a sample with a second run, whose cells follow from the rank."""
    runs = np.zeros((2, DISTINCT_SIZE, 2), np.uint64)
    for place, (rank, packets) in enumerate(sorted(packets_by_rank.items())[:DISTINCT_SIZE]):
        runs[:, place] = np.array([(rank, packets), (rank // 2, rank // 3)], np.uint64)
    return runs.reshape(-1, 2).view(np.int64)


@pytest.mark.parametrize("population", [3000, DISTINCT_SIZE, 6000, 100_000])
def test_a_merged_sample_is_that_of_all_the_traffic(population):
    chance = random.Random(population)
    ranks = [chance.getrandbits(64) for _ in range(population)]
    everything = Counter()
    merged = as_cells({})
    for _ in range(12):
        packets = Counter(chance.choices(ranks, k=7000))
        everything += packets
        merge_distinct(merged, as_cells(packets))
        assert np.array_equal(entries_in(merged), entries_in(as_cells(everything)))
