"""Rows of counters with a hash each: the whole of a CountMin, or one level of a tree."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trafficsketch._core import native
from trafficsketch.sketches import _hashing
from trafficsketch.sketches._arguments import Counts, WideItems, Words

# Candidates are made and checked this many at a time, so a search needs little memory.
_CANDIDATES_AT_ONCE = 1 << 18


class Candidates(NamedTuple):
    """These are the items of a product, which is too large to write out.

    At position i * len(z) + j is the item fold(x[i], y[i] + z[j]), or just y[i] + z[j] without a
    key. In a tree, x and y are the halves of a parent and z the bits that its children add. For
    pairs, x is the one part, y is 0 and z is the other part.
    """

    fold_key: Words | None
    x: Words
    y: Words
    z: Words

    def factors_at(self, positions: Counts) -> tuple[Counts, Counts]:
        """Returns i and j for each position."""
        return np.divmod(positions, len(self.z))

    def halves_at(self, positions: Counts) -> WideItems:
        i, j = self.factors_at(positions)
        return WideItems(self.x[i], self.y[i] + self.z[j])

    def at(self, positions: Counts) -> Words:
        halves = self.halves_at(positions)
        return halves.low if self.fold_key is None else _hashing.fold(self.fold_key, *halves)


class Table(NamedTuple):
    """In a table, each item has one counter in every row. It works in place on the counters."""

    counters: Counts  # depth x width
    keys: Words | None  # without keys there is one row, and a counter for every item

    def _columns(self, row: int, items: Words) -> Counts:
        if self.keys is None:
            return items.astype(np.int64)
        return _hashing.columns(self.keys[row], self.counters.shape[1], items)

    @property
    def is_exact(self) -> bool:
        return self.keys is None

    @property
    def total(self) -> int:
        return int(self.counters[0].sum())

    def add(self, items: Words, counts: Counts) -> None:
        for row, counters in enumerate(self.counters):
            np.add.at(counters, self._columns(row, items), counts)

    def read(self, items: Words) -> Counts:
        """Returns each item's counter in each row, as depth x items."""
        return np.array(
            [counters[self._columns(row, items)] for row, counters in enumerate(self.counters)]
        )

    def minimum(self, items: Words) -> Counts:
        """Returns each item's CountMin estimate."""
        estimates: Counts = self.read(items).min(axis=0)
        return estimates

    def reaching(self, candidates: Candidates, least: int, most: int) -> tuple[Counts, bool]:
        """Returns the positions of the candidates whose estimate is at least `least`.

        The second result tells whether those are all of them, and not just the heaviest `most`.
        """
        found = np.zeros(0, np.int64)
        complete = True
        for more in self._sift(candidates, least):
            found = np.append(found, more)
            if len(found) > most:
                lightness = -self.minimum(candidates.at(found))
                found = found[np.argpartition(lightness, most)[:most]]
                complete = False
        return found, complete

    def _sift(self, candidates: Candidates, least: int) -> Iterator[Counts]:
        """Yields, a batch at a time, the positions of those that reach `least` in every row."""
        fold_key, x, y, z = candidates
        if not len(x):
            return
        is_heavy = self.counters >= least
        at_once = max(1, _CANDIDATES_AT_ONCE // len(z))
        out = np.empty(at_once * len(z), np.int64)
        for first in range(0, len(x), at_once):
            batch = slice(first, first + at_once)
            if self.keys is None:
                in_batch = np.flatnonzero(is_heavy[0][y[batch, np.newaxis] + z])
            else:
                folding = b"" if fold_key is None else fold_key  # empty tells the core not to fold
                count = native.sift(self.keys, is_heavy, folding, x[batch], y[batch], z, out)
                in_batch = out[:count]
            yield first * len(z) + in_batch

    def _left_over(self, items: Words, claims: Counts) -> Counts:
        """Returns each item's counter in each row, less what the other items claim of it."""
        rows = []
        for row, counters in enumerate(self.counters):
            columns = self._columns(row, items)
            claimed = np.zeros(len(counters), np.int64)
            np.add.at(claimed, columns, claims)
            rows.append(counters[columns] - (claimed[columns] - claims))
        return np.array(rows)

    def unshared(self, items: Words) -> Counts:
        """Returns how much of each item's estimate the other items cannot account for."""
        estimates = self.minimum(items)
        unshared: Counts = np.clip(self._left_over(items, estimates).max(axis=0), 0, estimates)
        return unshared

    def plausible(self, items: Words, least: int, error_bound: int) -> Counts:
        """Returns the positions of the items that may reach `least` by their own counts.

        A search tries so many candidates that an absent one may share a counter with a heavy item
        in every row. It is left out if even the lower bounds of those items leave it too little.
        """
        unshared = self.unshared(items)
        lower_bounds = np.maximum(unshared - error_bound, 0)
        upper_bounds = self._left_over(items, lower_bounds).min(axis=0)
        surely_present = unshared > error_bound
        return np.flatnonzero(surely_present | (upper_bounds >= least))
