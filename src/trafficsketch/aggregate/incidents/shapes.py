"""Tells an attack from a busy host's ordinary traffic, by its shape.

A point may see only the traffic towards a target, so a lack of answers proves nothing by itself.
But if answers are there, they do show that the traffic is wanted. Where shape alone cannot tell,
the traffic must also have risen steeply over the target's own earlier level.
"""

from collections.abc import Callable

import numpy as np

from trafficsketch.aggregate.incidents.match import are_later_fragments
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.reflectors import REFLECTORS
from trafficsketch.aggregate.incidents.target_traffic import TargetTraffic
from trafficsketch.aggregate.incidents.vectors import (
    ANY_ICMP,
    FRAGMENTS,
    OTHER,
    PLAIN_UDP,
    SYN,
    SYN_ACK,
    Vector,
)
from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.protocols import TCP, UDP
from trafficsketch.traffic.summary.flows import Floats
from trafficsketch.traffic.unit import Unit

SEVERAL_SOURCES = 8
_MANY_SOURCES = 20
_STEEP = 4  # times the usual rate
# A real connection sends at least three more packets after its SYN, or its SYN-ACK.
_OPENINGS_FOR_EACH_OTHER_PACKET = 0.5
_ANSWERED = 0.25  # of the packets, if they are wanted
_ACKNOWLEDGED = 0.05  # a QUIC client may answer only one packet in ten
_ASKED_FOR = 0.5  # requests for each answer, if the answers are wanted
_QUIC_PORT = 443
_LEAST_RESOLVER_RATE = 50
_SERVICE_SHARE = 0.1  # of a target's usual UDP, at a port that it serves
_MOST_FRAGMENTS = 64  # of one datagram
_PORT_COUNT = 1 << 16


def is_attack(at_target: TargetTraffic, vector: Vector, least_rate: float) -> bool:
    """Whether the targets get an attack of this vector, of so many packets a second."""
    if vector == OTHER or at_target.now.received.of_vector(vector).least_rate() < least_rate:
        return False
    return _TESTS.get(vector, _is_reflection)(at_target, vector, least_rate)


def has_risen(at_target: TargetTraffic, vector: Vector) -> bool:
    now = at_target.now.received.of_vector(vector)
    return at_target.knows_usual and _is_steep(now, at_target.usual.received.of_vector(vector))


def is_from_a_crowd(traffic: Observation, sources: int) -> bool:
    """Whether half of it comes from that many sources or more, none of which stands out."""
    crowd = traffic.without(End.SOURCE, traffic.outside_the_crowd(End.SOURCE, sources))
    return len(crowd) > 0 and crowd.rate() >= traffic.rate() / 2


def _rates_by_port(traffic: Observation, end: End) -> Floats:
    ports = traffic.flows.port(end).astype(np.intp)
    return np.bincount(ports, traffic.rates(), _PORT_COUNT).astype(float, copy=False)


def _is_steep(now: Observation, usual: Observation) -> bool:
    return now.rate() >= _STEEP * usual.most_rate() and now.least_rate() >= usual.rate()


def _established(traffic: Observation) -> Observation:
    others = traffic.of_vector(OTHER)
    return others.where(others.flows.protocol == TCP)


def _are_mostly_openings(openings: Observation, established: Observation) -> bool:
    return openings.least_rate() >= _OPENINGS_FOR_EACH_OTHER_PACKET * established.most_rate()


def _is_syn_flood(at_target: TargetTraffic, _: Vector, least_rate: float) -> bool:
    """Looks for SYNs that lead to no connection: in all, at one port, or among the new ones."""
    syns = at_target.now.received.of_vector(SYN)
    established = _established(at_target.now.received)
    if _are_mostly_openings(syns, established):
        return True

    port = _rates_by_port(syns, End.DESTINATION).argmax()
    syns_at_port = syns.where(syns.flows.port(End.DESTINATION) == port)
    established_at_port = established.where(established.flows.port(End.DESTINATION) == port)
    is_heavy = syns_at_port.least_rate() >= least_rate
    if is_heavy and _are_mostly_openings(syns_at_port, established_at_port):
        return True

    usual_syns = at_target.usual.received.of_vector(SYN).most_rate()
    more_syns = syns.least_rate() - usual_syns
    more_established = established.rate() - _established(at_target.usual.received).rate()
    lead_nowhere = more_syns >= _OPENINGS_FOR_EACH_OTHER_PACKET * more_established
    return at_target.knows_usual and lead_nowhere and more_syns >= max(least_rate, usual_syns)


def _is_syn_ack_reflection(at_target: TargetTraffic, _: Vector, _least_rate: float) -> bool:
    syn_acks = at_target.now.received.of_vector(SYN_ACK)
    return (
        _are_mostly_openings(syn_acks, _established(at_target.now.received))
        and at_target.now.sent.of_vector(SYN).rate() < _ASKED_FOR * syn_acks.rate()
        and is_from_a_crowd(syn_acks, SEVERAL_SOURCES)
    )


