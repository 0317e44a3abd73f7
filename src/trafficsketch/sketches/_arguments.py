"""Checks what callers pass, and turns it into flat arrays."""

import math
import numbers
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]
Counts = NDArray[np.int64]
Many = Sequence[int] | NDArray[Any]
Integers = int | np.integer[Any] | Many
_Weight = TypeVar("_Weight", int, float)

WORD_MASK = (1 << 64) - 1

_MAX_SEED = (1 << 128) - 1
_MAX_COUNT = (1 << 63) - 1


class WideItems(NamedTuple):
    """These are items of up to 128 bits in two halves, as NumPy has no type for them."""

    high: Words
    low: Words

    @classmethod
    def of(cls, items: list[int]) -> "WideItems":
        """Takes numbers that are known to be in range."""
        array = np.array(items, object)
        return cls((array >> 64).astype(np.uint64), (array & WORD_MASK).astype(np.uint64))

    def at(self, positions: Counts) -> "WideItems":
        return WideItems(self.high[positions], self.low[positions])

    def tolist(self) -> list[int]:
        halves = zip(self.high.tolist(), self.low.tolist(), strict=True)
        return [high << 64 | low for high, low in halves]

    def shifted(self, bits: int) -> "WideItems":
        """Returns the items without their lowest `bits` bits."""
        if bits == 0:
            return self
        if bits >= 64:
            return WideItems(np.zeros_like(self.high), self.high >> np.uint64(bits - 64))
        carried = self.high << np.uint64(64 - bits)
        return WideItems(self.high >> np.uint64(bits), self.low >> np.uint64(bits) | carried)


def checked_integer(name: str, value: SupportsIndex, least: int, most: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be an integer, not {value!r}") from None
    if not least <= number <= most:
        raise ValueError(f"{name} must be from {least} to {most}, not {number}")
    return number


def checked_seed(seed: int) -> int:
    return checked_integer("seed", seed, 0, _MAX_SEED)


def check_probability(name: str, value: float, or_one: bool = False) -> float:
    if not isinstance(value, numbers.Real) or not (0 < value < 1 or (or_one and value == 1)):
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}")
    return float(value)


def least_count(share: float, total: int) -> int:
    """Returns the smallest count that is at least this share of the total."""
    # 0.07 * 100 is 7.000000000000001, which must not shut out a count of 7.
    return max(1, math.ceil(share * total * (1 - 2**-50)))


def _integers(name: str, values: Integers, least: int, most: int) -> NDArray[Any]:
    """Checks the range. The result holds Python's integers if no NumPy type suits the values."""
    array = np.asarray(values)
    if array.dtype.kind not in "iu":
        # NumPy turns a list into floats when no one integer type holds all of it.
        array = np.asarray(values, dtype=object)
        checked = [checked_integer(name, value, least, most) for value in array.flat]
        return np.array(checked, dtype=object).reshape(array.shape)
    if array.size:
        checked_integer(name, array.min(), least, most)
        checked_integer(name, array.max(), least, most)
    return array


def as_items(items: Integers, bits: int = 64) -> Words:
    return _integers("an item", items, 0, (1 << bits) - 1).astype(np.uint64).ravel()


def as_wide_items(items: Integers, bits: int) -> WideItems:
    array = _integers("an item", items, 0, (1 << bits) - 1).ravel()
    if array.dtype != object:
        return WideItems(np.zeros(len(array), np.uint64), array.astype(np.uint64))
    return WideItems.of(array.tolist())


def as_counts(counts: Integers, item_count: int, bits: int = 63) -> Counts:
    """Returns a count for each item. A single count goes for all of them."""
    array = _integers("a count", counts, -(1 << bits), (1 << bits) - 1).astype(np.int64)
    if array.ndim and array.size != item_count:
        raise ValueError(f"got {array.size} counts for {item_count} items")
    return np.broadcast_to(array.ravel(), item_count)


def as_natural_counts(counts: Integers, item_count: int, held: Counts | int) -> Counts:
    """Also refuses negative counts, and any that leave no room beside those already `held`."""
    array = as_counts(counts, item_count)
    if item_count:
        checked_integer("a count", array.min(), 0, _MAX_COUNT)
    check_room(array, held)
    return array


def check_room(*counts: Counts | int) -> None:
    """In a sketch that is not linear, a count that wraps would stay wrong."""
    if sum(np.sum(some, dtype=float) for some in counts) >= 2**62:
        raise ValueError("the counts must stay below 2**62 in all")


def as_item_pairs(first: Integers, second: Integers) -> tuple[Words, ...]:
    """One item on either side goes with each on the other."""
    firsts = as_items(first)
    seconds = as_items(second)
    if len(firsts) != len(seconds) and 1 not in (len(firsts), len(seconds)):
        raise ValueError(f"got {len(firsts)} items on one side and {len(seconds)} on the other")
    return tuple(np.broadcast_arrays(firsts, seconds))


class ItemSums(NamedTuple):
    items: Words  # each different one, in ascending order
    counts: Counts
    positions: Counts  # one place at which each was in the input


def sum_by_item(items: Words, counts: Counts, are_in_runs: bool = False) -> ItemSums:
    """Items that come in a few sorted runs are merged, which is faster than sorting them."""
    order = np.argsort(items, kind="stable" if are_in_runs else None)
    items = items[order]
    is_first = np.ones(len(items), bool)
    is_first[1:] = items[1:] != items[:-1]
    starts = np.flatnonzero(is_first)
    return ItemSums(items[starts], np.add.reduceat(counts[order], starts), order[starts])


def heaviest_first(weights: dict[int, _Weight]) -> dict[int, _Weight]:
    return {item: weights[item] for item in sorted(weights, key=lambda item: -weights[item])}


def shaped_like(items: Integers, estimates: Counts) -> int | Counts:
    """Returns one number for one item, and an array for an array."""
    shape = np.shape(items)
    return estimates.reshape(shape) if shape else int(estimates[0])
