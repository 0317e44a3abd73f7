"""Rows of counters with a hash each: the whole of a CountMin, or one level of a tree."""

from typing import NamedTuple

import numpy as np

from trafficsketch.sketches import _hashing
from trafficsketch.sketches._arguments import Counts, Words

# Candidates are made and checked this many at a time, so a search needs little memory.
CANDIDATES_AT_ONCE = 1 << 16


class Table(NamedTuple):
    counters: Counts  # depth x width
    keys: Words | None  # without keys there is one row, and a counter for every item

    def _columns(self, row: int, items: Words) -> Counts:
        if self.keys is None:
            return items.astype(np.int64)
        return _hashing.columns(self.keys[row], self.counters.shape[1], items)

    @property
    def total(self) -> int:
        return int(self.counters[0].sum())

    def add(self, items: Words, counts: Counts) -> None:
        for row, counters in enumerate(self.counters):
            np.add.at(counters, self._columns(row, items), counts)

    def read(self, items: Words) -> Counts:
        """Each item's counter in each row."""
        return np.array([row[self._columns(i, items)] for i, row in enumerate(self.counters)])

    def minimum(self, items: Words) -> Counts:
        estimates: Counts = self.read(items).min(axis=0)
        return estimates

    def heaviest(self, items: Words, count: int) -> Counts:
        """The positions of the `count` items with the highest estimates."""
        return np.argpartition(-self.minimum(items), count)[:count]

    def reaching(self, items: Words, least: int) -> Counts:
        """The positions of the items whose estimate is at least `least`."""
        positions = np.flatnonzero(self.counters[0][self._columns(0, items)] >= least)
        for row in range(1, len(self.counters)):
            positions = positions[self.counters[row][self._columns(row, items[positions])] >= least]
        return positions

    def _left_over(self, items: Words, claims: Counts) -> Counts:
        """Each item's counter in each row, less what the other items in the list claim of it."""
        rows = []
        for row, counters in enumerate(self.counters):
            columns = self._columns(row, items)
            claimed = np.zeros(len(counters), np.int64)
            np.add.at(claimed, columns, claims)
            rows.append(counters[columns] - (claimed[columns] - claims))
        return np.array(rows)

    def unshared(self, items: Words) -> Counts:
        """How much of each item's estimate the other items in the list cannot account for."""
        estimates = self.minimum(items)
        unshared: Counts = np.clip(self._left_over(items, estimates).max(axis=0), 0, estimates)
        return unshared

    def plausible(self, items: Words, least: int, error_bound: int) -> Counts:
        """The positions of the items that may reach `least` by their own counts.

        A search tries so many candidates that an absent one may share a counter with a heavy item
        in every row. It is left out if even the lower bounds of those items leave it too little.
        """
        unshared = self.unshared(items)
        at_most = self._left_over(items, np.maximum(unshared - error_bound, 0)).min(axis=0)
        return np.flatnonzero((unshared > error_bound) | (at_most >= least))
