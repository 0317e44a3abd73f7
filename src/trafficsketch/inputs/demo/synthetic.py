"""Builds Ethernet frames in bulk from arrays of fields, for the demo and the benchmarks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch._core import FRAME
from trafficsketch.traffic import protocols
from trafficsketch.traffic.frames import Frames

# TCP flags.
SYN = 0x02
ACK = 0x10

_ETHERNET = [("macs", "V12"), ("type", ">u2")]
_IPV4 = [
    ("version", "u1"),
    ("type_of_service", "u1"),
    ("length", ">u2"),
    ("id", ">u2"),
    ("fragment", ">u2"),
    ("hops", "u1"),
    ("protocol", "u1"),
    ("checksum", ">u2"),
    ("source", ">u4"),
    ("destination", ">u4"),
]
_IPV6 = [
    ("version", "u1"),
    ("flow_label", "V3"),
    ("length", ">u2"),
    ("protocol", "u1"),
    ("hops", "u1"),
    ("source_high", ">u8"),
    ("source", ">u8"),
    ("destination_high", ">u8"),
    ("destination", ">u8"),
]
# TCP's header. UDP has its length where the sequence number starts, and then payload.
_TRANSPORT = [
    ("source_port", ">u2"),
    ("destination_port", ">u2"),
    ("sequence", ">u4"),
    ("acknowledgement", ">u4"),
    ("data_offset", "u1"),
    ("flags", "u1"),
    ("rest", "V6"),
]
_HEADERS = {
    4: np.dtype(_ETHERNET + _IPV4 + _TRANSPORT),
    6: np.dtype(_ETHERNET + _IPV6 + _TRANSPORT),
}

_HOPS = 64
# The data offset is in words, and in the upper half of its byte.
_TCP_DATA_OFFSET = (protocols.TCP_HEADER_SIZE // 4) << 4
_DOCUMENTATION_PREFIX = 0x20010DB8 << 32
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it scatters numbers over 64 bits

Column = NDArray[Any] | int  # a value for each packet, or one for all


class Packets(NamedTuple):
    """These are the fields of many TCP or UDP packets.

    Addresses are 32-bit numbers. In IPv6, each stands for one address in 2001:db8::/32.
    """

    time: NDArray[np.int64]
    source: Column
    destination: Column
    protocol: Column
    source_port: Column
    destination_port: Column
    length: Column
    serial: Column  # makes packets of one flow differ


def build_headers(packets: Packets, version: int = 4, tcp_flags: Column = ACK) -> NDArray[np.void]:
    """Gives each packet's Ethernet, IP and transport headers, without checksums."""
    headers = np.zeros(len(packets.time), _HEADERS[version])
    for name in ("source", "destination", "protocol", "source_port", "destination_port"):
        headers[name] = getattr(packets, name)
    frame_length = np.maximum(packets.length, headers.itemsize)
    transport_length = frame_length - (headers.itemsize - protocols.TCP_HEADER_SIZE)
    if version == 4:
        headers["type"] = protocols.ETHERTYPE_IPV4
        headers["version"] = protocols.IPV4_FIRST_BYTE
        headers["length"] = frame_length - protocols.ETHERNET_HEADER_SIZE
    else:
        headers["type"] = protocols.ETHERTYPE_IPV6
        headers["version"] = protocols.IPV6_FIRST_BYTE
        headers["length"] = transport_length
        _widen_addresses(headers)
    headers["hops"] = _HOPS
    is_udp = headers["protocol"] == protocols.UDP
    headers["sequence"] = np.where(is_udp, transport_length << 16, packets.serial)
    headers["acknowledgement"] = packets.serial
    headers["data_offset"] = _TCP_DATA_OFFSET
    headers["flags"] = tcp_flags
    return headers


def _widen_addresses(headers: NDArray[np.void]) -> None:
    """Turns each 32-bit number into an IPv6 address."""
    for end in ("source", "destination"):
        number = headers[end].astype(np.uint64)
        # The upper 24 bits pick the network, and all of them a random-looking host in it.
        headers[f"{end}_high"] = _DOCUMENTATION_PREFIX | (number >> 8 << 8)
        headers[end] = number * _GOLDEN_RATIO


def build_frames(packets: Packets, version: int = 4, tcp_flags: Column = ACK) -> Frames:
    """Gives the packets as if they had been captured up to the end of their headers."""
    headers = build_headers(packets, version, tcp_flags)
    records = np.zeros(len(headers), FRAME)
    records["time"] = packets.time
    records["link_type"] = protocols.LINKTYPE_ETHERNET
    records["offset"] = np.arange(len(headers)) * headers.itemsize
    records["captured"] = headers.itemsize
    records["length"] = np.maximum(packets.length, headers.itemsize)
    return Frames(headers.view(np.uint8), records)
