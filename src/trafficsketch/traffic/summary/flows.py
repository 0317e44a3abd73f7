"""The entries of a flow sample, and the fields that each has."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafficsketch._core import FLOW, Direction, PacketType, native
from trafficsketch.sketches._internal import WideItems, Words
from trafficsketch.traffic.addresses import ADDRESS_BITS, End, IpPrefix
from trafficsketch.traffic.unit import Unit

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Positions = NDArray[np.intp]

PACKET_WEIGHT = native.PACKET_WEIGHT

# Where each part of a flow's header lies, as in _core/flow_sample.h.
_PORT_AT = {End.DESTINATION: 0, End.SOURCE: 16}
_PROTOCOL_AT = 32
_PACKET_TYPE_AT = 40
_DIRECTION_AT = 43
_HOST_BITS_AT = {End.SOURCE: 45, End.DESTINATION: 52}
_UNUSED_AT = 59
_IPV6_AT = 63

KEY_WORDS = 5  # both halves of both addresses, and the header
_WORDS = FLOW.itemsize // 8


class Flows:
    """These are flows with their counts. Each member gives one number for every flow."""

    def __init__(self, entries: NDArray[np.void] | None = None) -> None:
        self.entries = np.zeros(0, FLOW) if entries is None else entries

    @classmethod
    def of_words(cls, words: Words) -> "Flows":
        return cls(np.ascontiguousarray(words).view(FLOW).reshape(-1))

    @classmethod
    def joined(cls, parts: Sequence["Flows"]) -> "Flows":
        return cls.of_words(np.concatenate([part.words for part in parts]))

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def words(self) -> Words:
        """This has a row for each flow. NumPy copies such rows much faster than structures."""
        return self.entries.view(np.uint64).reshape(-1, _WORDS)

    def at(self, positions: Positions) -> "Flows":
        return Flows.of_words(self.words.take(positions, axis=0))

    def where(self, mask: Mask) -> "Flows":
        return self.at(np.flatnonzero(mask))

    def none(self) -> Mask:
        """Returns a mask that selects no flow."""
        return np.zeros(len(self), bool)

    def count(self, unit: Unit) -> Words:
        return self.entries[unit.value]

    @property
    def weight(self) -> Floats:
        weight: Floats = self.count(Unit.PACKETS) * float(PACKET_WEIGHT) + self.count(Unit.BYTES)
        return weight

    @property
    def variance(self) -> Floats:
        """This is the variance of the weight. It is 0 for a flow that was never left to chance."""
        return self.entries["variance"]

    def address(self, end: End) -> WideItems:
        halves = self.entries[end.value]
        return WideItems(halves[:, 0], halves[:, 1])

    def prefix(self, end: End, ipv4_length: int, ipv6_length: int) -> WideItems:
        """Returns the addresses, with all but their leading bits set to 0."""
        masks = WideItems.of([_mask(4, ipv4_length), _mask(6, ipv6_length)])
        own_masks = masks.at((self.version == 6).astype(np.intp))
        high, low = self.address(end)
        return WideItems(high & own_masks.high, low & own_masks.low)

    def are_within(self, end: End, prefix: IpPrefix) -> Mask:
        mask_high, mask_low = divmod(int(prefix.netmask), 1 << 64)
        first_high, first_low = divmod(int(prefix.network_address), 1 << 64)
        high, low = self.address(end)
        matches: Mask = (high & mask_high == first_high) & (low & mask_low == first_low)
        matches &= self.version == prefix.version
        return matches

    def host_bits(self, end: End) -> Words:
        """An exporter that reports prefixes does not tell this many of an address's last bits."""
        return self._bits(_HOST_BITS_AT[end], 7)

    def port(self, end: End) -> Words:
        return self._bits(_PORT_AT[end], 16)

    @property
    def protocol(self) -> Words:
        return self._bits(_PROTOCOL_AT, 8)

    @property
    def packet_type(self) -> Words:
        return self._bits(_PACKET_TYPE_AT, 3)

    @property
    def direction(self) -> Words:
        return self._bits(_DIRECTION_AT, 2)

    @property
    def version(self) -> Words:
        return 4 + 2 * self._bits(_IPV6_AT, 1)

    @property
    def are_well_formed(self) -> bool:
        """This holds for whatever the core has made."""
        is_ipv4 = self.version == 4
        ipv4 = self if is_ipv4.all() else self.where(is_ipv4)
        faults: list[NDArray[Any]] = [
            self._bits(_UNUSED_AT, _IPV6_AT - _UNUSED_AT),
            self.packet_type > max(PacketType),
            self.direction > max(Direction),
            self.count(Unit.PACKETS) == 0,
        ]
        # The other faults are bits that no IPv4 flow may have, so all can be tested as one.
        ipv4 = Flows.of_words(np.array([np.bitwise_or.reduce(words) for words in ipv4.words.T]))
        for end in End:
            high, low = ipv4.address(end)
            faults += [high, low >> ADDRESS_BITS[4], ipv4.host_bits(end) >= ADDRESS_BITS[4]]
        return not any(fault.any() for fault in faults)

    def _bits(self, lowest: int, count: int) -> Words:
        bits: Words = self.entries["header"] >> lowest
        bits &= (1 << count) - 1
        return bits


def _mask(version: int, length: int) -> int:
    return ((1 << length) - 1) << (ADDRESS_BITS[version] - length)
