"""What a target gets beyond its usual traffic.

No packet says whether it belongs to the attack. But the attack is what is new, so a condition holds
nearly all of it if the traffic that the condition leaves out is no more than it usually is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network

import numpy as np

from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.sketches._internal import Words
from trafficsketch.traffic.addresses import End, IpPrefix
from trafficsketch.traffic.summary.flows import Floats, Flows, Mask
from trafficsketch.traffic.unit import Unit

FlowTest = Callable[[Flows], Mask]

NEARLY_ALL = 0.97
_USUAL_VARIES_BY = 1.25


@dataclass(frozen=True)
class Excess:
    """This is some traffic as it is now and as it usually is. Its rate is the difference."""

    now: Observation
    usual: Observation
    unit: Unit = Unit.PACKETS

    @classmethod
    def of(cls, now: Observation, usual: Observation, unit: Unit = Unit.PACKETS) -> "Excess":
        """Takes all of the traffic for the excess, if it has crept up so slowly as to be usual."""
        has_risen = now.rate(unit) >= _USUAL_VARIES_BY * usual.rate(unit)
        return cls(now, usual if has_risen else usual.nothing(), unit)

    @property
    def rate(self) -> float:
        return self.now.rate(self.unit) - self.usual.rate(self.unit)

    def where(self, test: FlowTest) -> "Excess":
        now = self.now.where(test(self.now.flows))
        return Excess(now, self.usual.where(test(self.usual.flows)), self.unit)

    def is_held_by(self, test: FlowTest, share: float = NEARLY_ALL) -> bool:
        """Whether the flows that pass the test have this share of the excess."""
        left_out = self.where(lambda flows: ~test(flows))
        explained = left_out.usual.most_rate(self.unit) if len(left_out.usual) else 0
        unexplained = left_out.now.rate(self.unit) - _USUAL_VARIES_BY * explained
        return unexplained <= (1 - share) * self.rate and left_out.rate < self.rate / 2

    def by_value(self, column: Callable[[Flows], Words]) -> tuple[Words, Floats]:
        """Gives the column's values, and the excess of each."""
        both = np.concatenate([column(self.now.flows), column(self.usual.flows)])
        rates = np.concatenate([self.now.rates(self.unit), -self.usual.rates(self.unit)])
        values, places = np.unique(both, return_inverse=True)
        return values, np.bincount(places, rates).astype(float, copy=False)

    def heaviest(self, column: Callable[[Flows], Words]) -> int:
        """Gives the column's value that has the largest excess."""
        values, rates = self.by_value(column)
        return int(values[rates.argmax()])

    def smallest_prefix(self, end: End, within: IpPrefix) -> IpPrefix:
        """Gives the longest prefix at that end that holds nearly all of the excess."""
        address = self._heaviest_address(end, within)
        network = IPv4Network if within.version == 4 else IPv6Network

        def prefix(length: int) -> IpPrefix:
            return network((address, length), strict=False)

        def holds(length: int) -> bool:
            return self.is_held_by(lambda flows: flows.are_within(end, prefix(length)))

        holding = within.prefixlen
        failing = within.max_prefixlen + 1
        while failing - holding > 1:
            middle = (holding + failing) // 2
            if holds(middle):
                holding = middle
            else:
                failing = middle
        return prefix(holding) if holding > within.prefixlen else within

    def _heaviest_address(self, end: End, within: IpPrefix) -> int:
        """Follows the heaviest value of each byte in turn."""
        both = Flows.joined([self.now.flows, self.usual.flows])
        rates = np.concatenate([self.now.rates(self.unit), -self.usual.rates(self.unit)])
        octets = np.ascontiguousarray(both.entries[end.value], ">u8").view(np.uint8)
        address_size = within.max_prefixlen // 8
        octets = octets[:, -address_size:]
        address = 0
        for place in range(octets.shape[1]):
            octet = int(np.bincount(octets[:, place], rates, minlength=1).argmax())
            address = address << 8 | octet
            on_the_way = octets[:, place] == octet
            octets = octets[on_the_way]
            rates = rates[on_the_way]
        return int(within.network_address) | address & int(within.hostmask)
