"""The built-in rule: looks for the shape of an attack at each host, subnet and block.

The widest come first, since an attack on 250 hosts is one incident even if each host gets enough
for its own. A prefix is judged without the hosts and subnets that stand out in it. So a flood at
one host is not blamed on its subnet, and a busy server does not hide a flood at its neighbours.
"""

from collections.abc import Iterator

import numpy as np

from trafficsketch.aggregate.incidents.excess import Excess
from trafficsketch.aggregate.incidents.finding import SEVERAL_TARGETS, Finding
from trafficsketch.aggregate.incidents.measurement import Measurement
from trafficsketch.aggregate.incidents.narrowing import collateral_of, match_for
from trafficsketch.aggregate.incidents.observation import Observation, prefix_of
from trafficsketch.aggregate.incidents.rule import ATTACKS
from trafficsketch.aggregate.incidents.shapes import (
    SEVERAL_SOURCES,
    has_risen,
    is_attack,
    is_from_a_crowd,
)
from trafficsketch.aggregate.incidents.target_traffic import TargetTraffic
from trafficsketch.aggregate.incidents.vectors import (
    ANY_ICMP,
    BLOCK,
    FIRST_REFLECTION,
    FRAGMENTS,
    HOST,
    OTHER,
    SUBNET,
    SYN,
    UDP_REFLECTIONS,
    VECTOR_NUMBERS,
    VECTORS,
    PrefixLengths,
    Vector,
    prefix_keys,
)
from trafficsketch.traffic.addresses import End, IpPrefix
from trafficsketch.traffic.summary.flows import Mask
from trafficsketch.traffic.unit import Unit

_LEAST_RATE = ATTACKS.limits[Unit.PACKETS]
_LEAST_RATE_AMONG_OTHERS = 100  # of one reflection, if several together have the least rate
# Scanners alone send a thousand SYNs a second to a prefix that is much larger than this.
_MOST_SUBNETS_WITHOUT_A_RISE = 8
_MOST_CANDIDATES = 128  # of one vector and length in a window, the heaviest
# At a host, these are attacks even if a single source sends them.
_EVEN_FROM_ONE_SOURCE = (SYN, ANY_ICMP, FRAGMENTS)


class AttackFinder:
    """Finds the attacks of each vector in turn."""

    def find(
        self, measured: Measurement, claimed: Mask, usual: Observation | None
    ) -> Iterator[Finding]:
        traffic = measured.traffic.where(~claimed)
        rates = np.bincount(traffic.vectors, traffic.rates())
        vectors = [VECTORS[number] for number in np.flatnonzero(rates >= _LEAST_RATE).tolist()]
        searches = [[vector] for vector in vectors if vector != OTHER]
        if np.count_nonzero(rates[FIRST_REFLECTION:] >= _LEAST_RATE_AMONG_OTHERS) > 1:
            searches.append(UDP_REFLECTIONS)
        for together in searches:
            for lengths in (BLOCK, SUBNET, HOST):
                for prefix in _candidates(traffic, together, lengths):
                    for finding in _attacks_at(prefix, lengths, together, traffic, usual):
                        yield finding
                        traffic = traffic.where(~finding.claims_in(traffic))


def _attacks_at(
    prefix: IpPrefix,
    lengths: PrefixLengths,
    vectors: list[Vector],
    traffic: Observation,
    usual: Observation | None,
) -> list[Finding]:
    """Gives the attacks of one vector, or of several that reach the least rate only together.

    One attack may use many kinds of reflector, each too thinly to count by itself.
    """
    least_rate = _LEAST_RATE if len(vectors) == 1 else _LEAST_RATE_AMONG_OTHERS
    received = traffic.within(End.DESTINATION, prefix)
    rates = np.bincount(received.vectors, received.rates(), minlength=len(VECTORS))
    everywhere = TargetTraffic.of(traffic, usual)
    heavy = [vector for vector in vectors if rates[VECTOR_NUMBERS[vector]] >= least_rate]
    if len(heavy) < min(2, len(vectors)):
        return []
    judged = [_judge(everywhere, vector, prefix, lengths, least_rate) for vector in heavy]
    findings = [finding for finding in judged if finding]
    if len(vectors) == 1:
        return findings
    total = sum(received.where(each.attack_in(received)).least_rate() for each in findings)
    return findings if total >= _LEAST_RATE else []


