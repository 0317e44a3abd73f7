"""Finds the TCP frames that offloads have made of several packets.

Being larger than 1,500 bytes is not enough, since jumbo frames are too. But an offloaded frame is
mostly a whole number of segments, and often larger than any jumbo frame. Loopback and InfiniBand do
carry such large packets, and a ring has already told the core how to count its frames.
"""

from collections import Counter

import numpy as np

from trafficsketch.traffic import protocols
from trafficsketch.traffic.frames import Frames, Records
from trafficsketch.traffic.inspection.fields import field, is_among, numbers_at
from trafficsketch.traffic.summary.flows import Mask

_STANDARD_MTU = 1500
_LARGEST_JUMBO = 16384
_LEAST_FRAMES = 3
_MOST_SIZES_TRIED = 256

# What fits into a standard MTU, less room for options and for a tunnel on the way.
_SEGMENT_SIZES = np.arange(1300, 1461)
# Those of IPv4 and IPv6, with timestamps and without.
_USUAL_SEGMENT_SIZES = (1460, 1448, 1440, 1428)

_LARGE_LINK_TYPES = (protocols.LINKTYPE_NULL, protocols.LINKTYPE_LOOP, protocols.LINKTYPE_IPOIB)
_HARDWARE_TYPE_AT = {protocols.LINKTYPE_LINUX_SLL: 2, protocols.LINKTYPE_LINUX_SLL2: 8}
_LARGE_HARDWARE_TYPES = (32, 772)  # InfiniBand and loopback


def count_merged(frames: Frames, packets: Records) -> int:
    """Estimates how many more packets the wire had than there are frames."""
    # Offloads may leave the IP length 0.
    sizes = np.where(packets["ip_length"], packets["ip_length"], frames.records["length"])
    is_large = (sizes > _STANDARD_MTU) & (frames.records["segment_size"] == 0)
    is_large &= packets["protocol"] == protocols.TCP
    is_large &= packets["transport_size"] > protocols.TCP_DATA_OFFSET_AT
    if is_large.any():
        is_large &= ~_is_on_large_link(frames, packets)
    if np.count_nonzero(is_large) < _LEAST_FRAMES:
        return 0

    payloads = _payload_sizes(frames.select(is_large), packets[is_large])
    segment_size = _segment_size(payloads) or _LARGEST_JUMBO
    return int((np.maximum(payloads - 1, 0) // segment_size).sum())


def _payload_sizes(frames: Frames, packets: Records) -> np.ndarray:
    transport_at = packets["transport_offset"].astype(np.int64)
    is_ipv4 = packets["version"] == 4
    ip_headers = np.where(is_ipv4, protocols.IPV4_HEADER_SIZE, protocols.IPV6_HEADER_SIZE)
    by_ip_length = packets["ip_length"] - ip_headers
    by_frame_length = frames.records["length"] - (transport_at - frames.records["offset"])
    data_offsets = numbers_at(frames, transport_at + protocols.TCP_DATA_OFFSET_AT, "u1") >> 4
    tcp_headers = 4 * data_offsets
    sizes: np.ndarray = np.where(packets["ip_length"], by_ip_length, by_frame_length) - tcp_headers
    return sizes


def _segment_size(payloads: np.ndarray) -> int | None:
    """Gives the size of which many payloads are multiples, unless that could be chance."""
    sizes, counts = np.array(Counter(payloads.tolist()).most_common(_MOST_SIZES_TRIED)).T
    is_multiple = sizes % _SEGMENT_SIZES[:, np.newaxis] == 0
    # Full jumbo frames have one size, which may well be a multiple of something.
    commonest_multiple = (is_multiple * counts).max(axis=1)
    is_usual = is_among(_SEGMENT_SIZES, _USUAL_SEGMENT_SIZES)
    support = is_multiple @ counts - np.where(is_usual, 0, commonest_multiple)
    best = support.argmax()
    is_clear = support[best] >= max(_LEAST_FRAMES, len(payloads) / 4)
    return int(_SEGMENT_SIZES[best]) if is_clear else None


def _is_on_large_link(frames: Frames, packets: Records) -> Mask:
    link_types = frames.records["link_type"]
    found = is_among(link_types, _LARGE_LINK_TYPES)
    for link_type, offset in _HARDWARE_TYPE_AT.items():
        hardware_types = field(frames, offset, ">u2")
        found |= (link_types == link_type) & is_among(hardware_types, _LARGE_HARDWARE_TYPES)
    # Linux gives loopback an Ethernet header whose addresses are zeros.
    found |= (link_types == protocols.LINKTYPE_ETHERNET) & (field(frames, 0, "u8") == 0)
    found |= (packets["source"] == packets["destination"]).all(axis=1)
    found |= (packets["version"] == 4) & (packets["source"][:, 1] >> 24 == 127)
    return found
