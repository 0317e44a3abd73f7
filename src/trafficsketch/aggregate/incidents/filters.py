"""Writes a match as a filter for tcpdump.

In IPv6, libpcap reads neither TCP's flags nor the ports behind a fragment header, so the filter
reads those bytes itself. It takes it that there is no other extension header.
"""

from trafficsketch._core import PacketType
from trafficsketch.aggregate.incidents.match import Match, Ports
from trafficsketch.traffic.addresses import End, IpPrefix, prefix_text
from trafficsketch.traffic.protocols import ICMP, ICMPV6, TCP, UDP

_QUALIFIERS = {End.SOURCE: "src", End.DESTINATION: "dst"}

# These tables are by IP version first.
_PROTOCOLS = {
    4: {ICMP: "icmp", TCP: "tcp", UDP: "udp"},
    6: {ICMPV6: "icmp6", TCP: "tcp", UDP: "udp"},
}
_PACKET_TYPES = {
    (4, PacketType.SYN): "tcp[tcpflags] & (tcp-syn|tcp-ack) == tcp-syn",
    (4, PacketType.SYN_ACK): "tcp[tcpflags] & (tcp-syn|tcp-ack) == (tcp-syn|tcp-ack)",
    (4, PacketType.FRAGMENT): "ip[6:2] & 0x3fff != 0",
    (6, PacketType.SYN): "ip6[6] == 6 and ip6[53] & 0x12 == 0x02",
    (6, PacketType.SYN_ACK): "ip6[6] == 6 and ip6[53] & 0x12 == 0x12",
    (6, PacketType.FRAGMENT): "ip6[6] == 44",
}
_LATER_FRAGMENT = {4: "ip[6:2] & 0x1fff != 0", 6: "(ip6[6] == 44 and ip6[42:2] & 0xfff8 != 0)"}
_PORTS_BEHIND_A_FRAGMENT_HEADER = {End.SOURCE: "ip6[48:2]", End.DESTINATION: "ip6[50:2]"}


def filter_of(match: Match) -> str:
    version = match.destination.version
    terms = [_addresses(End.DESTINATION, match.destination)]
    if match.source:
        terms.append(_addresses(End.SOURCE, match.source))
    if match.protocol is not None:
        by_number = f"{'ip' if version == 4 else 'ip6'} proto {match.protocol}"
        terms.append(_PROTOCOLS[version].get(match.protocol, by_number))
    if match.ports:
        terms.append(_all_ports(match))
    if match.packet_type is not None:
        terms.append(_PACKET_TYPES[version, match.packet_type])
    return " and ".join(terms)


def _addresses(end: End, prefix: IpPrefix) -> str:
    kind = "host" if prefix.num_addresses == 1 else "net"
    return f"{_QUALIFIERS[end]} {kind} {prefix_text(prefix)}"


def _all_ports(match: Match) -> str:
    plain = " and ".join(_ports(end, ports) for end, ports in match.ports.items())
    if not match.with_fragments:
        return plain
    version = match.destination.version
    choices = [f"({plain})" if len(match.ports) > 1 else plain, _LATER_FRAGMENT[version]]
    if version == 6:
        of_first = [_ports_of_first_fragment(end, ports) for end, ports in match.ports.items()]
        choices.append(f"(ip6[6] == 44 and {' and '.join(of_first)})")
    return f"({' or '.join(choices)})"


def _ports(end: End, ports: Ports) -> str:
    kind = "port" if ports.first == ports.last else "portrange"
    return f"{_QUALIFIERS[end]} {kind} {ports.as_json()}"


def _ports_of_first_fragment(end: End, ports: Ports) -> str:
    port = _PORTS_BEHIND_A_FRAGMENT_HEADER[end]
    if ports.first == ports.last:
        return f"{port} == {ports.first}"
    return f"{port} >= {ports.first} and {port} <= {ports.last}"
