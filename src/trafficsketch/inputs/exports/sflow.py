"""sFlow version 5. Everything in it is XDR: big-endian, and padded to four bytes.

A datagram holds samples. A flow sample stands for one packet, and holds records that describe it.
Samples and records both start with their format and their size, so unknown ones can be skipped.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.exports.problems import MalformedError
from trafficsketch.traffic import protocols
from trafficsketch.traffic.protocols import IPV4_FIRST_BYTE, IPV6_FIRST_BYTE

# A datagram starts with its version, the type of the agent's address, that address, and an id.
SFLOW_V5 = b"\0\0\0\5"
_ADDRESS_TYPE = slice(4, 8)
_ADDRESS_AT = 8
_ADDRESS_SIZES = {0: 0, 1: 4, 2: 16}  # unknown, IPv4, IPv6
_SUB_AGENT_ID_SIZE = 4
_AFTER_AGENT = struct.Struct(">I4xI")  # sequence, number of samples

_FORMAT_AND_SIZE = struct.Struct(">II")

_FLOW_SAMPLE = 1
_EXPANDED_FLOW_SAMPLE = 3
# Sequence, data source, sampling rate, drops, input, output and number of records. In an expanded
# sample, the source has a word for its type before it, and each interface one for its format.
_SAMPLE_HEADERS = {
    _FLOW_SAMPLE: struct.Struct(">III4xIIII"),
    _EXPANDED_FLOW_SAMPLE: struct.Struct(">IQI4xIQQI"),
}
# From here on, an output says that the packet was discarded, or left by several interfaces.
_FIRST_OTHER_FORMAT = {_FLOW_SAMPLE: (1 << 30,), _EXPANDED_FLOW_SAMPLE: (1 << 32,)}
_INTERNAL = 0x3FFFFFFF  # in place of an interface: the device itself

# The formats of the records that describe the packet itself.
_SAMPLED_HEADER = 1
_SAMPLED_ETHERNET = 2
_SAMPLED_IPV4 = 3
_SAMPLED_IPV6 = 4

_HEADER_RECORD = struct.Struct(">II4xI")  # header protocol, frame length, size of the header
_ETHERNET_RECORD = struct.Struct(">I")  # frame length
# Packet length, protocol, both addresses, source port and destination port.
_IPV4_RECORD = struct.Struct(">I3xB8s2x2s2x2s")
_IPV6_RECORD = struct.Struct(">I3xB32s2x2s2x2s")
# An IP header as far as its addresses, with only its first byte and its protocol.
_IPV4_START = struct.Struct(">B8xB2x")
_IPV6_START = struct.Struct(">B5xBx")

_LINK_TYPES = {  # by sFlow's header protocol
    1: protocols.LINKTYPE_ETHERNET,
    7: protocols.LINKTYPE_PPP,
    11: protocols.LINKTYPE_RAW,  # IPv4
    12: protocols.LINKTYPE_RAW,  # IPv6
    13: protocols.LINKTYPE_MPLS,
    14: protocols.LINKTYPE_PPP_HDLC,  # packet over SONET
    15: protocols.LINKTYPE_IEEE802_11,
}
_UNKNOWN_LINK_TYPE = 0xFFFF  # such a packet counts in the totals only


# There is one of each for every sample, so these are plain tuples, which are faster to make.
Packet = tuple[bytes, int, int]  # its first bytes, their link type, and its whole length
# A plain tuple is quickest to make, so its places are named here instead.
Sample = tuple[int, ...]
SEQUENCE = 0
DATA_SOURCE = 1  # the number of an interface, or else it has high bits set
RATE = 2
DROPS = 3
INPUT = 4
OUTPUT = 5
INTERFACE_LIMIT = 7  # the first number that is no interface. The number of records comes before.


class Datagram(NamedTuple):
    """A datagram's flow samples. Each agent numbers its own datagrams."""

    address: bytes
    agent: bytes  # its address, and its id among the agents there
    sequence: int
    packets: list[Packet]
    samples: list[Sample]  # one for each packet
    without_packet: int  # how many other flow samples it has, which describe no packet


