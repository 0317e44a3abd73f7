"""Finds the datagrams of NetFlow, IPFIX and sFlow among frames, on any UDP port."""

import numpy as np

from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.inspection.fields import is_among, numbers_at
from trafficsketch.traffic.protocols import UDP, UDP_HEADER_SIZE, UDP_LENGTH_AT

_BYTES_READ = 24  # of a payload

_NETFLOW5_HEADER_SIZE = 24
_NETFLOW5_RECORD_SIZE = 48
_NETFLOW9_HEADER_SIZE = 20
_SET_HEADER_SIZE = 4
_TEMPLATE_SET_IDS = (0, 1)
_FIRST_DATA_SET_ID = 256
_SFLOW_ADDRESS_TYPES = (1, 2)


def count_exports(frames: Frames) -> int:
    """Other payloads may start like a version number, so a second field has to fit too."""
    packets = frames.parsed()
    is_long_enough = packets["transport_size"] >= UDP_HEADER_SIZE + _BYTES_READ
    udp_at = packets["transport_offset"][(packets["protocol"] == UDP) & is_long_enough]

    def in_payload(offset: int, kind: str = ">u2") -> np.ndarray:
        return numbers_at(frames, udp_at + UDP_HEADER_SIZE + offset, kind).astype(np.int64)

    size = numbers_at(frames, udp_at + UDP_LENGTH_AT, ">u2").astype(np.int64) - UDP_HEADER_SIZE
    version = in_payload(0)

    size_by_count = _NETFLOW5_HEADER_SIZE + _NETFLOW5_RECORD_SIZE * in_payload(2)
    is_netflow5 = (version == 5) & (size == size_by_count)

    set_id = in_payload(_NETFLOW9_HEADER_SIZE)
    set_size = in_payload(_NETFLOW9_HEADER_SIZE + 2)
    has_set_id = is_among(set_id, _TEMPLATE_SET_IDS) | (set_id >= _FIRST_DATA_SET_ID)
    set_fits = (set_size >= _SET_HEADER_SIZE) & (set_size <= size - _NETFLOW9_HEADER_SIZE)
    is_netflow9 = (version == 9) & has_set_id & set_fits

    is_ipfix = (version == 10) & (size == in_payload(2))
    is_sflow = (in_payload(0, ">u4") == 5) & is_among(in_payload(4, ">u4"), _SFLOW_ADDRESS_TYPES)
    return int(np.count_nonzero(is_netflow5 | is_netflow9 | is_ipfix | is_sflow))
