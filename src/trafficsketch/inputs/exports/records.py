"""From an exporter's fields to the core's records, before they are scaled.

A record holds an address as two 64-bit halves, of which IPv4 uses the low one. It holds both ports
in one number, with the source port in the upper 16 bits.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trafficsketch._core import FRAME, RECORD
from trafficsketch.inputs.exports import details, fields
from trafficsketch.inputs.exports.columns import Columns
from trafficsketch.inputs.exports.templates import PacketSection, Place
from trafficsketch.traffic import protocols
from trafficsketch.traffic.frames import Frames, Records

_HIGH = 0
_LOW = 1
_IPV4_FIELDS = {
    "source": fields.SOURCE_IPV4_ADDRESS,
    "destination": fields.DESTINATION_IPV4_ADDRESS,
}
_IPV6_FIELDS = {
    "source": fields.SOURCE_IPV6_ADDRESS,
    "destination": fields.DESTINATION_IPV6_ADDRESS,
}

_PORT_MASK = np.uint64(0xFFFF)
_HAS_PORTS = np.isin(  # by protocol
    np.arange(256),
    [protocols.TCP, protocols.UDP, protocols.DCCP, protocols.SCTP, protocols.UDP_LITE],
)


def from_headers(headers: list[bytes], link_types: ArrayLike, lengths: ArrayLike) -> Records:
    """Makes a record of one packet from each header, with the parser of captured frames."""
    sizes = np.array([len(header) for header in headers], np.int64)
    frames = np.zeros(len(headers), FRAME)
    frames["offset"] = np.cumsum(sizes) - sizes
    frames["captured"] = sizes
    frames["link_type"] = link_types
    frames["length"] = lengths
    return Frames(b"".join(headers), frames).parsed()


def from_columns(columns: Columns) -> Records:
    """Gives a record for each row. Its bytes are the size of one packet, where that is known."""
    has_counts = columns.has(*fields.PACKETS, *fields.BYTES)
    section = columns.template.section
    if section and not (has_counts and columns.has(*fields.ADDRESSES)):
        records = _from_sections(columns, section)
    else:
        records = _from_keys(columns)
        details.set_packet_types(records, columns, fields.TCP_CONTROL_BITS)
        details.set_host_bits(records, columns)
        if not has_counts:
            records["bytes"] = columns.numbers(*fields.FRAME_SIZE)
    if columns.has(fields.FLOW_DIRECTION):
        details.set_directions(records, columns.numbers(fields.FLOW_DIRECTION))
    return records


def opposite_of(records: Records, columns: Columns) -> Records:
    """Gives the flows that go the other way."""
    opposite = records.copy()
    opposite["source"] = records["destination"]
    opposite["destination"] = records["source"]
    opposite["ports"] = records["ports"] >> 16 | records["ports"] << 16
    details.turn_round(opposite, columns)
    return opposite


def with_inside_destinations(records: Records, columns: Columns) -> Records:
    """Gives the flows with their destinations after NAT. A field that is 0 says there was none.

    A flow has one IP version, so a translation into the other is not followed.
    """
    inside = records.copy()
    translated = np.zeros((columns.count, 2), np.uint64)
    if place := columns.template.places.get(fields.POST_NAT_DESTINATION_IPV6_ADDRESS):
        _copy_ipv6_address(translated, columns, place)
        translated[records["version"] != 6] = 0
    ipv4 = columns.numbers(fields.POST_NAT_DESTINATION_IPV4_ADDRESS)
    np.copyto(translated[:, _LOW], ipv4, where=records["version"] == 4)
    is_translated = (translated[:, _HIGH] | translated[:, _LOW]) != 0
    np.copyto(inside["destination"], translated, where=is_translated[:, np.newaxis])

    port = columns.numbers(fields.POST_NAPT_DESTINATION_TRANSPORT_PORT) & _PORT_MASK
    has_port = is_translated & (port != 0) & (records["ports"] != 0)
    inside["ports"] = np.where(has_port, records["ports"] & ~_PORT_MASK | port, records["ports"])
    return inside


def _from_sections(columns: Columns, section: PacketSection) -> Records:
    """Makes a record of one packet from the first bytes of each sampled packet."""
    headers = columns.sections(section)
    records = from_headers(headers, section.link_type, lengths=0)
    # Without a stated size, the IP header's is nearer the truth than that of the section.
    by_ip_header = records["ip_length"]
    if section.link_type == protocols.LINKTYPE_ETHERNET:
        by_ip_header = by_ip_header + protocols.ETHERNET_HEADER_SIZE
    guessed = np.where(records["ip_length"], by_ip_header, [len(header) for header in headers])
    stated = columns.numbers(*fields.FRAME_SIZE)
    records["bytes"] = np.where(stated, stated, guessed.astype(np.uint64))
    return records


def _from_keys(columns: Columns) -> Records:
    """Makes records without counts from the fields for addresses, protocol and ports."""
    records = np.zeros(columns.count, RECORD)
    if columns.has(*_IPV6_FIELDS.values()):
        _set_ipv6_addresses(records, columns)
    if columns.has(*_IPV4_FIELDS.values()):
        _set_ipv4_addresses(records, columns)
    if columns.first_of(*fields.ADDRESSES) == fields.STA_IPV4_ADDRESS:  # the last resort
        _set_station_address(records, columns)
    protocol = columns.numbers(fields.PROTOCOL_IDENTIFIER).astype(np.uint8)
    records["protocol"] = protocol
    source_ports = _ports(columns, *fields.SOURCE_PORTS)
    destination_ports = _ports(columns, *fields.DESTINATION_PORTS)
    ports = source_ports << 16 | destination_ports
    if columns.has(fields.PROTOCOL_IDENTIFIER):
        ports *= _HAS_PORTS.take(protocol)  # exporters put ICMP's type and code there
    records["ports"] = ports
    return records


def _set_ipv6_addresses(records: Records, columns: Columns) -> None:
    records["version"] = 6
    for end, field in _IPV6_FIELDS.items():
        if place := columns.template.places.get(field):
            _copy_ipv6_address(records[end], columns, place)


def _copy_ipv6_address(addresses: NDArray[np.uint64], columns: Columns, place: Place) -> None:
    addresses[:, _HIGH] = columns.at(place.offset, ">u8")
    addresses[:, _LOW] = columns.at(place.offset + 8, ">u8")


def _set_station_address(records: Records, columns: Columns) -> None:
    """A wireless station sends what enters the controller, and receives what leaves it."""
    station = columns.numbers(fields.STA_IPV4_ADDRESS)
    is_egress = columns.numbers(fields.FLOW_DIRECTION) == fields.EGRESS
    records["version"] = 4
    records["source"][:, _LOW] = np.where(is_egress, 0, station)
    records["destination"][:, _LOW] = np.where(is_egress, station, 0)


def _set_ipv4_addresses(records: Records, columns: Columns) -> None:
    """Leaves alone the records that are IPv6, since a template may have room for both versions.

    A record is IPv6 if it says so. If it states no version, it is if an IPv6 address is not zero.
    """
    if not columns.has(*_IPV6_FIELDS.values()):
        records["version"] = 4
        for end, field in _IPV4_FIELDS.items():
            records[end][:, _LOW] = columns.numbers(field)
        return
    stated = columns.numbers(fields.IP_VERSION)
    has_ipv6_address = (records["source"] | records["destination"]).any(axis=1)
    seems_ipv6 = np.where(np.isin(stated, (4, 6)), stated == 6, has_ipv6_address)
    is_ipv4 = ~(seems_ipv6 & (records["version"] == 6))
    np.copyto(records["version"], 4, where=is_ipv4)
    for end, field in _IPV4_FIELDS.items():
        np.copyto(records[end][:, _HIGH], 0, where=is_ipv4)
        np.copyto(records[end][:, _LOW], columns.numbers(field), where=is_ipv4)


def _ports(columns: Columns, transport: int, udp: int, tcp: int) -> NDArray[np.uint64]:
    """Reads the field for any transport, or else whichever of UDP's and TCP's is filled."""
    if columns.has(transport):
        return columns.numbers(transport) & _PORT_MASK
    return (columns.numbers(udp) | columns.numbers(tcp)) & _PORT_MASK
