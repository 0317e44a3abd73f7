"""Finds a summary's heavy hitters, though it holds no list of keys.

Addresses and ports come from their trees. Every part of a heavy pair or flow is itself heavy,
so those are products of heavy parts, extended one part at a time and checked against a CountMin.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from trafficsketch._core import Field
from trafficsketch.sketches._arguments import Counts, WideItems, Words, least_count
from trafficsketch.sketches._hashing import fold
from trafficsketch.sketches._table import CANDIDATES_AT_ONCE, Table
from trafficsketch.traffic.keys import (
    ADDRESS_BITS,
    KEY_FIELDS,
    Fields,
    Key,
    Row,
    Unit,
    format_prefix,
)
from trafficsketch.traffic.layout import address_field
from trafficsketch.traffic.summary import Summary

# Bounds the work of one product at the square of this.
MAX_PARTS = 8192


@dataclass(frozen=True)
class _Found:
    fields: list[Fields]
    ids: Words  # what stands for each key as a part of a longer one
    high: Counts  # a column for each unit
    low: Counts

    def select(self, positions: Counts) -> "_Found":
        fields = [self.fields[i] for i in positions.tolist()]
        return _Found(fields, self.ids[positions], self.high[positions], self.low[positions])


def _join(groups: Iterable[_Found]) -> _Found:
    none = np.zeros((0, len(Unit)), np.int64)
    groups = [_Found([], np.zeros(0, np.uint64), none, none), *groups]
    return _Found(
        list(chain.from_iterable(group.fields for group in groups)),
        np.concatenate([group.ids for group in groups]),
        np.concatenate([group.high for group in groups]),
        np.concatenate([group.low for group in groups]),
    )


class HeavySearch:
    """One summary, unit and threshold. Keys share the work that they have in common."""

    def __init__(self, summary: Summary, by: Unit, threshold: float) -> None:
        self._summary, self._by = summary, by
        self._id_keys = summary.layout.id_keys
        self._least = least_count(threshold, summary.totals.ip(by))
        # At most 1 / threshold keys are truly heavy. Far more means that the sketch is too small.
        self._most = math.ceil(4 / threshold) + 256
        self._searched: dict[Field, list[list[int]]] = {}
        self.complete = True  # until a search has to leave candidates out

    def rows(self, key: Key) -> list[Row]:
        """The heavy hitters, heaviest first."""
        found = self._find(key)
        found = found.select(self._ranking(found.high))
        return [
            Row(
                {name: fields[name] for name in KEY_FIELDS[key]},
                packets=high[0],
                packets_low=low[0],
                bytes=high[1],
                bytes_low=low[1],
                share=self._summary.share(high[self._by.lane], self._by),
            )
            for fields, high, low in zip(
                found.fields, found.high.tolist(), found.low.tolist(), strict=True
            )
        ]

    def _find(self, key: Key) -> _Found:
        side = key.partition("-")[0]
        match key:
            case Key.SOURCE | Key.DESTINATION:
                return _join(self._addresses(side, version) for version in ADDRESS_BITS)
            case Key.SOURCE_PREFIX | Key.DESTINATION_PREFIX:
                return _join(self._prefixes(side, version) for version in ADDRESS_BITS)
            case Key.SOURCE_PORT | Key.DESTINATION_PORT:
                return self._ports(side)
            case Key.PAIR:
                return self._pairs
            case Key.FLOW:
                return self._flows()

    def _ranking(self, high: Counts) -> Counts:
        return np.argsort(-high[:, self._by.lane], kind="stable")

    def _heaviest(self, found: _Found, most: int) -> _Found:
        if len(found.ids) <= most:
            return found
        self.complete = False
        return found.select(self._ranking(found.high)[:most])

    def _lower_bounds(self, tables: list[Table], items: Words, high: Counts) -> Counts:
        if tables[0].keys is None:
            return high
        unshared = np.stack([table.unshared(items) for table in tables], axis=1)
        bounds = [self._summary.error_bound(unit) for unit in Unit]
        return np.maximum(np.minimum(high, unshared) - bounds, 0)

    def _plausible(self, table: Table, items: Words) -> Counts:
        if not len(items):
            return np.zeros(0, np.int64)
        return table.plausible(items, self._least, self._summary.error_bound(self._by))

    def _heavy_prefixes(self, field: Field) -> list[list[int]]:
        if field not in self._searched:
            tree = self._summary.tree(field, self._by)
            search = tree._search(self._least, self._most)
            self.complete &= search.complete
            self._searched[field] = []
            for level, prefixes in zip(tree._levels, search.prefixes, strict=True):
                kept = self._plausible(tree._table(level), level.items(WideItems.of(prefixes)))
                self._searched[field].append([prefixes[i] for i in kept.tolist()])
        return self._searched[field]

    def _level(self, field: Field, index: int, fields: list[Fields]) -> _Found:
        """The heavy prefixes of one level of a tree, which `fields` name."""
        trees = [self._summary.tree(field, unit) for unit in Unit]
        level = trees[0]._levels[index]
        prefixes = WideItems.of(self._heavy_prefixes(field)[index])
        high = np.stack([tree._estimate(level, prefixes) for tree in trees], axis=1)
        tables = [tree._table(level) for tree in trees]
        low = self._lower_bounds(tables, level.items(prefixes), high)
        return _Found(fields, prefixes.low, high, low)

    def _addresses(self, side: str, version: int) -> _Found:
        field, bits = address_field(side, version), ADDRESS_BITS[version]
        addresses = self._heavy_prefixes(field)[-1]
        found = self._level(field, -1, [{side: format_prefix(version, a, bits)} for a in addresses])
        return replace(found, ids=self._id_keys.address_ids(version, WideItems.of(addresses)))

    def _ports(self, side: str) -> _Found:
        field = Field[f"{side.upper()}_PORT"]
        ports = self._heavy_prefixes(field)[-1]
        return self._level(
            field, -1, [{"protocol": port >> 16, f"{side}_port": port & 0xFFFF} for port in ports]
        )

    def _prefixes(self, side: str, version: int) -> _Found:
        """Those that are still heavy without the heavy hosts and reported prefixes inside them."""
        field = address_field(side, version)
        tree = self._summary.tree(field, self._by)
        reported, explained = [], Counter[int]()
        for index, prefixes in reversed(list(enumerate(self._heavy_prefixes(field)))):
            if not prefixes:
                explained.clear()
                continue
            level = tree._levels[index]
            estimates = tree._estimate(level, WideItems.of(prefixes)).tolist()
            heavy, inside, explained = [], explained, Counter()
            for position, (prefix, estimate) in enumerate(zip(prefixes, estimates, strict=True)):
                still_heavy = estimate - inside[prefix] >= self._least
                explained[prefix >> level.step] += estimate if still_heavy else inside[prefix]
                if still_heavy:
                    heavy.append(position)
            if heavy and level.length < tree.bits:
                fields: list[Fields] = [
                    {side: format_prefix(version, prefix, level.length)} for prefix in prefixes
                ]
                reported.append(self._level(field, index, fields).select(np.array(heavy)))
        return _join(reported)

    @cached_property
    def _pairs(self) -> _Found:
        return _join(
            self._extend(
                self._addresses("source", version),
                self._addresses("destination", version),
                self._id_keys.pair(version),
                Field.PAIR,
            )
            for version in ADDRESS_BITS
        )

    def _flows(self) -> _Found:
        keys = self._id_keys
        services = self._extend(
            self._pairs, self._ports("destination"), keys.service, Field.SERVICE
        )
        return self._extend(services, self._ports("source"), keys.flow, Field.FLOW)

    def _extend(self, left: _Found, right: _Found, key: Words, field: Field) -> _Found:
        """The heavy ones among all combinations of a key on the left and a part on the right."""
        left, right = self._heaviest(left, MAX_PARTS), self._heaviest(right, MAX_PARTS)
        if not left.fields or not right.fields:
            return _join([])
        tables = [self._summary.count_min(field, unit)._table for unit in Unit]
        table, across = tables[self._by.lane], len(right.ids)

        def ids_at(positions: Counts) -> Words:
            return fold(key, left.ids[positions // across], right.ids[positions % across])

        heavy = np.zeros(0, np.int64)
        at_once = max(1, CANDIDATES_AT_ONCE // across)
        for first in range(0, len(left.ids), at_once):
            some = left.ids[first : first + at_once]
            candidates = fold(key, np.repeat(some, across), np.tile(right.ids, len(some)))
            heavy = np.append(heavy, first * across + table.reaching(candidates, self._least))
            if len(heavy) > self._most:
                heavy = heavy[table.heaviest(ids_at(heavy), self._most)]
                self.complete = False

        # Both ports of a flow carry its protocol, so two that disagree are no flow.
        protocols = [
            np.array([one.get("protocol", -1) for one in side.fields]) for side in (left, right)
        ]
        theirs, ours = protocols[0][heavy // across], protocols[1][heavy % across]
        heavy = heavy[(theirs == ours) | (theirs < 0)]
        heavy = heavy[self._plausible(table, ids_at(heavy))]

        ids = ids_at(heavy)
        own = np.stack([table.minimum(ids) for table in tables], axis=1)
        high = np.minimum.reduce([own, left.high[heavy // across], right.high[heavy % across]])
        fields: list[Fields] = [
            {**left.fields[i // across], **right.fields[i % across]} for i in heavy.tolist()
        ]
        return _Found(fields, ids, high, self._lower_bounds(tables, ids, high))
