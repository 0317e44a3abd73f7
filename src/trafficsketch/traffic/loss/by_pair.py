"""Finds whose packets are lost or added, in the sketches of a difference.

In ingress minus egress, a pair's count is its net loss. As for heavy hitters, the candidates are
the product of the sources and the destinations that stand out in their trees. But counts in a
difference have both signs. So an estimate is the median of the rows and not their minimum, and a
threshold cannot prune a tree: a beam search follows the largest prefixes of each level instead.

Added packets can cancel lost ones in a prefix, and hide it from that search. So the pairs in the
side's own distinct sample are candidates too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trafficsketch._core import Field
from trafficsketch.sketches._internal import (
    Counts,
    Table,
    WideItems,
    Words,
    children_of,
    fold,
    level_table,
    levels_of,
    table_of,
)
from trafficsketch.traffic.addresses import ADDRESS_BITS, End, format_address, format_prefix
from trafficsketch.traffic.loss.difference import Difference, Side
from trafficsketch.traffic.summary.layout import address_field
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.unit import Unit

MAX_PAIRS = 20
LEAST_SHARE = 0.01  # of the loss

_BEAM_WIDTH = 128  # prefixes a level
_LEAST_SIGNAL_TO_NOISE = 4
# A side hardly sees a pair of which it has less than this share of the other side's surplus.
_HARDLY = 1 / 20


class LosingPair(NamedTuple):
    source: str
    destination: str
    lost_packets: int


class Surplus(NamedTuple):
    """One side has seen so many more of a pair's packets than the other."""

    source: str
    destination: str
    packets: int
    passes: bool = True  # whether the other side sees the pair too
    is_answered: bool = False  # whether the other side also sees the opposite direction


class _Candidates(NamedTuple):
    sources: WideItems
    destinations: WideItems


