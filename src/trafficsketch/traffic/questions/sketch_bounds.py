"""What the sketches say of values that the flow sample has found.

A value has no more traffic than any of its parts, so every sketch that counts some of its parts
gives an upper bound. Only a sketch that counts just those parts gives a lower one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trafficsketch._core import Field
from trafficsketch.sketches._internal import (
    Counts,
    Table,
    Words,
    fold,
    level_table,
    levels_of,
    table_of,
)
from trafficsketch.traffic.addresses import ADDRESS_BITS, End
from trafficsketch.traffic.protocols import PORT_NUMBER_BITS
from trafficsketch.traffic.questions.hitters import estimates_by_unit
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.parts import AddressPart, Part, Port
from trafficsketch.traffic.questions.tally import Bounds
from trafficsketch.traffic.summary.flows import Flows, Positions
from trafficsketch.traffic.summary.id_keys import IdKeys
from trafficsketch.traffic.summary.layout import address_field, port_field
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.unit import Unit

# The combinations of parts that a summary has a CountMin for.
COUNT_MIN_PARTS = {
    Field.PAIR: Key.PAIR.parts,
    Field.SERVICE: (*Key.PAIR.parts, Port(End.DESTINATION)),
    Field.FLOW: Key.FLOW.parts,
}

_PROTOCOL_COUNT = 256


class _Reading(NamedTuple):
    """This is where one table counts some of the values."""

    positions: Positions  # of those values
    tables: list[Table]  # the same one for each unit
    items: Words
    is_whole_value: bool


def sketch_bounds(summary: Summary, examples: Flows, parts: Sequence[Part]) -> Bounds:
    """Bounds the traffic of some values of these parts. `examples` has one flow of each."""
    high = np.tile([summary.totals.ip(unit) for unit in Unit], (len(examples), 1))
    low = np.zeros_like(high)
    error_bounds = [summary.error_bound(unit) for unit in Unit]
    for positions, tables, items, is_whole_value in _readings(summary, examples, parts):
        high[positions] = np.minimum(high[positions], estimates_by_unit(tables, items))
        if is_whole_value and tables[0].is_exact:
            low[positions] = high[positions]
        elif is_whole_value:
            unshared = np.stack([table.unshared(items) for table in tables], axis=1)
            low[positions] = np.maximum(np.minimum(high[positions], unshared) - error_bounds, 0)
    return Bounds(np.minimum(low, high), high)


def sketches_of(parts: Sequence[Part]) -> set[str]:
    """Names the sections that a search for these parts reads, and that bound their values."""
    fields = {field for field, counted in COUNT_MIN_PARTS.items() if set(counted) <= set(parts)}
    for part in parts:
        if isinstance(part, AddressPart):
            fields.update(address_field(part.end, version) for version in ADDRESS_BITS)
        elif isinstance(part, Port):
            fields.add(port_field(part.end))
    return {field.name.lower() for field in fields}


def counts_by_protocol(summary: Summary) -> Counts | None:
    """A port's item starts with its protocol, so an exact first level has each one's counts."""
    trees = [summary.tree(Field.DESTINATION_PORT, unit) for unit in Unit]
    first_level = levels_of(trees[0])[0]
    if not (summary.has_sketches and first_level.is_exact):
        return None
    counters = [level_table(tree, first_level).counters for tree in trees]
    return np.stack([each.reshape(_PROTOCOL_COUNT, -1).sum(axis=1) for each in counters], axis=1)


def count_min_items(flows: Flows, id_keys: IdKeys) -> dict[Field, Words]:
    """Returns what each CountMin has counted each flow as."""
    pairs = np.zeros(len(flows), np.uint64)
    for version in ADDRESS_BITS:
        own = np.flatnonzero(flows.version == version)
        sources = id_keys.address_ids(version, flows.address(End.SOURCE).at(own))
        destinations = id_keys.address_ids(version, flows.address(End.DESTINATION).at(own))
        pairs[own] = fold(id_keys.pair(version), sources, destinations)
    services = fold(id_keys.service, pairs, _port_items(flows, End.DESTINATION))
    whole_flows = fold(id_keys.flow, services, _port_items(flows, End.SOURCE))
    return {Field.PAIR: pairs, Field.SERVICE: services, Field.FLOW: whole_flows}


def _port_items(flows: Flows, end: End) -> Words:
    return (flows.protocol << PORT_NUMBER_BITS | flows.port(end)).astype(np.uint64, copy=False)


def _readings(summary: Summary, flows: Flows, parts: Sequence[Part]) -> Iterator[_Reading]:
    """Yields the table that counts the whole value, if there is one, after all the others."""
    if not summary.has_sketches:
        return
    everyone = np.arange(len(flows))
    for part in parts:
        if isinstance(part, AddressPart):
            yield from _address_readings(summary, flows, part, is_only_part=len(parts) == 1)
        elif isinstance(part, Port):
            trees = [summary.tree(port_field(part.end), unit) for unit in Unit]
            tables = [level_table(tree, levels_of(tree)[-1]) for tree in trees]
            yield _Reading(everyone, tables, _port_items(flows, part.end), len(parts) == 1)
    for field, counted_parts in COUNT_MIN_PARTS.items():
        if set(counted_parts) <= set(parts):
            tables = [table_of(summary.count_min(field, unit)) for unit in Unit]
            items = count_min_items(flows, summary.layout.id_keys)[field]
            yield _Reading(everyone, tables, items, set(counted_parts) == set(parts))


def _address_readings(
    summary: Summary, flows: Flows, part: AddressPart, is_only_part: bool
) -> Iterator[_Reading]:
    for version, bits in ADDRESS_BITS.items():
        own = np.flatnonzero(flows.version == version)
        trees = [summary.tree(address_field(part.end, version), unit) for unit in Unit]
        addresses = flows.address(part.end).at(own)
        for level in levels_of(trees[0]):
            if len(own) and level.length <= part.length(version):
                tables = [level_table(tree, level) for tree in trees]
                items = level.items(addresses.shifted(bits - level.length))
                is_whole_value = is_only_part and level.length == part.length(version)
                yield _Reading(own, tables, items, is_whole_value)
