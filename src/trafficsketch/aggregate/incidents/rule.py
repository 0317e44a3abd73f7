"""A rule, as plain values. Times are in nanoseconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from trafficsketch.aggregate.incidents.vectors import HOST, Lengths
from trafficsketch.traffic.addresses import IpPrefix
from trafficsketch.traffic.questions.conditions import Condition
from trafficsketch.traffic.unit import Unit
from trafficsketch.units import SECOND

DEFAULT_HOLD = 60 * SECOND


@dataclass(frozen=True)
class Rule:
    name: str
    limits: Mapping[Unit, float]  # in packets and in bytes a second
    views: tuple[str, ...] = ()  # or all of them
    networks: Mapping[str, tuple[IpPrefix, ...]] = field(default_factory=dict)  # or everywhere
    never: tuple[IpPrefix, ...] = ()
    conditions: tuple[Condition, ...] = ()
    per: Lengths | None = field(default_factory=lambda: HOST)  # None is for each of the networks
    hold: int = DEFAULT_HOLD
    actions: tuple[str, ...] = ()

    @property
    def prefixes(self) -> list[IpPrefix]:
        return [prefix for prefixes in self.networks.values() for prefix in prefixes]

    @property
    def needs_sample(self) -> bool:
        """Whether the sketch of destinations does not count just what its limits hold for."""
        return bool(self.conditions) or self.per is None

    def is_for(self, view: str) -> bool:
        return not self.views or view in self.views


# It knows attacks by their shape, and never acts.
ATTACKS = Rule("attacks", {Unit.PACKETS: 1000})
