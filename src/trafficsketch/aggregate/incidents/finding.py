"""What a rule finds in a window, which may become an incident."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

from trafficsketch.aggregate.incidents.excess import Test
from trafficsketch.aggregate.incidents.match import Match
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.recent import Window
from trafficsketch.aggregate.incidents.vectors import NUMBERS, OTHER, Vector
from trafficsketch.traffic.addresses import End, IpPrefix
from trafficsketch.traffic.summary.flows import Mask
from trafficsketch.traffic.unit import Unit

# While a match holds this much of its vector, the rest is its stragglers and no second attack.
_MOST_OF_IT = 0.8


@dataclass(frozen=True, eq=False)
class Finding:
    target: IpPrefix
    vector: Vector
    match: Match
    usual_rate: float  # of the attack's flows, in packets a second
    floor: float  # the attack goes on while its flows have this rate
    # For a rule with limits, it also takes one of these rates in the traffic that they hold for.
    limited: Test | None = None
    floors: Mapping[Unit, float] | None = None

    def attack_in(self, traffic: Observation) -> Mask:
        """Selects the flows of the vector that match."""
        return self._of_vector(traffic) & self.match.mask(traffic.flows)

    def claims_in(self, traffic: Observation) -> Mask:
        """Selects the flows in which no other incident is to be looked for."""
        attack = self.attack_in(traffic)
        alike = self._of_vector(traffic) & traffic.flows.are_within(End.DESTINATION, self.target)
        rates = traffic.rates()
        return alike if rates[attack].sum() >= _MOST_OF_IT * rates[alike].sum() else attack

    def explains(self, other: "Finding", traffic: Observation) -> bool:
        """Whether the other finding is of much the same flows."""
        if other.vector != self.vector or other.target.version != self.target.version:
            return False
        if not other.target.overlaps(self.target):
            return False
        attack = other.attack_in(traffic)
        rates = traffic.rates()
        shared = rates[attack & self.claims_in(traffic)].sum()
        return bool(shared >= _MOST_OF_IT * rates[attack].sum())

    def _of_vector(self, traffic: Observation) -> Mask:
        if self.vector == OTHER:
            return ~traffic.flows.none()
        of_vector: Mask = traffic.vectors == NUMBERS[self.vector]
        return of_vector


class Finder(Protocol):
    def find(self, window: Window, claimed: Mask, usual: Observation | None) -> Iterator[Finding]:
        """Leaves out the `claimed` flows. It works as it is read, so a caller may stop early."""