def _candidates(
    traffic: Observation, vectors: list[Vector], lengths: PrefixLengths
) -> list[IpPrefix]:
    """Gives the prefixes of these lengths that get enough of these vectors, heaviest first."""
    numbers = [VECTOR_NUMBERS[vector] for vector in vectors]
    traffic = traffic.where(np.isin(traffic.vectors, numbers))
    sums = traffic.grouped(prefix_keys(traffic.flows, End.DESTINATION, lengths))
    rates = sums.least_rates[:, Unit.PACKETS.lane]
    least_flows = 1 if lengths is HOST and vectors[0] in _EVEN_FROM_ONE_SOURCE else SEVERAL_SOURCES
    heavy = np.flatnonzero((rates >= _LEAST_RATE) & (sums.flow_counts >= least_flows))
    heaviest = heavy[np.argsort(-rates[heavy])[:_MOST_CANDIDATES]]
    prefixes = [prefix_of(sums.examples, each, End.DESTINATION, lengths) for each in heaviest]
    return [prefix for prefix in prefixes if not prefix.is_multicast]


def _judge(
    everywhere: TargetTraffic,
    vector: Vector,
    prefix: IpPrefix,
    lengths: PrefixLengths,
    least_rate: float,
) -> Finding | None:
    """Gives the attack of this vector at the prefix, narrowed to where it really goes."""
    at_target = everywhere.at(prefix)
    if lengths is BLOCK:
        at_target = _spread_over_subnets(at_target, vector, prefix)
    if lengths is not HOST:
        flows = at_target.now.received.of_vector(vector)
        at_target = at_target.without(flows.outside_the_crowd(End.DESTINATION, SEVERAL_TARGETS))
    if not is_attack(at_target, vector, least_rate):
        return None

    target = prefix
    if lengths is not HOST:
        target = _excess_in(at_target, vector).smallest_prefix(End.DESTINATION, prefix)
        if not _is_one_attack(at_target.at(target), vector, target):
            return None
    return _finding(everywhere.at(target), vector, target, least_rate)


def _spread_over_subnets(
    at_target: TargetTraffic, vector: Vector, block: IpPrefix
) -> TargetTraffic:
    """Keeps a few subnets that fill a prefix, as in a /22, or else a crowd of subnets."""
    excess = _excess_in(at_target, vector)
    outstanding = excess.now.outside_the_crowd(End.DESTINATION, SEVERAL_TARGETS, SUBNET)
    if len(outstanding) > 1:
        prefix = excess.smallest_prefix(End.DESTINATION, block)
        _, rates = excess.by_value(lambda flows: prefix_keys(flows, End.DESTINATION, SUBNET))
        subnets = _subnets_in(prefix)
        even_share = excess.rate / subnets
        loaded = np.count_nonzero(rates >= even_share / 4)
        if subnets > 1 and loaded > subnets / 2:
            return at_target.at(prefix)
    return at_target.without(outstanding, SUBNET)


def _is_one_attack(at_target: TargetTraffic, vector: Vector, target: IpPrefix) -> bool:
    """Whether the traffic to a prefix is one attack that is spread over it.

    One source that sweeps a prefix is a scanner, or a server that is answering many.
    """
    if not is_from_a_crowd(at_target.now.received.of_vector(vector), SEVERAL_SOURCES):
        return False
    return _subnets_in(target) <= _MOST_SUBNETS_WITHOUT_A_RISE or has_risen(at_target, vector)


def _subnets_in(prefix: IpPrefix) -> int:
    return 1 << max(0, SUBNET[prefix.version] - prefix.prefixlen)


def _excess_in(at_target: TargetTraffic, vector: Vector) -> Excess:
    now = at_target.now.received.of_vector(vector)
    return Excess.of(now, at_target.usual.received.of_vector(vector))


def _finding(
    at_target: TargetTraffic, vector: Vector, target: IpPrefix, least_rate: float
) -> Finding:
    excess = _excess_in(at_target, vector)
    match = match_for(at_target, vector, excess, target)
    attack = excess.where(match.mask)
    usual_rate = attack.usual.rate()
    # It ends well below where it began, so that it does not flap, but well above the usual.
    margin = min(max(usual_rate, least_rate / 2), attack.rate / 2)
    return Finding(
        target=target,
        vector=vector,
        match=match,
        limits={Unit.PACKETS: least_rate},
        usual_rate=usual_rate,
        least_ongoing_rate=usual_rate + margin,
        collateral=collateral_of(match, at_target),
        is_spread=target.num_addresses > 1,
    )
