"""Where a router saw a flow, and whether it has reported the flow already.

A router may meter a packet as it enters, and again as it leaves. So an egress record is a repeat if
the router reports ingress on the interface that the flow came in by. Other egress records count,
since many routers meter both directions on the uplink alone.

Only what came in the same datagram or an earlier one decides that, however many are decoded at
once. So a datagram has a number here, its turn.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.exports import fields
from trafficsketch.inputs.exports.exporters import Exporter
from trafficsketch.inputs.exports.problems import NoteProblem, Problem
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.inputs.exports.tables import Table
from trafficsketch.units import SECOND

MAX_INTERFACES_EACH = 8192
MAX_INTERFACES = 65_536
# Until then, egress records are still left out after ingress metering has been turned off.
FORGET_AFTER = 600 * SECOND

UNKNOWN_INTERFACE = 0

_MAX_METERS = 4  # of one interface
_NEVER = np.iinfo(np.int64).max


class Meter(NamedTuple):
    """What sends records, among all that share an exporter's address."""

    port: int | None
    domain: int

    def shares_router_with(self, other: "Meter") -> bool:
        """Line cards differ in their domain. Two ports with one domain are two routers."""
        return (
            self.domain != other.domain
            or self.port == other.port
            or None in (self.port, other.port)
        )


class Sightings(NamedTuple):
    """The interfaces and directions of some records."""

    exporter: Exporter
    numbering: Hashable  # whose interfaces these are: an sFlow agent's, or a version's of NetFlow
    meter: Meter
    inputs: NDArray[np.uint64]
    outputs: NDArray[np.uint64]
    directions: NDArray[np.uint64]
    turns: NDArray[np.int64]


class IngressInterfaces:
    """Knows on which interfaces each router reports ingress, and since which turn."""

    def __init__(self, note: NoteProblem) -> None:
        self._note = note
        self.table = Table[dict[Meter, int]](MAX_INTERFACES_EACH, MAX_INTERFACES)

    def learn(self, seen: Sightings, rules: CountingRules) -> None:
        is_ingress = (seen.directions == fields.INGRESS) & (seen.inputs != UNKNOWN_INTERFACE)
        if rules.output_interfaces:
            # Such a point never counts a record without an output, so it needs the egress record.
            is_ingress &= seen.outputs != UNKNOWN_INTERFACE
        inputs = seen.inputs[is_ingress]
        turns = seen.turns[is_ingress]
        known_since = [self._since(seen, interface) for interface in _distinct(inputs)]
        if not known_since or max(known_since) <= turns[0]:
            return
        interfaces, first_rows = np.unique(inputs, return_index=True)
        for interface, turn in zip(interfaces.tolist(), turns[first_rows].tolist(), strict=True):
            key = (seen.numbering, interface)
            meters = self.table.get(seen.exporter, key) or {}
            meters[seen.meter] = min(turn, meters.get(seen.meter, turn))
            if len(meters) > _MAX_METERS:
                del meters[min(meters, key=meters.__getitem__)]
            if not self.table.put(seen.exporter, key, meters):
                self._note(Problem.LIMIT, seen.exporter, 1)

    def repeats_in(self, seen: Sightings) -> NDArray[np.bool_]:
        """Says which records are egress records of flows that were reported as they came in."""
        is_repeat: NDArray[np.bool_] = seen.directions == fields.EGRESS
        inputs = seen.inputs[is_repeat]
        interfaces = _distinct(inputs)
        since = np.array([self._since_for_router(seen, interface) for interface in interfaces])
        positions = np.searchsorted(np.array(interfaces, np.uint64), inputs)
        is_repeat[is_repeat.copy()] = since[positions] <= seen.turns[is_repeat]
        return is_repeat

    def _since(self, seen: Sightings, interface: int) -> int:
        meters = self.table.get(seen.exporter, (seen.numbering, interface)) or {}
        return meters.get(seen.meter, _NEVER)

    def _since_for_router(self, seen: Sightings, interface: int) -> int:
        meters = self.table.get(seen.exporter, (seen.numbering, interface), using=False) or {}
        turns = [turn for meter, turn in meters.items() if meter.shares_router_with(seen.meter)]
        return min(turns, default=_NEVER)


def _distinct(numbers: NDArray[np.uint64]) -> list[int]:
    """Gives each number once, in order. For few distinct ones this beats `np.unique`."""
    ordered = np.sort(numbers)
    is_first = np.ones(len(ordered), bool)
    is_first[1:] = ordered[1:] != ordered[:-1]
    distinct: list[int] = ordered[is_first].tolist()
    return distinct


def are_elsewhere(
    inputs: NDArray[np.uint64], outputs: NDArray[np.uint64], rules: CountingRules
) -> NDArray[np.bool_]:
    """Says which flows are not on the interfaces that the point is for."""
    elsewhere = np.zeros(len(inputs), bool)
    for interfaces, wanted in (inputs, rules.input_interfaces), (outputs, rules.output_interfaces):
        if wanted:
            elsewhere |= ~np.isin(interfaces, np.array(wanted, np.uint64))
    return elsewhere
