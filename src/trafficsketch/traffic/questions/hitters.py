"""What the searches for heavy hitters share: when a value is heavy, and the list of those found."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from trafficsketch.sketches._internal import Counts, Table, Words, least_count
from trafficsketch.traffic.addresses import format_prefix
from trafficsketch.traffic.protocols import PORT_NUMBER_BITS
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.unit import Unit


class PrefixValue(NamedTuple):
    """This is the value of an `Address` or a `Prefix`."""

    version: int
    leading_bits: int
    length: int

    def shown(self) -> tuple[str]:
        """Returns what a row has in the part's fields."""
        return (format_prefix(self.version, self.leading_bits, self.length),)


class PortValue(NamedTuple):
    """This is the value of a `Port`."""

    protocol: int
    port: int

    @classmethod
    def of_item(cls, item: int) -> "PortValue":
        """A port tree's item has the protocol above the port's bits."""
        return cls(*divmod(item, 1 << PORT_NUMBER_BITS))

    def shown(self) -> tuple[int, int]:
        """Returns what a row has in the part's fields."""
        return (self.protocol, self.port)


# Values stay numbers until a row needs them. Most are never shown, and making text of them all
# would take longer than the search.
Value = PrefixValue | PortValue


@dataclass(frozen=True)
class Hitters:
    """These are the heavy hitters of some parts. Each has the same position in all four members."""

    values: list[tuple[Value, ...]]  # one for each part
    ids: Words  # what stands for the hitter when it is folded with a further part
    high: Counts  # upper bounds, with a column for each unit
    low: Counts  # lower bounds, likewise

    @classmethod
    def none(cls) -> "Hitters":
        no_bounds = np.zeros((0, len(Unit)), np.int64)
        return cls([], np.zeros(0, np.uint64), no_bounds, no_bounds)

    @classmethod
    def joined(cls, groups: Iterable["Hitters"]) -> "Hitters":
        groups = [cls.none(), *groups]
        return cls(
            list(chain.from_iterable(group.values for group in groups)),
            np.concatenate([group.ids for group in groups]),
            np.concatenate([group.high for group in groups]),
            np.concatenate([group.low for group in groups]),
        )

    def __len__(self) -> int:
        return len(self.values)

    def at(self, positions: Counts) -> "Hitters":
        values = [self.values[position] for position in positions.tolist()]
        return Hitters(values, self.ids[positions], self.high[positions], self.low[positions])

    def heaviest(self, by: Unit, limit: int | None) -> "Hitters":
        """Returns at most `limit` of them, heaviest first."""
        ranking = np.argsort(-self.high[:, by.lane], kind="stable")
        return self.at(ranking[:limit])


class Threshold:
    """A threshold is the share of one summary's traffic, in one unit, that counts as heavy.

    Its methods judge the items whose estimates have reached it. Their `tables` are the same table
    of the summary once for each unit.
    """

    def __init__(self, summary: Summary, by: Unit, share: float) -> None:
        self._summary = summary
        self.by = by
        self.least_count = least_count(share, summary.totals.ip(by))
        # At most 1 / share items are truly heavy. Far more means that the sketch is too small.
        self.most_items = math.ceil(4 / share) + 256

    def plausible(self, tables: list[Table], items: Words) -> Counts:
        """Returns the positions of the items that do not just share counters with heavy ones."""
        if not len(items):
            return np.zeros(0, np.int64)
        error_bound = self._summary.error_bound(self.by)
        return tables[self.by.lane].plausible(items, self.least_count, error_bound)

    def lower_bounds(self, tables: list[Table], items: Words, high: Counts) -> Counts:
        """Takes from each upper bound what the other items, and all the light ones, may add."""
        if not len(items) or tables[self.by.lane].is_exact:
            return high
        unshared = np.stack([table.unshared(items) for table in tables], axis=1)
        error_bounds = [self._summary.error_bound(unit) for unit in Unit]
        return np.maximum(np.minimum(high, unshared) - error_bounds, 0)


def estimates_by_unit(tables: list[Table], items: Words) -> Counts:
    """Returns a row for each item, with a column for each unit's table."""
    return np.stack([table.minimum(items) for table in tables], axis=1)
