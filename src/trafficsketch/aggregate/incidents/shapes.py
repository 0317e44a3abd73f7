"""Tells an attack from a busy host's ordinary traffic, by its shape.

A point may see only the traffic towards a target, so a lack of answers proves nothing by itself.
But if answers are there, they do show that the traffic is wanted. Where shape alone cannot tell,
the traffic must also have risen steeply over the target's own earlier level.
"""

from collections.abc import Callable

import numpy as np

from trafficsketch.aggregate.incidents.match import TCP, UDP, are_later_fragments
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.reflectors import REFLECTORS
from trafficsketch.aggregate.incidents.scene import Scene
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
from trafficsketch.traffic.summary.flows import Floats
from trafficsketch.traffic.unit import Unit

SEVERAL_SOURCES = 8
_MANY_SOURCES = 20
_STEEP = 4  # times the usual rate
# A real connection sends at least three more packets after its SYN, or its SYN-ACK.
_OPENINGS_FOR_EACH_OTHER_PACKET = 0.5
_ANSWERED = 0.25  # of the packets, if they are wanted
_ACKNOWLEDGED = 0.05  # a QUIC client may answer only one packet in ten
_ASKED_FOR = 0.5
_QUIC = 443
_A_RESOLVERS_RATE = 50
_SERVICE_SHARE = 0.1  # of a target's usual UDP, at a port that it serves
_MOST_FRAGMENTS = 64  # of one datagram
_PORT_COUNT = 1 << 16


def is_attack(scene: Scene, vector: Vector, least_rate: float) -> bool:
    """Whether the scene's targets get an attack of this vector, of so many packets a second."""
    if vector == OTHER or scene.now.received.of_vector(vector).least_rate() < least_rate:
        return False
    return _TESTS.get(vector, _is_reflection)(scene, vector, least_rate)


def has_risen(scene: Scene, vector: Vector) -> bool:
    now = scene.now.received.of_vector(vector)
    return scene.knows_usual and _is_steep(now, scene.usual.received.of_vector(vector))


def is_from_a_crowd(traffic: Observation, sources: int) -> bool:
    """Whether half of it comes from that many sources or more, none of which stands out."""
    crowd = traffic.without(End.SOURCE, traffic.outside_the_crowd(End.SOURCE, sources))
    return len(crowd) > 0 and crowd.rate() >= traffic.rate() / 2


def rates_by_port(traffic: Observation, end: End, unit: Unit = Unit.PACKETS) -> Floats:
    ports = traffic.flows.port(end).astype(np.intp)
    return np.bincount(ports, traffic.rates(unit), _PORT_COUNT).astype(float, copy=False)


def _is_steep(now: Observation, usual: Observation) -> bool:
    return now.rate() >= _STEEP * usual.most_rate() and now.least_rate() >= usual.rate()


def _established(traffic: Observation) -> Observation:
    others = traffic.of_vector(OTHER)
    return others.where(others.flows.protocol == TCP)


def _are_mostly_openings(openings: Observation, established: Observation) -> bool:
    return openings.least_rate() >= _OPENINGS_FOR_EACH_OTHER_PACKET * established.most_rate()


def _is_syn_flood(scene: Scene, _: Vector, least_rate: float) -> bool:
    """SYNs that lead to no connection: at the target, at one of its ports, or among new ones."""
    syns = scene.now.received.of_vector(SYN)
    established = _established(scene.now.received)
    if _are_mostly_openings(syns, established):
        return True

    port = rates_by_port(syns, End.DESTINATION).argmax()
    syns_at_port = syns.where(syns.flows.port(End.DESTINATION) == port)
    established_at_port = established.where(established.flows.port(End.DESTINATION) == port)
    is_heavy = syns_at_port.least_rate() >= least_rate
    if is_heavy and _are_mostly_openings(syns_at_port, established_at_port):
        return True

    usual_syns = scene.usual.received.of_vector(SYN).most_rate()
    more_syns = syns.least_rate() - usual_syns
    more_established = established.rate() - _established(scene.usual.received).rate()
    lead_nowhere = more_syns >= _OPENINGS_FOR_EACH_OTHER_PACKET * more_established
    return scene.knows_usual and lead_nowhere and more_syns >= max(least_rate, usual_syns)


def _is_syn_ack_reflection(scene: Scene, _: Vector, _least_rate: float) -> bool:
    syn_acks = scene.now.received.of_vector(SYN_ACK)
    return (
        _are_mostly_openings(syn_acks, _established(scene.now.received))
        and scene.now.sent.of_vector(SYN).rate() < _ASKED_FOR * syn_acks.rate()
        and is_from_a_crowd(syn_acks, SEVERAL_SOURCES)
    )


