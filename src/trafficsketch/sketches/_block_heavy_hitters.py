import math

import numpy as np

from trafficsketch._core import native
from trafficsketch.sketches._arguments import (
    Counts,
    Integers,
    WideItems,
    Words,
    as_counts,
    as_items,
    as_wide_items,
    check_probability,
    checked_integer,
    checked_seed,
)
from trafficsketch.sketches._dyadic import Level, children_of
from trafficsketch.sketches._hashing import fold, fold_key, ranks_of, row_keys
from trafficsketch.sketches._linear import LinearSketch, zero_counters
from trafficsketch.sketches._table import Table

_STRIDE = 8
# A prefix is followed if the median of this many cells reaches a third of the threshold. One that
# holds a heavy row fails that about once in 100,000 times.
_SEARCH_TABLES, _SEARCH_SHARE = 41, 1 / 3
_PARENTS_AT_ONCE = 64


class BlockHeavyHitters(LinearSketch):
    """Finds the rows of a signed matrix that have a large share of its L1 norm.

    Each entry is multiplied by a Cauchy variate, so a sum of entries is a Cauchy variate scaled by
    their L1 norm, whatever their signs. After Andoni, Do Ba and Indyk, "Block Heavy Hitters", 2008.
    """

    _PARAMETERS = ("bits", "threshold", "epsilon", "seed")

    def __init__(self, bits: int, threshold: float, epsilon: float, seed: int) -> None:
        self._bits = checked_integer("bits", bits, 1, 128)
        self._threshold = check_probability("threshold", threshold, or_one=True)
        self._epsilon = check_probability("epsilon", epsilon)
        self._seed = checked_seed(seed)
        if threshold * epsilon**3 < 2e-6:
            raise ValueError("threshold x epsilon**3 must be at least 0.000002")
        # Other rows add about an eighth of the allowed error to a cell. The median of k variates is
        # off by 1.57 / sqrt(k), for a row and for the norm; the margin is 3.5 times both.
        self._width = math.ceil(8 / epsilon / threshold)
        tables = math.ceil((7.8 / math.log(1 - epsilon / 2)) ** 2) | 1
        self._entry_key = fold_key(self._seed, "entries")
        self._levels: list[Level] = []
        for above in range(0, self._bits, _STRIDE):
            self._add_level(min(above + _STRIDE, self._bits), above, _SEARCH_TABLES)
        self._add_level(self._bits, self._bits, tables)  # decides on what the search has found
        self._counters = zero_counters(sum(level.size for level in self._levels))

    def _add_level(self, length: int, above: int, tables: int) -> None:
        start, label = sum(level.size for level in self._levels), len(self._levels)
        keys, folding = (
            row_keys(self._seed, f"rows/{label}", tables),
            fold_key(self._seed, f"fold/{label}"),
        )
        self._levels.append(
            Level(length, length - above, start, tables * self._width, keys, folding)
        )

    @property
    def bits(self) -> int:
        return self._bits

    @property
    def threshold(self) -> float:
        return self._threshold

    @property
    def epsilon(self) -> float:
        return self._epsilon

    @property
    def seed(self) -> int:
        return self._seed

    def update(self, rows: Integers, columns: Integers, counts: Integers = 1) -> None:
        """Add to one entry or to arrays. Columns are below 2**64. Counts may be negative.

        The norm must stay below 2**47, or too many counters wrap.
        """
        wide, words = as_wide_items(rows, self._bits), as_items(columns)
        if len(wide.low) != len(words):
            if 1 not in (len(wide.low), len(words)):
                raise ValueError(f"got {len(words)} columns for {len(wide.low)} rows")
            high, low, words = np.broadcast_arrays(*wide, words)
            wide = WideItems(high, low)
        self._update(wide, words, as_counts(counts, len(words), bits=47))

    def _update(self, rows: WideItems, columns: Words, counts: Counts) -> None:
        entries = ranks_of(self._entry_key, fold(self._levels[-1].fold_key, *rows), columns)
        counts = np.ascontiguousarray(counts)
        for level in self._levels:
            table = self._table(level)
            items = np.ascontiguousarray(level.items(rows.shifted(self._bits - level.length)))
            native.add_cauchy(np.asarray(table.keys), items, entries, counts, table.counters)

    def norm(self) -> float:
        """The sum of the magnitudes of all entries."""
        return float(_magnitude(self._table(self._levels[-1]).counters.sum(axis=1)))

    def heavy_rows(self) -> dict[int, float]:
        """Rows and their norms, heaviest first.

        Each row with `threshold` of the matrix's norm is there, and none with less than
        (1 - epsilon) x `threshold`. For any one row, that fails about once in 2,000 times.
        """
        least = self._threshold * self.norm()
        found = {0: 0.0} if least else {}
        for level in self._levels:
            share = 1 - self._epsilon / 2 if level is self._levels[-1] else _SEARCH_SHARE
            parents, found = list(found), {}
            for first in range(0, len(parents), _PARENTS_AT_ONCE):
                children = children_of(parents[first : first + _PARENTS_AT_ONCE], level)
                norms = _magnitude(self._table(level).read(level.items(children)))
                heavy = np.flatnonzero(norms > share * least)
                found |= zip(children.at(heavy).tolist(), norms[heavy].tolist(), strict=True)
        return dict(sorted(found.items(), key=lambda pair: -pair[1]))

    def _table(self, level: Level) -> Table:
        counters = self._counters[level.start : level.start + level.size]
        return Table(counters.reshape(-1, self._width), level.keys)


def _magnitude(cells: Counts) -> np.typing.NDArray[np.float64]:
    medians: np.typing.NDArray[np.float64] = np.median(np.abs(cells), axis=0) / native.CAUCHY_SCALE
    return medians
