"""Tells why frames gave no IP packet.

A link's own protocols, such as STP, LLDP and ARP, are all that an idle link has, and are no sign of
trouble. A wrong link type shows in that the frames give sound IP packets when read as another.
"""

from collections import Counter
from enum import Enum, auto

import numpy as np

from trafficsketch._core import UNPARSED_REASONS
from trafficsketch.traffic import protocols
from trafficsketch.traffic.frames import Frames, Records
from trafficsketch.traffic.inspection.fields import field, is_among
from trafficsketch.traffic.summary.flows import Mask
from trafficsketch.traffic.tunnels import Tunnel


class Cause(Enum):
    """Why a frame gave no IP packet."""

    IS_RAW_IP = auto()
    IS_ETHERNET = auto()
    IS_WIFI = auto()
    IS_RADIOTAP = auto()
    IS_SLL = auto()
    IS_SLL2 = auto()
    TAG_BEHIND_SLL = auto()  # a VLAN tag that the Linux cooked header does not announce
    TAG_BEHIND_SLL2 = auto()
    CUT_SHORT = auto()
    BAD_HEADER = auto()
    WIFI_WITHOUT_IP = auto()
    OTHER_PROTOCOL = auto()


VLAN_TAG_SIZE = 4
COOKED_HEADER_SIZES = {Cause.TAG_BEHIND_SLL: 16, Cause.TAG_BEHIND_SLL2: 20}

_REAL_LINK_TYPES = {
    Cause.IS_RAW_IP: protocols.LINKTYPE_RAW,
    Cause.IS_ETHERNET: protocols.LINKTYPE_ETHERNET,
    Cause.IS_WIFI: protocols.LINKTYPE_IEEE802_11,
    Cause.IS_RADIOTAP: protocols.LINKTYPE_IEEE802_11_RADIOTAP,
    Cause.IS_SLL: protocols.LINKTYPE_LINUX_SLL,
    Cause.IS_SLL2: protocols.LINKTYPE_LINUX_SLL2,
}
_COOKED_LINK_TYPES = {
    Cause.TAG_BEHIND_SLL: protocols.LINKTYPE_LINUX_SLL,
    Cause.TAG_BEHIND_SLL2: protocols.LINKTYPE_LINUX_SLL2,
}
_WIFI_LINK_TYPES = (protocols.LINKTYPE_IEEE802_11, protocols.LINKTYPE_IEEE802_11_RADIOTAP)
_MOST_BYTES_AROUND_IP = 128

_TRUNCATED = 1 + UNPARSED_REASONS.index("truncated_header")
_LARGEST_LENGTH = 1500  # in an ethertype's place, it means LLC: STP, CDP and IS-IS
_CONTROL_ETHERTYPES = (
    0x0806,  # ARP
    0x8035,  # RARP
    0x8808,  # pause frames
    0x8809,  # LACP
    0x8863,  # PPPoE discovery
    0x888E,  # 802.1X
    0x88CC,  # LLDP
    0x88E1,  # HomePlug
    0x88F7,  # PTP
    0x8902,  # CFM
    0x893A,  # IEEE 1905
    0x9000,  # keepalives
)
# Vendors have many more, which they send to a group address in short frames.
_LONGEST_ANNOUNCEMENT = 128
_GROUP_BIT = 0x01  # in the first byte of a MAC address


def count_causes(frames: Frames, packets: Records) -> tuple[Counter[Cause], Counter[int]]:
    """Counts frames without IP by cause and by ethertype, leaving out a link's own protocols."""
    link_types = frames.records["link_type"]
    is_control = (
        (packets["ethertype"] <= _LARGEST_LENGTH)
        | is_among(packets["ethertype"], _CONTROL_ETHERTYPES)
        | _is_announcement(frames)
    )
    # A frame in an opened tunnel has an outer IP header, which proves its link type right.
    may_be_mislabelled = frames._replace(tunnels=Tunnel(0)).parsed()["version"] == 0
    # A frame counts for the first of these that it fits.
    fits = {
        cause: may_be_mislabelled & _gives_ip(frames, link_type)
        for cause, link_type in _REAL_LINK_TYPES.items()
    }
    for cause, link_type in _COOKED_LINK_TYPES.items():
        skipped = COOKED_HEADER_SIZES[cause] + VLAN_TAG_SIZE
        has_ip_behind_tag = _gives_ip(frames, protocols.LINKTYPE_RAW, skipped)
        fits[cause] = (link_types == link_type) & has_ip_behind_tag
    fits[Cause.CUT_SHORT] = packets["fault"] == _TRUNCATED
    fits[Cause.BAD_HEADER] = packets["fault"] != 0
    fits[Cause.WIFI_WITHOUT_IP] = is_among(link_types, _WIFI_LINK_TYPES)
    fits[Cause.OTHER_PROTOCOL] = ~is_control

    causes = Counter[Cause]()
    is_counted = np.zeros(len(packets), bool)
    for cause, fitting in fits.items():
        causes[cause] = int(np.count_nonzero(fitting & ~is_counted))
        is_counted |= fitting
    ethertypes = packets["ethertype"][is_counted]
    return causes, Counter(ethertypes[ethertypes > _LARGEST_LENGTH].tolist())


def _is_announcement(frames: Frames) -> Mask:
    is_ethernet = frames.records["link_type"] == protocols.LINKTYPE_ETHERNET
    is_to_group = field(frames, 0, "u1") & _GROUP_BIT != 0
    found: Mask = is_ethernet & is_to_group & (frames.records["length"] <= _LONGEST_ANNOUNCEMENT)
    return found


def _gives_ip(frames: Frames, link_type: int, skipped: int = 0) -> Mask:
    """Whether each frame, read in this other way, has an IP packet that about fills it."""
    records = frames.records.copy()
    records["link_type"] = link_type
    records["offset"] += skipped
    records["captured"] -= np.minimum(records["captured"], skipped)
    packets = Frames(frames.buffer, records).parsed()
    around = records["length"].astype(np.int64) - packets["ip_length"]
    found: Mask = (packets["ip_length"] > 0) & (around >= 0) & (around <= _MOST_BYTES_AROUND_IP)
    return found
