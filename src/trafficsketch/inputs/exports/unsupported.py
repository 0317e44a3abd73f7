"""Recognises the forms of IPFIX that are not read, so that an error can name them."""

import struct

from trafficsketch.inputs.exports.templates import FIRST_TEMPLATE_ID, IPFIX
from trafficsketch.traffic.frames import Records
from trafficsketch.traffic.protocols import TCP, TCP_DATA_OFFSET_AT, TCP_HEADER_SIZE

ONLY_UDP = "Only UDP datagrams are read: have the exporter send over UDP, and capture those."

_START = struct.Struct(">HH12xHH")  # a message's version and length, and its first set's
START_SIZE = _START.size
_MESSAGE_HEADER_SIZE = 16
_SET_HEADER_SIZE = 4
_TEMPLATE_SET_IDS = (2, 3)

_MOST_SEGMENTS = 10_000  # that are looked at


class TcpWatch:
    """Looks for IPFIX in the first TCP segments of a capture."""

    def __init__(self) -> None:
        self.has_seen_ipfix = False
        self._segments_left = _MOST_SEGMENTS

    def look_at(self, buffer: memoryview, packets: Records) -> None:
        if self.has_seen_ipfix or not self._segments_left:
            return
        has_room = packets["transport_size"] >= TCP_HEADER_SIZE + START_SIZE
        segments = packets[(packets["protocol"] == TCP) & has_room][: self._segments_left]
        self._segments_left -= len(segments)
        for at, size in segments[["transport_offset", "transport_size"]].tolist():
            header_size = 4 * (buffer[at + TCP_DATA_OFFSET_AT] >> 4)
            self.has_seen_ipfix |= starts_message(buffer[at + header_size : at + size])


def starts_message(data: bytes | memoryview) -> bool:
    """Whether the first START_SIZE bytes are those of an IPFIX message."""
    if len(data) < START_SIZE:
        return False
    version, length, set_id, set_size = _START.unpack_from(data)
    is_set = set_id in _TEMPLATE_SET_IDS or set_id >= FIRST_TEMPLATE_ID
    fits = _SET_HEADER_SIZE < set_size <= length - _MESSAGE_HEADER_SIZE
    return bool(version == IPFIX and is_set and fits)
