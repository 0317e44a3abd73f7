"""What a rule finds in a window, which may become an incident."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from trafficsketch.aggregate.incidents.excess import FlowTest
from trafficsketch.aggregate.incidents.match import Match
from trafficsketch.aggregate.incidents.measurement import Measurement
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.vectors import OTHER, VECTOR_NUMBERS, Vector, prefix_keys
from trafficsketch.traffic.addresses import End, IpPrefix, overlap
from trafficsketch.traffic.summary.flows import Flows, Mask
from trafficsketch.traffic.unit import Unit

# While a match holds this much of its vector, the rest is its stragglers and no second attack.
_MOST_OF_IT = 0.8
SEVERAL_TARGETS = 8  # the fewest that make a crowd


class Limited(NamedTuple):
    """This selects the traffic that a rule's limits hold for, which may be beyond the target."""

    is_inside: FlowTest  # by its destination
    is_counted: FlowTest  # which may be slow, so it is tried on those inside alone


@dataclass(frozen=True, eq=False)
class Finding:
    """A finding is an attack, or a target above a limit, with all that it takes to follow it."""

    target: IpPrefix
    vector: Vector
    match: Match
    limits: Mapping[Unit, float]  # of which it has passed at least one
    usual_rate: float  # of the attack's flows, in packets a second
    least_ongoing_rate: float  # the attack goes on while its flows have this rate
    collateral: float | None  # the match's share of the target's usual packets
    limited: Limited | None = None
    is_spread: bool = False  # over a crowd of hosts, so that one which stands out is another matter

    def concerns(self, flows: Flows) -> Mask:
        """Selects all that the other methods could select."""
        if self.limited:
            return self.limited.is_inside(flows)
        return flows.are_within(End.DESTINATION, self.target)

    def attack_in(self, traffic: Observation) -> Mask:
        """Selects the flows of the vector that match."""
        return self._alike_in(traffic) & self.match.mask(traffic.flows)

    def counted_in(self, traffic: Observation) -> Mask:
        """Selects the flows that its limits hold for."""
        if self.limited is None:
            return self.attack_in(traffic)
        counted = self.limited.is_inside(traffic.flows)
        counted[counted] = self.limited.is_counted(traffic.flows.where(counted))
        return counted

    def shown_in(self, traffic: Observation) -> Mask:
        """Selects the flows that its peaks are of."""
        if self.vector != OTHER:
            return self.attack_in(traffic)
        return self.counted_in(traffic) & traffic.flows.are_within(End.DESTINATION, self.target)

    def claims_in(self, traffic: Observation) -> Mask:
        """Selects the flows in which no other incident is to be looked for."""
        claimed = self._alike_in(traffic)
        alike = traffic.where(claimed)
        matches = self.match.mask(alike.flows)
        if alike.where(matches).rate() < _MOST_OF_IT * alike.rate():
            claimed[claimed] = matches
        return claimed

    def explains(self, other: "Finding", traffic: Observation) -> bool:
        """Whether the other finding is of much the same flows."""
        if other.vector != self.vector or not overlap(other.target, self.target):
            return False
        attack = other.attack_in(traffic)
        rates = traffic.rates()
        shared = rates[attack & self.claims_in(traffic)].sum()
        return bool(shared >= _MOST_OF_IT * rates[attack].sum())

    def _alike_in(self, traffic: Observation) -> Mask:
        """Selects the target's flows of the same vector, whether or not they match."""
        alike = traffic.flows.are_within(End.DESTINATION, self.target)
        if self.vector != OTHER:
            alike &= traffic.vectors == VECTOR_NUMBERS[self.vector]
        if self.is_spread:
            own = traffic.where(alike)
            outstanding = own.outside_the_crowd(End.DESTINATION, SEVERAL_TARGETS)
            alike[alike] = ~np.isin(prefix_keys(own.flows, End.DESTINATION), outstanding)
        return alike


class Finder(Protocol):
    """A finder is the part of a rule that looks at one measurement."""

    def find(
        self, measured: Measurement, claimed: Mask, usual: Observation | None
    ) -> Iterator[Finding]:
        """Leaves out the `claimed` flows. It works as it is read, so a caller may stop early."""
