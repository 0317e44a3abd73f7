"""Finds the match: the fewest conditions that hold the attack and spare the target's usual traffic.

It starts from what defines the vector. "All SYNs" or "all UDP" would shut the target off even if
its usual traffic has not been seen, so such a start gets one telling condition at once, if the
attack has any. Further ones are added only while they spare usual traffic, the most sparing first.
"""

from dataclasses import replace
from ipaddress import ip_network

from trafficsketch._core import PacketType
from trafficsketch.aggregate.incidents.excess import NEARLY_ALL, Excess
from trafficsketch.aggregate.incidents.incident import Kind
from trafficsketch.aggregate.incidents.match import Match, Ports, are_later_fragments
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.target_traffic import TargetTraffic
from trafficsketch.aggregate.incidents.vectors import ANY_ICMP, FRAGMENTS, OTHER, SUBNET, Vector
from trafficsketch.traffic.addresses import End, IpPrefix
from trafficsketch.traffic.protocols import ICMP, ICMPV6, TCP, UDP

_EVERYWHERE = {4: ip_network("0.0.0.0/0"), 6: ip_network("::/0")}
_UNPRIVILEGED = Ports(1024, 65535)

_LITTLE = 0.002  # of the target's usual traffic
_WORTH_A_CONDITION = 0.1  # of the usual traffic that still matches
# While the usual traffic is unknown, a port with this share is the attack's, and the rest is usual.
_MOST = 0.8


def match_for(
    at_target: TargetTraffic,
    vector: Vector,
    excess: Excess,
    destination: IpPrefix,
    left_out: Observation | None = None,
) -> Match:
    """Gives the match for the `excess` of one vector. `at_target` has all the target's traffic.

    What a rule's conditions have `left_out` is spared like the usual traffic.
    """
    match = _defined_by(vector, excess, destination)
    if not excess.now.is_detailed:
        return match
    if vector == OTHER:
        # Where the excess is the whole traffic, the target's usual traffic is among it.
        share = NEARLY_ALL if len(excess.usual) else _MOST
        if with_protocol := _holding(excess, _by_protocol(match, excess), share):
            match = with_protocol[0]
        excess = excess.where(match.mask)

    if not at_target.knows_usual:
        by_port = _by_port(match, excess, End.DESTINATION)
        if not _holding(excess, by_port) and (holding_most := _holding(excess, by_port, _MOST)):
            return _sparing(left_out, holding_most[0], excess.where(holding_most[0].mask))
    is_broad = vector.kind is not Kind.REFLECTION
    if is_broad:
        match = next(filter(_is_telling, _narrower(match, excess)), match)

    match = _sparing(at_target.usual.received, match, excess)
    return _sparing(left_out, match, excess)


def collateral_of(match: Match, at_target: TargetTraffic) -> float | None:
    """Gives the match's share of the target's usual packets, if those are known."""
    usual = at_target.usual.received
    return usual.matching(match).rate() / usual.rate() if len(usual) else None


def _sparing(usual: Observation | None, match: Match, excess: Excess) -> Match:
    """Adds conditions to the match, for as long as each spares enough of the `usual` traffic."""
    while usual and (harm := usual.matching(match).rate()) > _LITTLE * usual.rate():
        harms = {each: usual.matching(each).rate() for each in _narrower(match, excess)}
        best = min(harms, key=harms.__getitem__, default=None)
        if best is None or harms[best] > (1 - _WORTH_A_CONDITION) * harm:
            break
        match = best
    return match


def _defined_by(vector: Vector, excess: Excess, destination: IpPrefix) -> Match:
    if vector == ANY_ICMP:
        return Match(destination, protocol=ICMP if destination.version == 4 else ICMPV6)
    if vector.source_port is None:
        return Match(destination, protocol=vector.protocol, packet_type=vector.packet_type)
    fragments = excess.where(lambda flows: flows.packet_type == PacketType.FRAGMENT)
    return Match(
        destination,
        protocol=vector.protocol,
        source_port=Ports(vector.source_port, vector.source_port),
        with_fragments=fragments.rate > (1 - NEARLY_ALL) / 2 * excess.rate,
    )


def _narrower(match: Match, excess: Excess) -> list[Match]:
    """Gives the matches with one more condition that still hold the attack, the plainest first."""
    choices = []
    if match.source is None:
        source = excess.smallest_prefix(End.SOURCE, _EVERYWHERE[match.destination.version])
        if source.prefixlen > 0:
            choices.append(replace(match, source=source))
    choices += _by_protocol(match, excess)
    for end in (End.DESTINATION, End.SOURCE):
        choices += _by_port(match, excess, end)
    for end in (End.DESTINATION, End.SOURCE):
        choices += _with_ports(match, end, _UNPRIVILEGED)
    return _holding(excess, choices)


def _holding(excess: Excess, matches: list[Match], share: float = NEARLY_ALL) -> list[Match]:
    return [match for match in matches if excess.is_held_by(match.mask, share)]


def _is_telling(match: Match) -> bool:
    """Whether the match names one port, or sources in one subnet."""
    is_one_subnet = match.source and match.source.prefixlen >= SUBNET[match.source.version]
    return bool(is_one_subnet) or any(ports.first == ports.last for ports in match.ports.values())


def _by_protocol(match: Match, excess: Excess) -> list[Match]:
    if match.protocol is not None:
        return []
    return [replace(match, protocol=excess.heaviest(lambda flows: flows.protocol))]


def _by_port(match: Match, excess: Excess, end: End) -> list[Match]:
    with_ports = excess.where(lambda flows: ~are_later_fragments(flows))
    if not len(with_ports.now):
        return []
    port = with_ports.heaviest(lambda flows: flows.port(end))
    return _with_ports(match, end, Ports(port, port))


def _with_ports(match: Match, end: End, ports: Ports) -> list[Match]:
    has_ports = match.protocol in (TCP, UDP) and match.packet_type != FRAGMENTS.packet_type
    if not has_ports or end in match.ports:
        return []
    if end is End.SOURCE:
        return [replace(match, source_port=ports)]
    return [replace(match, destination_port=ports)]
