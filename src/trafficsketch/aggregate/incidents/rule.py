"""A rule, as plain values. Times are in nanoseconds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from ipaddress import collapse_addresses
from typing import Any

from trafficsketch.aggregate.incidents.vectors import HOST, PrefixLengths
from trafficsketch.traffic.addresses import IpPrefix
from trafficsketch.traffic.questions.conditions import Condition
from trafficsketch.traffic.unit import Unit
from trafficsketch.units import SECOND

DEFAULT_HOLD = 60 * SECOND


@dataclass(frozen=True)
class Rule:
    """A rule says which targets to watch, from what rates on, and what to do then."""

    name: str
    limits: Mapping[Unit, float]  # in packets and in bytes a second
    views: tuple[str, ...] = ()  # or all of them
    networks: Mapping[str, tuple[IpPrefix, ...]] = field(default_factory=dict)  # or everywhere
    never: tuple[IpPrefix, ...] = ()
    conditions: tuple[Condition, ...] = ()
    # The limits hold for each prefix of these lengths, or with None for each of the networks.
    per: PrefixLengths | None = field(default_factory=lambda: HOST)
    hold: int = DEFAULT_HOLD
    actions: tuple[str, ...] = ()

    @cached_property
    def prefixes(self) -> list[IpPrefix]:
        return collapsed(prefix for prefixes in self.networks.values() for prefix in prefixes)

    @property
    def needs_sample(self) -> bool:
        """Whether the sketch of destinations does not count just what its limits hold for."""
        return bool(self.conditions) or self.per is None

    def is_for(self, view: str) -> bool:
        return not self.views or view in self.views

    def goes_on_from(self, earlier: "Rule") -> bool:
        """Whether the incidents of the earlier rule are this one's too."""
        return replace(earlier, hold=self.hold, views=self.views) == self


def collapsed(prefixes: Iterable[IpPrefix]) -> list[IpPrefix]:
    """Gives the same addresses in the fewest prefixes."""
    by_version: dict[int, list[Any]] = {4: [], 6: []}
    for prefix in prefixes:
        by_version[prefix.version].append(prefix)
    return [prefix for some in by_version.values() for prefix in collapse_addresses(some)]


# It knows attacks by their shape, and never acts.
ATTACKS = Rule("attacks", {Unit.PACKETS: 1000})