def agent_address(data: bytes) -> bytes:
    """Gives the address that an sFlow datagram states for its agent. Anything else gives b""."""
    if not data.startswith(SFLOW_V5):
        return b""
    size = _ADDRESS_SIZES.get(int.from_bytes(data[_ADDRESS_TYPE]), 0)
    address = data[_ADDRESS_AT : _ADDRESS_AT + size]
    return address if len(address) == size else b""


def read_sflow(data: bytes) -> Datagram:
    """Raises struct.error if the datagram is cut short."""
    address_size = _ADDRESS_SIZES.get(int.from_bytes(data[_ADDRESS_TYPE]))
    if address_size is None:
        raise MalformedError
    agent_end = _ADDRESS_AT + address_size + _SUB_AGENT_ID_SIZE
    sequence, sample_count = _AFTER_AGENT.unpack_from(data, agent_end)
    agent = data[_ADDRESS_AT:agent_end]
    packets = []
    samples = []
    without_packet = 0
    for sample_format, body in _items(data, agent_end + _AFTER_AGENT.size, sample_count):
        if header := _SAMPLE_HEADERS.get(sample_format):
            numbers = header.unpack_from(body)
            record_count = numbers[-1]
            if packet := _packet_from(dict(_items(body, header.size, record_count))):
                packets.append(packet)
                samples.append(numbers + _FIRST_OTHER_FORMAT[sample_format])
            else:
                without_packet += 1
    return Datagram(agent[:address_size], agent, sequence, packets, samples, without_packet)


def interfaces_of(
    numbers: NDArray[np.uint64], first_other_format: NDArray[np.uint64]
) -> NDArray[np.uint64]:
    """Gives the samples' inputs or outputs, with 0 for any that is not one interface."""
    return np.where((numbers < first_other_format) & (numbers != _INTERNAL), numbers, 0)


def _items(data: bytes, at: int, count: int) -> Iterator[tuple[int, bytes]]:
    """Gives the format and the body of each sample or record in a list."""
    for _ in range(count):
        item_format, size = _FORMAT_AND_SIZE.unpack_from(data, at)
        start = at + _FORMAT_AND_SIZE.size
        end = start + size
        if end > len(data):
            raise MalformedError
        yield item_format, data[start:end]
        padding = -size % 4
        at = end + padding


def _packet_from(records: dict[int, bytes]) -> Packet | None:
    """Takes the record that says most, since a sample may describe its packet in several ways.

    A record of IP fields is made into a header again, so that all samples go through one parser.
    """
    if record := records.get(_SAMPLED_HEADER):
        header_protocol, length, size = _HEADER_RECORD.unpack_from(record)
        header = record[_HEADER_RECORD.size : _HEADER_RECORD.size + size]
        if len(header) < size:
            raise MalformedError
        return header, _LINK_TYPES.get(header_protocol, _UNKNOWN_LINK_TYPE), length
    if _SAMPLED_IPV4 in records:
        length, protocol, *addresses_and_ports = _IPV4_RECORD.unpack_from(records[_SAMPLED_IPV4])
        header = _IPV4_START.pack(IPV4_FIRST_BYTE, protocol) + b"".join(addresses_and_ports)
        return header, protocols.LINKTYPE_RAW, length
    if _SAMPLED_IPV6 in records:
        length, protocol, *addresses_and_ports = _IPV6_RECORD.unpack_from(records[_SAMPLED_IPV6])
        header = _IPV6_START.pack(IPV6_FIRST_BYTE, protocol) + b"".join(addresses_and_ports)
        return header, protocols.LINKTYPE_RAW, length
    if _SAMPLED_ETHERNET in records:
        [length] = _ETHERNET_RECORD.unpack_from(records[_SAMPLED_ETHERNET])
        return b"", _UNKNOWN_LINK_TYPE, length
    return None
