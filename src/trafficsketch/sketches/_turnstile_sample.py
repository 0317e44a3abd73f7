import numpy as np

from trafficsketch.sketches._arguments import (
    Counts,
    Integers,
    Words,
    as_counts,
    as_items,
    checked_integer,
    checked_seed,
)
from trafficsketch.sketches._hashing import columns, fold_key, ranks_of, row_keys
from trafficsketch.sketches._linear import LinearSketch, zero_counters
from trafficsketch.sketches._sample_answers import SampleAnswers

_LEVELS, _ROWS = 40, 4
# An item is summed in four pieces of 16 bits, so that counts up to 2**47 do not overflow.
_SHIFTS = np.arange(0, 64, 16, dtype=np.uint64)
_COUNT, _PIECES, _CHECK, _FIELDS = 0, slice(1, 5), 5, 6


class TurnstileSample(LinearSketch, SampleAnswers):
    """A uniform sample of the items whose net count is not zero, under any additions and deletions.

    Level j has each item with probability 2**-j. It is stored as its difference from the next, so
    an update touches one level. A cell with a single item gives it away as sum / count, and taking
    that out of its other cells uncovers more.
    """

    _PARAMETERS = ("size", "seed")

    def __init__(self, size: int, seed: int) -> None:
        self._size = checked_integer("size", size, 1, 1 << 20)
        self._seed = checked_seed(seed)
        # Four rows can be taken apart while the items are under 77% of the cells, unless two
        # share all their cells. The 64 keeps that to once in 10,000 times or less, at any size.
        self._width = self._size * 2 // 5 + 64
        self._rows = row_keys(self._seed, "rows", _ROWS)
        self._level_key, self._check_key = (
            fold_key(self._seed, name) for name in ("level", "check")
        )
        self._counters = zero_counters(_LEVELS * _ROWS * self._width * _FIELDS)

    @property
    def size(self) -> int:
        return self._size

    @property
    def seed(self) -> int:
        return self._seed

    def update(self, items: Integers, counts: Integers = 1) -> None:
        """Add to one item or to an array of them. Counts may be negative."""
        words = as_items(items)
        ranks = ranks_of(self._level_key, words) >> np.uint64(64 - _LEVELS + 1)
        levels = _LEVELS - 1 - np.frexp(ranks.astype(float))[1].astype(np.int64)  # leading zeros
        self._add(
            self._counters,
            levels * _ROWS * self._width,
            words,
            as_counts(counts, len(words), bits=47),
        )

    def sample(self) -> dict[int, int]:
        """The sampled items and their net counts: all, or else about `size` or more."""
        return self._recover()[0]

    def _sampled(self) -> tuple[Counts, float]:
        found, probability = self._recover()
        return np.array(list(found.values()), np.int64), probability

    def _add(
        self, counters: Counts, first_cells: Counts | int, items: Words, counts: Counts
    ) -> None:
        checks = ranks_of(self._check_key, items)
        pieces = [(items >> shift & np.uint64(0xFFFF)).view(np.int64) for shift in _SHIFTS]
        fields = [counts, *(counts * piece for piece in pieces), counts * checks.view(np.int64)]
        for row, key in enumerate(self._rows):
            # From the check, which is well mixed: regular items would share cells in regular ways.
            cells = first_cells + row * self._width + columns(key, self._width, checks)
            for field, values in enumerate(fields):
                np.add.at(counters, cells * _FIELDS + field, values)

    def _recover(self) -> tuple[dict[int, int], float]:
        found: dict[int, int] = {}
        for level in reversed(range(_LEVELS)):
            more = self._take_apart(self._counters.reshape(_LEVELS, -1)[level].copy())
            if more is None:
                return found, 2.0 ** -(level + 1)
            found |= more
        return found, 1.0

    def _take_apart(self, counters: Counts) -> dict[int, int] | None:
        """None if the level has too many items."""
        found: dict[int, int] = {}
        while counters.any():
            cells = counters.reshape(-1, _FIELDS)
            cells = cells[cells[:, _COUNT] != 0]
            counts = cells[:, _COUNT]
            items = ((cells[:, _PIECES] // counts[:, None]).view(np.uint64) << _SHIFTS).sum(axis=1)
            alone = counts * ranks_of(self._check_key, items).view(np.int64) == cells[:, _CHECK]
            items, firsts = np.unique(items[alone], return_index=True)
            more = dict(zip(items.tolist(), counts[alone][firsts].tolist(), strict=True))
            if not more or more.keys() & found.keys():
                return None
            self._add(counters, 0, items, -counts[alone][firsts])
            found |= more
        return found
