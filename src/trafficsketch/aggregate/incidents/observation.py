"""Some flows of a stretch of time, and the rates that they stand for.

A rule is tried on thousands of targets in every window, so the interval that serves a question,
which is right 95 times in 100, would raise false alarms all day. The lower bound here is four
standard deviations down. A target that is just at its limit passes that about once in a million
windows, and one that is well below it never does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch.aggregate.incidents.match import Match
from trafficsketch.aggregate.incidents.vectors import (
    HOST,
    VECTOR_NUMBERS,
    PrefixLengths,
    Vector,
    prefix_keys,
    vectors_of,
)
from trafficsketch.sketches._internal import Words
from trafficsketch.traffic.addresses import End, IpPrefix
from trafficsketch.traffic.questions.tally import Tally, grain_of
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.flows import Floats, Flows, Mask
from trafficsketch.traffic.unit import Unit

_DEVIATIONS_DOWN = 4
_DEVIATIONS_UP = 2
_ROUNDING = 1e-9  # of a sum in floating point
# If so many sampled flows agree on something, then nearly all of the traffic does.
FLOWS_FOR_DETAIL = 30


class FlowSums(NamedTuple):
    """These are flows, summed by some key. The rates have a column for each unit."""

    examples: Flows  # one flow of each key
    flow_counts: NDArray[np.intp]
    rates: Floats
    least_rates: Floats


@dataclass(frozen=True, eq=False)
class Observation:
    """An observation is some sampled flows, and the time in which they were seen."""

    flows: Flows
    vectors: NDArray[np.uint8]  # of each flow
    seconds: float
    grain: Floats  # in each unit, the most that a flow which was left to chance stands for

    @classmethod
    def of(cls, sample: FlowSample, seconds: float) -> "Observation":
        return cls(sample.flows, vectors_of(sample.flows), seconds, grain_of(sample))

    @classmethod
    def joined(cls, parts: Sequence["Observation"]) -> "Observation":
        """Joins parts of the traffic of one and the same time."""
        flows = Flows.joined([part.flows for part in parts])
        vectors = np.concatenate([part.vectors for part in parts])
        return cls(flows, vectors, parts[0].seconds, np.max([part.grain for part in parts], axis=0))

    def __len__(self) -> int:
        return len(self.flows)

    def where(self, mask: Mask) -> "Observation":
        return replace(self, flows=self.flows.where(mask), vectors=self.vectors[mask])

    def nothing(self) -> "Observation":
        """Gives no flows, and no doubt about that."""
        return replace(self.where(self.flows.none()), grain=np.zeros(len(Unit)))

    def within(self, end: End, prefix: IpPrefix) -> "Observation":
        return self.where(self.flows.are_within(end, prefix))

    def of_vector(self, vector: Vector) -> "Observation":
        return self.where(self.vectors == VECTOR_NUMBERS[vector])

    def matching(self, match: Match) -> "Observation":
        return self.where(match.mask(self.flows))

    def without(self, end: End, keys: Words, lengths: PrefixLengths = HOST) -> "Observation":
        return self.where(~np.isin(prefix_keys(self.flows, end, lengths), keys))

    def rates(self, unit: Unit = Unit.PACKETS) -> Floats:
        """Gives the rate of each flow."""
        return self.flows.count(unit) / self.seconds

    def rate(self, unit: Unit = Unit.PACKETS) -> float:
        return float(self.rates(unit).sum())

    def least_rate(self, unit: Unit = Unit.PACKETS) -> float:
        """Gives a lower bound of the rate, which is as good as certain."""
        return float(self._least_rates(Tally.of_all(self.flows))[0, unit.lane])

    def most_rate(self, unit: Unit = Unit.PACKETS) -> float:
        """Gives an upper bound of the rate."""
        deviation = self._deviations(Tally.of_all(self.flows))[0, unit.lane]
        return self.rate(unit) + _DEVIATIONS_UP * float(deviation) / self.seconds

    @property
    def is_detailed(self) -> bool:
        """Whether the sample has enough of this traffic to say what it is made of."""
        return bool(self.flows.weight.sum() >= FLOWS_FOR_DETAIL * self.grain[Unit.BYTES.lane])

    def grouped(self, keys: Words) -> FlowSums:
        _, firsts, places, sizes = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        tally = Tally.of_places(self.flows, places, len(firsts))
        rates = tally.counts / self.seconds
        return FlowSums(self.flows.at(firsts), sizes, rates, self._least_rates(tally))

    def outside_the_crowd(self, end: End, least: int, lengths: PrefixLengths = HOST) -> Words:
        """Gives the keys of the heaviest prefixes, down to where each has 1 / `least` of the rest.

        That rest is a crowd of `least` or more. If there is no such crowd, all keys are given.
        """
        keys, places = np.unique(prefix_keys(self.flows, end, lengths), return_inverse=True)
        rates = np.bincount(places, self.rates(), minlength=len(keys))
        ranking = np.argsort(-rates)
        from_here_on = np.cumsum(rates[ranking][::-1])[::-1]
        blending_in = np.flatnonzero(least * rates[ranking] <= from_here_on * (1 + _ROUNDING))
        outstanding_count = blending_in[0] if len(blending_in) else len(keys)
        heaviest: Words = keys[ranking[:outstanding_count]]
        return heaviest

    def _deviations(self, tally: Tally) -> Floats:
        return np.sqrt(tally.variances + self.grain**2)

    def _least_rates(self, tally: Tally) -> Floats:
        least = tally.counts - _DEVIATIONS_DOWN * self._deviations(tally)
        rates: Floats = np.maximum(least, tally.certain) / self.seconds
        return rates


def prefix_of(flows: Flows, position: int, end: End, lengths: PrefixLengths) -> IpPrefix:
    """Gives the prefix that one of the flows has at that end."""
    one = flows.at(np.array([position]))
    high, low = one.address(end)
    version = int(one.version[0])
    network = IPv4Network if version == 4 else IPv6Network
    return network((int(high[0]) << 64 | int(low[0]), lengths[version]), strict=False)