class PairSearch:
    """Searches the middle one of three consecutive differences."""

    def __init__(self, before: Difference, during: Difference, after: Difference) -> None:
        self._during = during
        self._summaries = [before.summary, during.summary, after.summary]
        self._id_keys = during.summary.layout.id_keys
        self._beams: dict[Field, WideItems] = {}

    def surpluses(self, side: Side, total: int) -> list[Surplus]:
        """Returns the pairs that bear most of the `total` packets that only `side` saw."""
        if not total:
            return []
        sample = self._during.recent_pairs(side)
        found = [
            surplus
            for version in ADDRESS_BITS
            for surplus in self._pairs(side, total, version, sample)
        ]
        return _largest(found)

    def losses_across_nat(self, lost: int, added: float) -> list[Surplus]:
        """Returns the losers, by those of their addresses that have not been rewritten.

        A rewritten address seems to lose everything, and the one that takes its place seems to gain
        it. So an end's tree can be trusted only if its addresses gain no more than was `added`.
        """
        sample = self._during.recent_pairs(Side.INGRESS)
        found: list[Surplus] = []
        for version in ADDRESS_BITS:
            unchanged = [end for end in End if self._gains(end, version) <= added + lost / 10]
            if len(unchanged) == len(End):
                found += self._pairs(Side.INGRESS, lost, version, sample)
            elif unchanged:
                found += self._losing_addresses(unchanged[0], version, lost)
        return _largest(found)

    def _pairs(self, side: Side, total: int, version: int, sample: Summary) -> Iterator[Surplus]:
        tables = [_pair_table(summary) for summary in self._summaries]
        sources, destinations = self._candidates(version, sample)
        ids, firsts = np.unique(self._pair_ids(version, sources, destinations), return_index=True)
        packets = np.minimum(_lasting_surplus(tables, ids, side), total)
        named = np.flatnonzero(packets >= _least_to_name(tables[1], total))

        sources = sources.at(firsts[named])
        destinations = destinations.at(firsts[named])
        seen = self._seen_at_other_side(side, ids[named])
        seen_back = self._seen_at_other_side(side, self._pair_ids(version, destinations, sources))
        for source, destination, surplus, forth, back in zip(
            sources.tolist(),
            destinations.tolist(),
            packets[named].tolist(),
            seen.tolist(),
            seen_back.tolist(),
            strict=True,
        ):
            yield Surplus(
                format_address(version, source),
                format_address(version, destination),
                surplus,
                passes=forth > _HARDLY * surplus,
                is_answered=back > _HARDLY * surplus,
            )

    def _candidates(self, version: int, sample: Summary) -> _Candidates:
        sources = self._beam(End.SOURCE, version)
        destinations = self._beam(End.DESTINATION, version)
        # Each source is tried with each destination.
        grid = np.indices((len(sources.low), len(destinations.low))).reshape(2, -1)
        sampled_sources, sampled_destinations = sample.sampled_pairs(version)
        return _Candidates(
            _joined(sources.at(grid[0]), sampled_sources),
            _joined(destinations.at(grid[1]), sampled_destinations),
        )

    def _pair_ids(self, version: int, sources: WideItems, destinations: WideItems) -> Words:
        keys = self._id_keys
        source_ids = keys.address_ids(version, sources)
        return fold(keys.pair(version), source_ids, keys.address_ids(version, destinations))

    def _seen_at_other_side(self, side: Side, pairs: Words) -> Counts:
        """Returns each pair's packets there, less what other pairs usually put in its counters."""
        table = _pair_table(self._during.egress)
        if side is Side.EGRESS:
            table = table._replace(
                counters=table.counters + _pair_table(self._during.summary).counters
            )
        return table.minimum(pairs) - int(np.median(table.counters))

    def _beam(self, end: End, version: int) -> WideItems:
        """Follows the beam from the root of a tree down to whole addresses."""
        field = address_field(end, version)
        if field not in self._beams:
            trees = [summary.tree(field, Unit.PACKETS) for summary in self._summaries]
            beam = WideItems.of([0])
            for level in levels_of(trees[0]):  # which all three have in common
                children = children_of(beam.tolist(), level)
                tables = [level_table(tree, level) for tree in trees]
                # Most children are empty in most rows, and need no closer look.
                in_rows = np.count_nonzero(tables[1].read(level.items(children)), axis=0)
                children = children.at(np.flatnonzero(2 * in_rows > len(tables[1].counters)))
                items = level.items(children)
                lost, added = (_lasting_surplus(tables, items, side) for side in Side)
                weights = np.maximum(lost, added)
                positive = np.flatnonzero(weights > 0)
                ranking = np.argsort(-weights[positive], kind="stable")
                beam = children.at(positive[ranking[:_BEAM_WIDTH]])
            self._beams[field] = beam
        return self._beams[field]

    def _leaves(self, end: End, version: int) -> tuple[list[Table], Words]:
        """Returns the last level of each tree, and the beam's items in it."""
        field = address_field(end, version)
        trees = [summary.tree(field, Unit.PACKETS) for summary in self._summaries]
        level = levels_of(trees[0])[-1]
        return [level_table(tree, level) for tree in trees], level.items(self._beam(end, version))

    def _gains(self, end: End, version: int) -> int:
        """Returns how many more packets egress saw than ingress, of the addresses that gain any."""
        return int(_lasting_surplus(*self._leaves(end, version), Side.EGRESS).sum())

    def _losing_addresses(self, end: End, version: int, lost: int) -> Iterator[Surplus]:
        tables, items = self._leaves(end, version)
        # No pair sketch rules out the addresses that only share counters, so every row must agree.
        losses = np.minimum(_lasting_surplus(tables, items, Side.INGRESS), tables[1].minimum(items))
        least = _least_to_name(tables[1], lost)
        anyone = format_prefix(version, 0, 0)
        for address, loss in zip(self._beam(end, version).tolist(), losses.tolist(), strict=True):
            if loss >= least:
                ends = dict.fromkeys(End, anyone) | {end: format_address(version, address)}
                yield Surplus(ends[End.SOURCE], ends[End.DESTINATION], min(loss, lost))


def _largest(found: list[Surplus]) -> list[Surplus]:
    return sorted(found, key=lambda surplus: -surplus.packets)[:MAX_PAIRS]


def _joined(some: WideItems, others: WideItems) -> WideItems:
    return WideItems(np.append(some.high, others.high), np.append(some.low, others.low))


def _pair_table(summary: Summary) -> Table:
    return table_of(summary.count_min(Field.PAIR, Unit.PACKETS))


def _least_to_name(table: Table, total: int) -> float:
    # Most counters hold no heavy loser, so their usual size is the noise in an estimate.
    noise = float(np.median(np.abs(table.counters)))
    return max(1, LEAST_SHARE * total, _LEAST_SIGNAL_TO_NOISE * noise)


def _lasting_surplus(tables: list[Table], items: Words, side: Side) -> Counts:
    """Returns how many more packets of each item `side` saw, in the middle one of three times.

    A burst in flight at one end looks like a surplus, but is gone once that neighbour is added. A
    surplus counts only if half of it stays, whichever neighbours are added.
    """
    sign = 1 if side is Side.INGRESS else -1
    before, during, after = (sign * table.read(items) for table in tables)
    surplus = _lower_median(during)
    with_neighbours = [during + before, during + after, during + before + after]
    least_left = np.min([_lower_median(rows) for rows in with_neighbours], axis=0)
    lasting: Counts = np.where((surplus > 0) & (least_left * 2 >= surplus), surplus, 0)
    return lasting


def _lower_median(rows: Counts) -> Counts:
    median: Counts = np.sort(rows, axis=0)[(len(rows) - 1) // 2]
    return median
