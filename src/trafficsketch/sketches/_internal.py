"""What the rest of trafficsketch may use of the sketches, beyond their public interface.

A summary keeps all its counters in one array that the C core writes to, and its searches work a
level or a row at a time. So the layers above need to lay a sketch over their own memory, to hand
its hash keys to the core, and to read its tables. They do all that through this module, and
import no other private one. Nothing here is promised to users of the library.
"""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from trafficsketch.sketches._arguments import Counts, WideItems, Words, least_count, sum_by_item
from trafficsketch.sketches._block_heavy_hitters import BlockHeavyHitters
from trafficsketch.sketches._count_min import CountMin, delta_of, epsilon_of
from trafficsketch.sketches._degree_moment import second_moment
from trafficsketch.sketches._distinct_sample import DistinctSample
from trafficsketch.sketches._dyadic import DyadicCountMin, Search, check_threshold
from trafficsketch.sketches._hashing import derive_words, fold, fold_key, ranks_of
from trafficsketch.sketches._levels import Level, children_of
from trafficsketch.sketches._linear import LinearSketch
from trafficsketch.sketches._smallest import COUNT, RANK
from trafficsketch.sketches._table import Candidates, Table
from trafficsketch.sketches._tug_of_war import TugOfWar

__all__ = [
    "COUNT",
    "RANK",
    "Candidates",
    "Counts",
    "Level",
    "Search",
    "Table",
    "WideItems",
    "Words",
    "check_threshold",
    "children_of",
    "counters_of",
    "cover_range",
    "delta_of",
    "derive_words",
    "epsilon_of",
    "fold",
    "fold_key",
    "least_count",
    "level_table",
    "levels_of",
    "rank_key_of",
    "ranks_of",
    "row_keys_of",
    "search_tree",
    "second_moment",
    "sum_by_item",
    "table_of",
    "uniform_sample",
    "update_wide_rows",
    "with_counters",
    "with_entries",
    "without_counters",
]

_Linear = TypeVar("_Linear", bound=LinearSketch)


def counters_of(sketch: LinearSketch) -> Counts:
    """Returns the sketch's own flat array of counters, not a copy."""
    return sketch._counters


def with_counters(sketch: _Linear, counters: Counts) -> _Linear:
    """Returns a sketch with the same hashes that works in place on the given counters."""
    return sketch._over(counters)


def without_counters(sketch: _Linear) -> _Linear:
    """Returns a sketch that holds only the hashes, to be given counters by `with_counters`."""
    return sketch._over(np.empty(0, np.int64))


def row_keys_of(sketch: CountMin | TugOfWar) -> Words:
    """Returns the key of each row's hash."""
    return sketch._keys


def table_of(sketch: CountMin) -> Table:
    return sketch._table


def levels_of(tree: DyadicCountMin) -> list[Level]:
    """Returns the tree's levels, from the shortest prefixes to whole items."""
    return tree._levels


def level_table(tree: DyadicCountMin, level: Level) -> Table:
    return tree._table(level)


def search_tree(tree: DyadicCountMin, least: int, most: int) -> Search:
    """Finds the prefixes whose estimates reach `least`, but only the heaviest `most` of a level."""
    return tree._search(least, most)


def cover_range(tree: DyadicCountMin, low: int, high: int) -> Iterator[tuple[Level, list[int]]]:
    """Yields, level by level, the prefixes whose estimates `range_sum` adds up."""
    return tree._cover(low, high)


def rank_key_of(sample: DistinctSample) -> Words:
    """Returns the key of the hash that ranks the sample's items."""
    return sample._key


def with_entries(sample: DistinctSample, entries: Counts) -> DistinctSample:
    """Returns a sample with the same hash that holds the given entries, in order of rank."""
    return sample._over(entries)


def uniform_sample(sample: DistinctSample) -> tuple[Counts, float]:
    """Returns the entries that are a uniform sample, and an item's probability of being in it."""
    return sample._uniform()


def update_wide_rows(
    sketch: BlockHeavyHitters, rows: WideItems, columns: Words, counts: Counts
) -> None:
    """Does what `update` does, without its checks and without Python's integers for the rows."""
    sketch._update(rows, columns, counts)