def _is_reflection(scene: Scene, vector: Vector, _least_rate: float) -> bool:
    """Answers from many servers, which the target has not asked for."""
    port = vector.source_port or 0
    packets = scene.now.received.of_vector(vector)
    answers = packets.where(~are_later_fragments(packets.flows))
    sent = scene.now.sent
    questions = sent.where(
        (sent.flows.protocol == UDP) & (sent.flows.port(End.DESTINATION) == port)
    )
    if questions.rate() >= _ASKED_FOR * answers.rate():
        return False
    if packets.rate(Unit.BYTES) / answers.rate() > REFLECTORS[port].ordinary_size:
        return is_from_a_crowd(answers, SEVERAL_SOURCES)
    usual = scene.usual.received.of_vector(vector)
    # Where its questions cannot be seen, such a host has most likely just emptied its cache.
    is_resolver = usual.rate() >= _A_RESOLVERS_RATE and is_from_a_crowd(usual, _MANY_SOURCES)
    if is_resolver and not len(sent):
        return False
    return has_risen(scene, vector) and is_from_a_crowd(answers, _MANY_SOURCES)


def _is_udp_flood(scene: Scene, _: Vector, least_rate: float) -> bool:
    """A steep rise from many sources, beside the target's services or at them, and unanswered."""
    if not scene.knows_usual:
        return False
    now = scene.now.received.of_vector(PLAIN_UDP)
    usual = scene.usual.received.of_vector(PLAIN_UDP)
    if now.rate() - usual.rate() < least_rate / 2:
        return False
    streams = now.outside_the_crowd(End.SOURCE, _MANY_SOURCES)  # such as a call or a download
    now = now.without(End.SOURCE, streams)
    usual = usual.without(End.SOURCE, streams)

    # A service is told by the target's port, and what the target is a client of by the other one.
    calm_ports = {end: _calm_ports(now, usual, end) for end in End}
    if not len(scene.now.sent):
        calm_ports[End.SOURCE].append(_QUIC)  # its acknowledgements cannot be seen

    def beside_calm_ports(traffic: Observation, is_sent: bool = False) -> Observation:
        keep = traffic.flows.protocol == UDP
        for end, other_end in zip(End, reversed(End), strict=True):
            keep &= ~np.isin(traffic.flows.port(other_end if is_sent else end), calm_ports[end])
        return traffic.where(keep)

    now = beside_calm_ports(now)
    usual = beside_calm_ports(usual)
    if now.least_rate() < least_rate or not _is_steep(now, usual):
        return False
    answers = beside_calm_ports(scene.now.sent.without(End.DESTINATION, streams), is_sent=True)
    usual_answers = beside_calm_ports(scene.usual.sent, is_sent=True)
    return answers.rate() - usual_answers.rate() < _ACKNOWLEDGED * (now.rate() - usual.rate())


def _calm_ports(now: Observation, usual: Observation, end: End) -> list[int]:
    """Gives the ports that have much of the usual traffic, and have not risen steeply."""
    usual_rates = rates_by_port(usual, end)
    busy = np.flatnonzero(usual_rates > _SERVICE_SHARE * usual.rate())
    rates = rates_by_port(now, end)
    return [port for port in busy.tolist() if rates[port] < _STEEP * usual_rates[port]]


def _is_icmp_flood(scene: Scene, vector: Vector, _least_rate: float) -> bool:
    """A host that pings a large network gets as much, but always, and sends as much too."""
    if scene.knows_usual:
        return has_risen(scene, vector)
    received = scene.now.received.of_vector(vector)
    return scene.now.sent.of_vector(vector).rate() < _ANSWERED * received.rate()


def _is_fragment_flood(scene: Scene, vector: Vector, _least_rate: float) -> bool:
    """Fragments that make no whole datagrams, or come from many. A tunnel's do neither."""
    if scene.knows_usual and not has_risen(scene, vector):
        return False
    fragments = scene.now.received.of_vector(vector)
    with_ports = fragments.where(np.isin(fragments.flows.protocol, (TCP, UDP)))
    are_later = are_later_fragments(with_ports.flows)
    first = with_ports.where(~are_later).rate()
    later = with_ports.where(are_later).rate()
    are_whole = first / 2 <= later <= _MOST_FRAGMENTS * first
    if not are_whole and with_ports.rate() >= fragments.rate() / 2:
        return True
    sent = scene.now.sent
    answers = sent.where(np.isin(sent.flows.protocol, fragments.flows.protocol))
    is_wanted = not scene.knows_usual and answers.rate() >= _ANSWERED * fragments.rate()
    return not is_wanted and is_from_a_crowd(fragments, _MANY_SOURCES)


_TESTS: dict[Vector, Callable[[Scene, Vector, float], bool]] = {
    SYN: _is_syn_flood,
    SYN_ACK: _is_syn_ack_reflection,
    PLAIN_UDP: _is_udp_flood,
    ANY_ICMP: _is_icmp_flood,
    FRAGMENTS: _is_fragment_flood,
}