def _is_reflection(at_target: TargetTraffic, vector: Vector, _least_rate: float) -> bool:
    """Looks for answers from many servers, which the target has not asked for."""
    port = vector.source_port or 0
    packets = at_target.now.received.of_vector(vector)
    answers = packets.where(~are_later_fragments(packets.flows))
    sent = at_target.now.sent
    is_request = (sent.flows.protocol == UDP) & (sent.flows.port(End.DESTINATION) == port)
    requests = sent.where(is_request)
    if requests.rate() >= _ASKED_FOR * answers.rate():
        return False
    if packets.rate(Unit.BYTES) / answers.rate() > REFLECTORS[port].ordinary_size:
        return is_from_a_crowd(answers, SEVERAL_SOURCES)
    usual = at_target.usual.received.of_vector(vector)
    # Where its requests cannot be seen, such a host has most likely just emptied its cache.
    is_resolver = usual.rate() >= _LEAST_RESOLVER_RATE and is_from_a_crowd(usual, _MANY_SOURCES)
    if is_resolver and not len(sent):
        return False
    return has_risen(at_target, vector) and is_from_a_crowd(answers, _MANY_SOURCES)


def _is_udp_flood(at_target: TargetTraffic, _: Vector, least_rate: float) -> bool:
    """Looks for a steep rise from many sources, unanswered, at any of the target's ports."""
    if not at_target.knows_usual:
        return False
    now = at_target.now.received.of_vector(PLAIN_UDP)
    usual = at_target.usual.received.of_vector(PLAIN_UDP)
    if now.rate() - usual.rate() < least_rate / 2:
        return False
    streams = now.outside_the_crowd(End.SOURCE, _MANY_SOURCES)  # such as a call or a download
    now = now.without(End.SOURCE, streams)
    usual = usual.without(End.SOURCE, streams)

    # A service is told by the target's port, and what the target is a client of by the other one.
    calm_ports = {end: _calm_ports(now, usual, end) for end in End}
    if not len(at_target.now.sent):
        calm_ports[End.SOURCE].append(_QUIC_PORT)  # its acknowledgements cannot be seen

    def beside_calm_ports(traffic: Observation, is_sent: bool = False) -> Observation:
        keep = traffic.flows.protocol == UDP
        for end, other_end in zip(End, reversed(End), strict=True):
            keep &= ~np.isin(traffic.flows.port(other_end if is_sent else end), calm_ports[end])
        return traffic.where(keep)

    now = beside_calm_ports(now)
    usual = beside_calm_ports(usual)
    if now.least_rate() < least_rate or not _is_steep(now, usual):
        return False
    answers = beside_calm_ports(at_target.now.sent.without(End.DESTINATION, streams), is_sent=True)
    usual_answers = beside_calm_ports(at_target.usual.sent, is_sent=True)
    return answers.rate() - usual_answers.rate() < _ACKNOWLEDGED * (now.rate() - usual.rate())


def _calm_ports(now: Observation, usual: Observation, end: End) -> list[int]:
    """Gives the ports that have much of the usual traffic, and have not risen steeply."""
    usual_rates = _rates_by_port(usual, end)
    busy = np.flatnonzero(usual_rates > _SERVICE_SHARE * usual.rate())
    rates = _rates_by_port(now, end)
    return [port for port in busy.tolist() if rates[port] < _STEEP * usual_rates[port]]


def _is_icmp_flood(at_target: TargetTraffic, vector: Vector, _least_rate: float) -> bool:
    """A host that pings a large network gets as much, but always, and sends as much too."""
    if at_target.knows_usual:
        return has_risen(at_target, vector)
    received = at_target.now.received.of_vector(vector)
    return at_target.now.sent.of_vector(vector).rate() < _ANSWERED * received.rate()


def _is_fragment_flood(at_target: TargetTraffic, vector: Vector, _least_rate: float) -> bool:
    """Looks for fragments that make no whole datagrams, or come from many, unlike a tunnel's."""
    if at_target.knows_usual and not has_risen(at_target, vector):
        return False
    fragments = at_target.now.received.of_vector(vector)
    with_ports = fragments.where(np.isin(fragments.flows.protocol, (TCP, UDP)))
    are_later = are_later_fragments(with_ports.flows)
    first = with_ports.where(~are_later).rate()
    later = with_ports.where(are_later).rate()
    are_whole = first / 2 <= later <= _MOST_FRAGMENTS * first
    if not are_whole and with_ports.rate() >= fragments.rate() / 2:
        return True
    sent = at_target.now.sent
    answers = sent.where(np.isin(sent.flows.protocol, fragments.flows.protocol))
    is_wanted = not at_target.knows_usual and answers.rate() >= _ANSWERED * fragments.rate()
    return not is_wanted and is_from_a_crowd(fragments, _MANY_SOURCES)


_TESTS: dict[Vector, Callable[[TargetTraffic, Vector, float], bool]] = {
    SYN: _is_syn_flood,
    SYN_ACK: _is_syn_ack_reflection,
    PLAIN_UDP: _is_udp_flood,
    ANY_ICMP: _is_icmp_flood,
    FRAGMENTS: _is_fragment_flood,
}
