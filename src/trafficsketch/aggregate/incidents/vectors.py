"""Sorts flows by the attack vector that they could belong to. Most of them are innocent."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch._core import PacketType
from trafficsketch.aggregate.incidents.incident import Kind
from trafficsketch.aggregate.incidents.match import are_later_fragments
from trafficsketch.aggregate.incidents.reflectors import REFLECTORS
from trafficsketch.sketches._internal import Words
from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.protocols import ICMP, ICMPV6, TCP, UDP
from trafficsketch.traffic.summary.flows import Flows
from trafficsketch.traffic.unit import Unit

PrefixLengths = Mapping[int, int]  # of a prefix, by IP version

HOST: PrefixLengths = {4: 32, 6: 128}
SUBNET: PrefixLengths = {4: 24, 6: 48}
BLOCK: PrefixLengths = {4: 16, 6: 32}

_MOST_FRAGMENTS_OF_AN_ANSWER = 8
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


class Vector(NamedTuple):
    """A vector is one way to attack, such as SYNs or the answers of NTP servers."""

    kind: Kind
    protocol: int | None = None
    packet_type: PacketType | None = None
    source_port: int | None = None


OTHER = Vector(Kind.VOLUME)
SYN = Vector(Kind.SYN_FLOOD, TCP, PacketType.SYN)
SYN_ACK = Vector(Kind.REFLECTION, TCP, PacketType.SYN_ACK)
PLAIN_UDP = Vector(Kind.UDP_FLOOD, UDP)
ANY_ICMP = Vector(Kind.ICMP_FLOOD)  # whose protocol goes by the IP version
FRAGMENTS = Vector(Kind.FRAGMENTS, packet_type=PacketType.FRAGMENT)
UDP_REFLECTIONS = [Vector(Kind.REFLECTION, UDP, source_port=port) for port in REFLECTORS]

VECTORS = (OTHER, SYN, SYN_ACK, PLAIN_UDP, ANY_ICMP, FRAGMENTS, *UDP_REFLECTIONS)
VECTOR_NUMBERS = {vector: number for number, vector in enumerate(VECTORS)}
FIRST_REFLECTION = VECTOR_NUMBERS[UDP_REFLECTIONS[0]]  # all later numbers are reflections too

_BY_UDP_SOURCE_PORT = np.full(1 << 16, VECTOR_NUMBERS[PLAIN_UDP], np.uint8)
_BY_UDP_SOURCE_PORT[list(REFLECTORS)] = [VECTOR_NUMBERS[vector] for vector in UDP_REFLECTIONS]


def vectors_of(flows: Flows) -> NDArray[np.uint8]:
    """Gives each flow's place in VECTORS."""
    protocols = flows.protocol
    types = flows.packet_type
    if_udp = _BY_UDP_SOURCE_PORT[flows.port(End.SOURCE)]
    numbers = np.where(protocols == UDP, if_udp, VECTOR_NUMBERS[OTHER])
    for vector in (SYN, SYN_ACK):
        numbers[(protocols == TCP) & (types == vector.packet_type)] = VECTOR_NUMBERS[vector]
    are_fragments = types == PacketType.FRAGMENT
    numbers[are_fragments & (numbers < FIRST_REFLECTION)] = VECTOR_NUMBERS[FRAGMENTS]
    numbers[(protocols == ICMP) | (protocols == ICMPV6)] = VECTOR_NUMBERS[ANY_ICMP]

    of_udp = np.flatnonzero(are_fragments & (protocols == UDP))
    if len(of_udp):
        numbers[of_udp] = _with_their_first_fragments(flows.at(of_udp), numbers[of_udp])
    return numbers


def _with_their_first_fragments(fragments: Flows, numbers: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Later fragments have no ports, so they go with the first ones that reach the same subnet."""
    _, subnets = np.unique(prefix_keys(fragments, End.DESTINATION, SUBNET), return_inverse=True)
    packets = fragments.count(Unit.PACKETS)
    are_later = are_later_fragments(fragments)
    later = np.bincount(subnets, np.where(are_later, packets, 0))
    most_first = np.zeros(len(later))
    for number in set(numbers[~are_later].tolist()):
        first = np.bincount(subnets, np.where(~are_later & (numbers == number), packets, 0))
        explains = (first > most_first) & (_MOST_FRAGMENTS_OF_AN_ANSWER * first >= later)
        numbers[are_later & explains[subnets]] = number
        most_first = np.maximum(most_first, first)
    return numbers


def prefix_keys(flows: Flows, end: End, lengths: PrefixLengths = HOST) -> Words:
    """Gives one number for each prefix, to group flows by."""
    high, low = flows.address(end) if lengths is HOST else flows.prefix(end, lengths[4], lengths[6])
    keys: Words = (high + flows.version) * _GOLDEN_RATIO + low
    return keys
