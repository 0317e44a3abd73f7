"""Counts the signs of misleading figures in a sample, scaled up to the traffic that it is from."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import SupportsInt, TypeVar

import numpy as np

from trafficsketch.traffic.inspection.duplicates import count_copies
from trafficsketch.traffic.inspection.fragments import count_later_fragments
from trafficsketch.traffic.inspection.not_ip import Cause, count_causes
from trafficsketch.traffic.inspection.offloads import count_merged
from trafficsketch.traffic.inspection.sample import FrameSample
from trafficsketch.traffic.tunnels import Tunnel

Counted = TypeVar("Counted", bound=Hashable)

_ETHERTYPES_KEPT = 16
# Fewer frames without IP than this share are not looked into, which spares ordinary traffic.
_LEAST_SHARE_WITHOUT_IP = 0.25


@dataclass
class Evidence:
    """Estimates about some traffic. All are numbers of frames, unless they say otherwise."""

    frames: int = 0
    bytes: int = 0
    opened: Tunnel = field(default=Tunnel(0))
    tunnelled: int = 0  # in tunnels that were not opened
    tunnelled_bytes: Counter[Tunnel] = field(default_factory=Counter)
    later_fragments: int = 0  # of packets that carry an opened tunnel
    not_ip: Counter[Cause] = field(default_factory=Counter)
    ethertypes: Counter[int] = field(default_factory=Counter)  # of those without IP
    duplicated: int = 0
    routed_copies: int = 0  # which may differ in their TTL
    merged: int = 0  # how many more packets the wire had than there are frames

    @classmethod
    def of(cls, sample: FrameSample) -> "Evidence":
        if not sample.offered:
            return cls()
        frames = sample.frames()
        packets = frames.parsed()
        lengths = frames.records["length"]

        def scaled(count: SupportsInt) -> int:
            return int(count) * sample.offered // len(packets)

        def each_scaled(counts: Iterable[tuple[Counted, int]]) -> Counter[Counted]:
            return Counter({kind: scaled(count) for kind, count in counts if count})

        copies = count_copies(frames, packets)
        evidence = cls(
            frames=sample.offered,
            bytes=scaled(lengths.sum()),
            opened=frames.tunnels,
            later_fragments=scaled(count_later_fragments(frames, packets)),
            duplicated=scaled(copies.exact),
            routed_copies=scaled(copies.routed),
            merged=scaled(count_merged(frames, packets)),
        )
        tunnels = packets["tunnel"] & int(~frames.tunnels)
        if tunnels.any():
            evidence.tunnelled = scaled(np.count_nonzero(tunnels))
            evidence.tunnelled_bytes = each_scaled(
                (kind, lengths[tunnels == int(kind)].sum()) for kind in Tunnel
            )
        lacks_ip = packets["version"] == 0
        if np.count_nonzero(lacks_ip) >= _LEAST_SHARE_WITHOUT_IP * len(packets):
            causes, ethertypes = count_causes(frames.select(lacks_ip), packets[lacks_ip])
            evidence.not_ip = each_scaled(causes.items())
            evidence.ethertypes = each_scaled(ethertypes.most_common(_ETHERTYPES_KEPT))
        return evidence

    def __add__(self, other: "Evidence") -> "Evidence":
        ethertypes = (self.ethertypes + other.ethertypes).most_common(_ETHERTYPES_KEPT)
        return Evidence(
            frames=self.frames + other.frames,
            bytes=self.bytes + other.bytes,
            opened=self.opened | other.opened,
            tunnelled=self.tunnelled + other.tunnelled,
            tunnelled_bytes=self.tunnelled_bytes + other.tunnelled_bytes,
            later_fragments=self.later_fragments + other.later_fragments,
            not_ip=self.not_ip + other.not_ip,
            ethertypes=Counter(dict(ethertypes)),
            duplicated=self.duplicated + other.duplicated,
            routed_copies=self.routed_copies + other.routed_copies,
            merged=self.merged + other.merged,
        )
