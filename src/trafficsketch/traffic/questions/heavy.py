"""Finds a summary's heavy hitters, though it holds no list of keys.

A CountMin can only be asked about a given item, so the work is to think of few enough candidates.
For a key of one part, they come from that part's tree. For a key of several, they come from the
rule that every part of a heavy value is itself heavy. So the heavy pairs are among the product of
the heavy sources and the heavy destinations, and the pair sketch tells which. A longer key is
extended in the same way, one part at a time.
"""

from collections.abc import Iterator

import numpy as np

from trafficsketch._core import Field
from trafficsketch.sketches._internal import Candidates, Counts, Words, table_of
from trafficsketch.traffic.addresses import ADDRESS_BITS, End
from trafficsketch.traffic.questions.hitters import (
    Hitters,
    PortValue,
    Threshold,
    estimates_by_unit,
)
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.parts import Address, Part, Port, Prefix
from trafficsketch.traffic.questions.phantoms import PhantomFilter
from trafficsketch.traffic.questions.row import Fields, Method, Row
from trafficsketch.traffic.questions.sketch_bounds import COUNT_MIN_PARTS
from trafficsketch.traffic.questions.tree_search import TreeSearch
from trafficsketch.traffic.summary.layout import address_field, port_field
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.unit import Unit

# Each factor of a product is cut to this many hitters, which bounds the work at its square.
MAX_FACTOR = 8192

# A product may find this many times more than can be heavy, if the flow sample then filters it.
_ROOM_FOR_PHANTOMS = 16

_NO_PROTOCOL = -1


