"""What the flow sample knows of a record beside its five fields: its packet type and direction."""

import numpy as np
from numpy.typing import NDArray

from trafficsketch._core import Direction, PacketType
from trafficsketch.inputs.exports import fields
from trafficsketch.inputs.exports.columns import Columns
from trafficsketch.inputs.exports.vendors import Behaviour
from trafficsketch.traffic import protocols
from trafficsketch.traffic.frames import Records

_FIN, _SYN, _RST, _PSH, _ACK = (1 << bit for bit in range(5))
_FLAGS = _FIN | _SYN | _RST | _PSH | _ACK

# A record has the flags of all its packets together, so an ordinary connection has SYN too. It gets
# a type only if its flags are those of that type alone.
_TYPE_BY_FLAGS = np.full(_FLAGS + 1, PacketType.OTHER, np.uint8)
_TYPE_BY_FLAGS[_SYN] = PacketType.SYN
_TYPE_BY_FLAGS[_SYN | _ACK] = PacketType.SYN_ACK
_TYPE_BY_FLAGS[[_RST, _RST | _ACK]] = PacketType.RST

_OPPOSITE = np.array([Direction.UNKNOWN, Direction.OUT, Direction.IN], np.uint8)

# For each behaviour: the field of the record to set, and the prefix lengths of IPv4 and of IPv6.
_PREFIX_LENGTHS = {
    Behaviour.SOURCES_ARE_PREFIXES: (
        "source_host_bits",
        fields.SOURCE_IPV4_PREFIX_LENGTH,
        fields.SOURCE_IPV6_PREFIX_LENGTH,
    ),
    Behaviour.DESTINATIONS_ARE_PREFIXES: (
        "destination_host_bits",
        fields.DESTINATION_IPV4_PREFIX_LENGTH,
        fields.DESTINATION_IPV6_PREFIX_LENGTH,
    ),
}
PREFIX_BEHAVIOURS = frozenset(_PREFIX_LENGTHS)


def set_packet_types(records: Records, columns: Columns, flags_field: int) -> None:
    protocol = records["protocol"].copy()
    flags = columns.numbers(flags_field).astype(np.uint8) & _FLAGS
    # PacketType.OTHER is 0, and a product is quicker than np.where when protocols are mixed.
    types = _TYPE_BY_FLAGS.take(flags) * (protocol == protocols.TCP)
    if columns.has(fields.FRAGMENT_OFFSET):
        types[columns.numbers(fields.FRAGMENT_OFFSET) != 0] = PacketType.FRAGMENT
    if columns.has(*fields.SOURCE_PORTS) and columns.has(*fields.DESTINATION_PORTS):
        # A later fragment has no ports, and routers report it with two zeros.
        types[(protocol == protocols.UDP) & (records["ports"] == 0)] = PacketType.FRAGMENT
    records["packet_type"] = types


def set_directions(records: Records, stated: NDArray[np.uint64]) -> None:
    """`stated` has values of the field flowDirection."""
    records["direction"][stated == fields.INGRESS] = Direction.IN
    records["direction"][stated == fields.EGRESS] = Direction.OUT


def set_host_bits(records: Records, columns: Columns) -> None:
    """Marks the addresses that stand for prefixes. A length of 0 says that there was no route."""
    for behaviour in columns.template.behaviours & PREFIX_BEHAVIOURS:
        name, ipv4_field, ipv6_field = _PREFIX_LENGTHS[behaviour]
        is_ipv6 = records["version"] == 6
        lengths = np.where(is_ipv6, columns.numbers(ipv6_field), columns.numbers(ipv4_field))
        bits = np.where(is_ipv6, 128, 32)
        records[name] = np.where(lengths > 0, bits - np.minimum(lengths, bits), 0)


def turn_round(records: Records, columns: Columns) -> None:
    """For records whose addresses and ports have been swapped."""
    set_packet_types(records, columns, fields.REVERSE + fields.TCP_CONTROL_BITS)
    records["direction"] = _OPPOSITE[records["direction"]]
    source_host_bits = records["source_host_bits"].copy()
    records["source_host_bits"] = records["destination_host_bits"]
    records["destination_host_bits"] = source_host_bits
