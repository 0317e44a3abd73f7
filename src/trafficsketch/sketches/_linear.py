"""What every linear sketch has: one flat array of counters, and arithmetic on it."""

import copy
from typing import ClassVar, Self

import numpy as np

from trafficsketch.sketches._arguments import Counts, checked_integer, checked_seed

MAX_COUNTERS = 1 << 30


def zero_counters(size: int) -> Counts:
    if size > MAX_COUNTERS:
        raise ValueError(f"this sketch needs {size:,} counters, and the limit is {MAX_COUNTERS:,}")
    return np.zeros(size, np.int64)


class LinearSketch:
    _PARAMETERS: ClassVar[tuple[str, ...]]
    _counters: Counts

    def _over(self, counters: Counts) -> Self:
        """A sketch with the same hashes that works in place on the given counters."""
        twin = copy.copy(self)
        twin._counters = counters
        return twin

    def _require_like(self, other: Self) -> None:
        if type(other) is not type(self):
            raise TypeError(f"expected a {type(self).__name__}, not {type(other).__name__}")
        for name in self._PARAMETERS:
            ours, theirs = getattr(self, name), getattr(other, name)
            if ours != theirs:
                raise ValueError(f"the sketches differ in {name}: {ours} and {theirs}")

    def __add__(self, other: Self) -> Self:
        if type(other) is not type(self):
            return NotImplemented
        self._require_like(other)
        return self._over(self._counters + other._counters)

    def __sub__(self, other: Self) -> Self:
        if type(other) is not type(self):
            return NotImplemented
        self._require_like(other)
        return self._over(self._counters - other._counters)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        alike = all(getattr(self, name) == getattr(other, name) for name in self._PARAMETERS)
        return alike and np.array_equal(self._counters, other._counters)

    def __repr__(self) -> str:
        parameters = ", ".join(f"{name}={getattr(self, name)}" for name in self._PARAMETERS)
        return f"{type(self).__name__}({parameters})"


class RowSketch(LinearSketch):
    """Made of `depth` rows of `width` counters, each row with a hash of its own."""

    def __init__(self, width: int, depth: int, seed: int) -> None:
        self._width = checked_integer("width", width, 1, MAX_COUNTERS)
        self._depth = checked_integer("depth", depth, 1, 1024)
        self._seed = checked_seed(seed)

    @property
    def width(self) -> int:
        return self._width

    @property
    def depth(self) -> int:
        return self._depth

    @property
    def seed(self) -> int:
        return self._seed