class HeavySearch:
    """This answers any keys for one summary, unit and threshold. They share their common work."""

    def __init__(self, summary: Summary, by: Unit, threshold: float) -> None:
        self._summary = summary
        self._by = by
        self._threshold = Threshold(summary, by, threshold)
        self._phantoms = PhantomFilter(summary, self._threshold)
        self._trees: dict[Field, TreeSearch] = {}
        self._found: dict[tuple[Part, ...], Hitters] = {}
        self.omitted = 0  # by the limits given to `rows`
        self.complete = True  # until a search has to leave candidates out

    def rows(self, key: Key, limit: int | None = None) -> list[Row]:
        """Returns the key's heavy hitters, heaviest first."""
        found = self._find(key.parts)
        shown = found.heaviest(self._by, limit)
        self.omitted += len(found) - len(shown)
        fields = _fields(key, shown)
        return [
            self._row(*row)
            for row in zip(fields, shown.high.tolist(), shown.low.tolist(), strict=True)
        ]

    def _row(self, fields: Fields, high: list[int], low: list[int]) -> Row:
        share = self._summary.share(high[self._by.lane], self._by)
        return Row.of(fields, high, low, high, share, Method.SKETCH)

    def _find(self, parts: tuple[Part, ...]) -> Hitters:
        if parts not in self._found:
            self._found[parts] = self._search(parts)
        return self._found[parts]

    def _search(self, parts: tuple[Part, ...]) -> Hitters:
        match parts:
            case [Address(end)]:
                return Hitters.joined(self._addresses(end, version) for version in ADDRESS_BITS)
            case [Prefix(end)]:
                return Hitters.joined(self._prefixes(end, version) for version in ADDRESS_BITS)
            case [Port(end)]:
                return self._tree(port_field(end)).ports()

        id_keys = self._summary.layout.id_keys
        if parts == COUNT_MIN_PARTS[Field.PAIR]:
            return Hitters.joined(self._pairs(version) for version in ADDRESS_BITS)
        if parts == COUNT_MIN_PARTS[Field.SERVICE]:
            return self._extend(parts, Field.SERVICE, id_keys.service)
        if parts == COUNT_MIN_PARTS[Field.FLOW]:
            return self._extend(parts, Field.FLOW, id_keys.flow)
        raise NotImplementedError(f"a summary has no sketch of {parts}")

    def _tree(self, field: Field) -> TreeSearch:
        if field not in self._trees:
            self._trees[field] = TreeSearch(self._summary, field, self._threshold)
            self.complete &= self._trees[field].complete
        return self._trees[field]

    def _addresses(self, end: End, version: int) -> Hitters:
        return self._tree(address_field(end, version)).addresses(version)

    def _prefixes(self, end: End, version: int) -> Hitters:
        return self._tree(address_field(end, version)).prefixes(version)

    def _pairs(self, version: int) -> Hitters:
        """Both addresses of a pair have one IP version, so each version is a product of its own."""
        sources = self._addresses(End.SOURCE, version)
        destinations = self._addresses(End.DESTINATION, version)
        fold_key = self._summary.layout.id_keys.pair(version)
        return self._product(sources, destinations, Field.PAIR, fold_key)

    def _extend(self, parts: tuple[Part, ...], field: Field, fold_key: Words) -> Hitters:
        """Combines the hitters of all parts but the last with those of the last."""
        return self._product(self._find(parts[:-1]), self._find(parts[-1:]), field, fold_key)

    def _product(self, left: Hitters, right: Hitters, field: Field, fold_key: Words) -> Hitters:
        """Returns the heavy ones among all combinations of a left and a right hitter.

        `fold_key` makes one item of the two ids, and the CountMin of `field` counts those items.
        """
        left = self._cut_to_size(left)
        right = self._cut_to_size(right)
        if not left or not right:
            return Hitters.none()

        threshold = self._threshold
        tables = [table_of(self._summary.count_min(field, unit)) for unit in Unit]
        candidates = Candidates(fold_key, left.ids, np.zeros_like(left.ids), right.ids)
        table = tables[self._by.lane]
        most = threshold.most_items
        if self._phantoms.is_sure:
            most *= _ROOM_FOR_PHANTOMS
        heavy, complete = table.reaching(candidates, threshold.least_count, most)
        self.complete &= complete
        heavy = heavy[self._phantoms.are_real(field, table, candidates.at(heavy))]

        # Both ports of a flow carry its protocol, so two that disagree are no flow.
        in_left, in_right = candidates.factors_at(heavy)
        left_protocols = _protocols(left)[in_left]
        right_protocols = _protocols(right)[in_right]
        heavy = heavy[(left_protocols == right_protocols) | (left_protocols == _NO_PROTOCOL)]
        heavy = heavy[threshold.plausible(tables, candidates.at(heavy))]

        in_left, in_right = candidates.factors_at(heavy)
        values = [
            left.values[i] + right.values[j]
            for i, j in zip(in_left.tolist(), in_right.tolist(), strict=True)
        ]
        ids = candidates.at(heavy)
        # A combination has no more traffic than either of its factors.
        high = np.minimum.reduce(
            [estimates_by_unit(tables, ids), left.high[in_left], right.high[in_right]]
        )
        return Hitters(values, ids, high, threshold.lower_bounds(tables, ids, high))

    def _cut_to_size(self, factor: Hitters) -> Hitters:
        if len(factor) <= MAX_FACTOR:
            return factor
        self.complete = False
        return factor.heaviest(self._by, MAX_FACTOR)


def _protocols(hitters: Hitters) -> Counts:
    """Returns the protocol of each hitter whose last part is a port."""
    last_parts = (values[-1] for values in hitters.values)
    return np.array(
        [last.protocol if isinstance(last, PortValue) else _NO_PROTOCOL for last in last_parts]
    )


def _fields(key: Key, hitters: Hitters) -> Iterator[Fields]:
    """Yields each hitter's fields, which its parts show in another order than a row does."""
    by_part = [name for part in key.parts for name in part.fields]
    places = [(name, by_part.index(name)) for name in key.fields]
    for values in hitters.values:
        shown: list[str | int] = []
        for value in values:
            shown += value.shown()
        yield {name: shown[place] for name, place in places}
