"""What a summary's distinct samples tell: how many of each there are, and who talks to many.

The sample of pairs holds each distinct pair with the same probability, however much traffic it
has. So an address's number of sampled pairs, divided by that probability, estimates its peers.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trafficsketch.sketches._internal import Counts, second_moment, uniform_sample
from trafficsketch.traffic.addresses import ADDRESS_BITS, End, format_address
from trafficsketch.traffic.summary.layout import DISTINCT_SECTIONS
from trafficsketch.traffic.summary.summary import Summary, are_ipv6

# With fewer pairs in the sample, an estimate is off by a third or more.
LEAST_SAMPLED = 10

_COUNTED = ("sources", "destinations", "flows")
# A sampled pair has its rank and its packets, and then each address's upper and lower half.
_ADDRESS_COLUMNS = {End.SOURCE: [2, 3], End.DESTINATION: [4, 5]}


class Fan(NamedTuple):
    """This is an address that talks to many, or that many talk to."""

    address: str
    peers: int  # distinct addresses at the other end


class _Degrees(NamedTuple):
    """These are the different addresses at one end of the sampled pairs."""

    addresses: Counts  # a row for each: 1 if it is IPv6, its upper half and its lower half
    pairs: Counts  # how many of the sampled pairs each is in


@dataclass(frozen=True)
class Diversity:
    """This is how varied a summary's traffic is, which shows scans and spoofed floods."""

    distinct: Mapping[str, int]  # sources, destinations and flows
    single_packet_flow_ratio: float
    fanout_m2: float  # the sum over sources of their number of peers, squared
    source_fanout: list[Fan]
    destination_fanin: list[Fan]

    @classmethod
    def of(cls, summary: Summary, threshold: float, limit: int | None = None) -> "Diversity | None":
        """An address is named if it is in at least `threshold` of the distinct pairs.

        The result is None if `why_no_diversity` has a reason.
        """
        if why_no_diversity(summary):
            return None
        samples = {name: summary.distinct(name) for name in _COUNTED}
        pairs, probability = uniform_sample(summary.distinct("pairs"))
        sources = _degrees(pairs, End.SOURCE)
        destinations = _degrees(pairs, End.DESTINATION)
        least = max(LEAST_SAMPLED, threshold * len(pairs))
        return cls(
            distinct={name: sample.distinct() for name, sample in samples.items()},
            single_packet_flow_ratio=samples["flows"].unique_ratio(),
            fanout_m2=second_moment(sources.pairs, probability),
            source_fanout=_fans(sources, least, probability)[:limit],
            destination_fanin=_fans(destinations, least, probability)[:limit],
        )

    def as_json(self) -> dict[str, object]:
        return {
            **{f"distinct_{name}": count for name, count in self.distinct.items()},
            "single_packet_flow_ratio": self.single_packet_flow_ratio,
            "fanout_m2": self.fanout_m2,
            "source_fanout": [
                {"source": fan.address, "destinations": fan.peers} for fan in self.source_fanout
            ],
            "destination_fanin": [
                {"destination": fan.address, "sources": fan.peers} for fan in self.destination_fanin
            ],
        }


def diversity_as_json(diversity: Diversity | None) -> dict[str, object]:
    """Without a diversity, the same fields are there and are null."""
    if diversity:
        return diversity.as_json()
    empty = Diversity(dict.fromkeys(_COUNTED, 0), 0, 0, [], [])
    return dict.fromkeys(empty.as_json())


def why_no_diversity(summary: Summary) -> str | None:
    """Returns a sentence, unless the distinct samples stand for all of the traffic."""
    if summary.totals.sampled:  # which lacks most of the small flows
        return (
            "The records are sampled, so they do not tell how many addresses or flows there were."
        )
    if not summary.has_sketches:
        return (
            "Of this stretch, the history has only totals and flow samples, which do not tell how "
            "many addresses or flows there were. Ask for whole hours, with one secret and shape."
        )
    if gaps := summary.gaps_in(DISTINCT_SECTIONS):
        return (
            f"The summaries of {gaps} have no distinct samples, "
            "so there is no telling how many addresses or flows there were."
        )
    return None


def _degrees(pairs: Counts, end: End) -> _Degrees:
    addresses = np.column_stack([are_ipv6(pairs), pairs[:, _ADDRESS_COLUMNS[end]]])
    # np.unique is many times slower on rows.
    addresses = addresses[np.lexsort(addresses.T[::-1])]
    is_first = np.ones(len(addresses), bool)
    is_first[1:] = (addresses[1:] != addresses[:-1]).any(axis=1)
    return _Degrees(addresses[is_first], np.diff(np.flatnonzero(is_first), append=len(addresses)))


def _fans(degrees: _Degrees, least: float, probability: float) -> list[Fan]:
    """Returns the addresses that are in at least `least` sampled pairs, most first."""
    named = np.flatnonzero(degrees.pairs >= least)
    ranking = np.argsort(-degrees.pairs[named], kind="stable")
    return [
        Fan(_format(degrees.addresses[position]), round(degrees.pairs[position] / probability))
        for position in named[ranking]
    ]


def _format(address: Counts) -> str:
    is_ipv6, high, low = address.view(np.uint64).tolist()
    version = 6 if is_ipv6 else 4
    # A sender's summary may have any bits in the part that an IPv4 address does not use.
    return format_address(version, (high << 64 | low) % (1 << ADDRESS_BITS[version]))
