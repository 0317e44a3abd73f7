"""The host's own addresses, for points with `transit`.

A frame is judged some time after it was captured, and the kernel does not say when exactly an
address came or went. An address may even change hands while traffic flows, as with VRRP. So for a
while around each change, an address is in doubt, and the doubt is settled so that it cannot look
like loss: a packet is left out as it comes in, and kept as it goes out, unless its hop limit shows
that the host has sent it. At worst, a few packets look added.
"""

import math
import socket
import struct
import threading
import time
from collections.abc import Iterable, Set
from ipaddress import ip_network
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.interface import netlink
from trafficsketch.inputs.interface.assembler import LOAD_BYTE, LOAD_HALF, branch, keep
from trafficsketch.inputs.interface.links import RTM_DELLINK, RTMGRP_LINK
from trafficsketch.inputs.interface.netlink import Message, Netlink, attributes
from trafficsketch.inputs.interface.packet_socket import attach_filter

# Longer than a frame waits in a ring and in a queue together.
DOUBT_SECONDS = 2
_DUMP_EVERY_SECONDS = 1  # at most

_RTMGRP_IPV4_IFADDR = 0x10
_RTMGRP_IPV4_ROUTE = 0x40
_RTMGRP_IPV6_IFADDR = 0x100
_RTMGRP_IPV6_ROUTE = 0x400
_RTM_NEWADDR = 20
_RTM_DELADDR = 21
_RTM_GETADDR = 22
_RTM_NEWROUTE = 24
_RTM_DELROUTE = 25
_RTM_GETROUTE = 26

_IFADDRMSG = struct.Struct("B7x")  # family
_IFA_ADDRESS = 1  # the peer's, if there is IFA_LOCAL too
_IFA_LOCAL = 2
_RTMSG = struct.Struct("BB2xB2xB4x")  # family, prefix length, table, type
_RTA_DST = 1
_RT_TABLE_LOCAL = 255
_OWN_ROUTE_TYPES = (2, 3, 4)  # RTN_LOCAL, RTN_BROADCAST and RTN_ANYCAST
# These are offsets in a message, for the filter on the socket.
_TYPE_AT = 4
_TABLE_AT = netlink.HEADER.size + 4

_ADDRESS_SIZES = {socket.AF_INET: 4, socket.AF_INET6: 16}
_IPV4_IN_IPV6 = 0xFFFF << 32


class AddressRange(NamedTuple):
    """Addresses as numbers of 128 bits, with IPv4 at ::ffff:0:0/96. Both ends belong to it."""

    first: int
    last: int

    @classmethod
    def of(cls, address: bytes, prefix_length: int) -> "AddressRange":
        first = int.from_bytes(address)
        if len(address) == _ADDRESS_SIZES[socket.AF_INET]:
            first |= _IPV4_IN_IPV6
        host_mask = (1 << (8 * len(address) - prefix_length)) - 1
        return cls(first & ~host_mask, first | host_mask)


def as_array(ranges: Iterable[AddressRange]) -> NDArray[np.uint64]:
    """Gives them as the core searches them: in order, without overlap, and in halves."""
    merged: list[AddressRange] = []
    for each in sorted(ranges):
        if merged and each.first <= merged[-1].last:
            merged[-1] = AddressRange(merged[-1].first, max(merged[-1].last, each.last))
        else:
            merged.append(each)
    return np.array([divmod(end, 1 << 64) for each in merged for end in each], np.uint64)


# No router passes on a packet from or to these. Multicast is copied, so it has no loss to tell.
_NEVER_FORWARDED_PREFIXES = [
    "0.0.0.0/8",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "224.0.0.0/4",
    "255.255.255.255/32",
    "::/127",
    "fe80::/10",
    "ff00::/8",
]
NEVER_FORWARDED = as_array(
    AddressRange.of(prefix.network_address.packed, prefix.prefixlen)
    for prefix in map(ip_network, _NEVER_FORWARDED_PREFIXES)
)


class Ownership(NamedTuple):
    """The host's addresses at one moment, each as `as_array` gives them."""

    possible: NDArray[np.uint64]
    certain: NDArray[np.uint64]  # those of them that are not in doubt


class AddressHistory:
    """Which addresses the host has, and which have changed lately. Times are in seconds."""

    def __init__(self) -> None:
        self._present: set[AddressRange] = set()
        self._in_doubt_until: dict[AddressRange, float] = {}
        self._ownership = Ownership(as_array([]), as_array([]))
        self._valid_until = -math.inf

    def add(self, addresses: AddressRange, now: float) -> None:
        if addresses not in self._present:
            self._present.add(addresses)
            self.doubt(addresses, now)

    def doubt(self, addresses: AddressRange, now: float) -> None:
        self._in_doubt_until[addresses] = now + DOUBT_SECONDS
        self._valid_until = -math.inf

    def replace_all(self, present: Set[AddressRange], now: float) -> None:
        for changed in present ^ self._present:
            self.doubt(changed, now)
        self._present = set(present)

    def at(self, now: float) -> Ownership:
        if now >= self._valid_until:
            doubts = {each: until for each, until in self._in_doubt_until.items() if until > now}
            self._in_doubt_until = doubts
            self._valid_until = min(doubts.values(), default=math.inf)
            self._ownership = Ownership(
                possible=as_array(self._present | doubts.keys()),
                certain=as_array(self._present - doubts.keys()),
            )
        return self._ownership


def _addresses_in(message: Message) -> AddressRange | None:
    if message.type in (_RTM_NEWADDR, _RTM_DELADDR):
        [family] = _IFADDRMSG.unpack_from(message.body)
        values = dict(attributes(message.body[_IFADDRMSG.size :]))
        address = values.get(_IFA_LOCAL) or values.get(_IFA_ADDRESS)
        if address and family in _ADDRESS_SIZES:
            return AddressRange.of(address, 8 * len(address))
    elif message.type in (_RTM_NEWROUTE, _RTM_DELROUTE):
        family, prefix_length, table, route_type = _RTMSG.unpack_from(message.body)
        # A local route in another table holds only for the packets that a rule sends there.
        if family in _ADDRESS_SIZES and table == _RT_TABLE_LOCAL and route_type in _OWN_ROUTE_TYPES:
            values = dict(attributes(message.body[_RTMSG.size :]))
            address = values.get(_RTA_DST, bytes(_ADDRESS_SIZES[family]))
            return AddressRange.of(address, prefix_length)
    return None


class OwnAddresses:
    """Follows the addresses and the local routes through rtnetlink. Any thread may ask."""

    def __init__(self) -> None:
        addresses = _RTMGRP_IPV4_IFADDR | _RTMGRP_IPV6_IFADDR
        routes = _RTMGRP_IPV4_ROUTE | _RTMGRP_IPV6_ROUTE
        self._netlink = Netlink(RTMGRP_LINK | addresses | routes)
        self._ignore_other_tables()
        self._lock = threading.Lock()
        self._history = AddressHistory()
        self._needs_dump = True
        self._dumped = -math.inf
        self._dump(now=-math.inf)  # what is there at the start is not in doubt

    def _ignore_other_tables(self) -> None:
        """A router with BGP changes thousands of routes a second."""
        whole = keep(2**32 - 1)
        if_local = branch(
            _TABLE_AT, [_RT_TABLE_LOCAL], then=whole, otherwise=keep(0), load=LOAD_BYTE
        )
        routes = [socket.ntohs(_RTM_NEWROUTE), socket.ntohs(_RTM_DELROUTE)]
        program = branch(_TYPE_AT, routes, then=if_local, otherwise=whole, load=LOAD_HALF)
        attach_filter(self._netlink.changes, program)

    def current(self) -> Ownership:
        """Knows of every address that the host had before the call."""
        with self._lock:
            changes = self._netlink.take_changes()
            now = time.monotonic()
            for message in changes.messages:
                self._hear(message, now)
            is_due = self._needs_dump and now >= self._dumped + _DUMP_EVERY_SECONDS
            if is_due or not changes.are_complete:
                self._dump(now)
            return self._history.at(now)

    def _hear(self, message: Message, now: float) -> None:
        # Only a dump tells what is left: two interfaces can have the same address, and the routes
        # of a link go with it unannounced.
        if message.type == RTM_DELLINK:
            self._needs_dump = True
        elif addresses := _addresses_in(message):
            if message.type in (_RTM_NEWADDR, _RTM_NEWROUTE):
                self._history.add(addresses, now)
            else:
                self._history.doubt(addresses, now)
                self._needs_dump = True

    def _dump(self, now: float) -> None:
        dumps = [self._netlink.dump(_RTM_GETADDR, _IFADDRMSG.pack(socket.AF_UNSPEC))]
        for family in _ADDRESS_SIZES:
            request = _RTMSG.pack(family, 0, _RT_TABLE_LOCAL, 0)
            dumps.append(self._netlink.dump(_RTM_GETROUTE, request))
        found = (_addresses_in(message) for dump in dumps for message in dump.messages)
        self._history.replace_all({addresses for addresses in found if addresses}, now)
        self._needs_dump = not all(dump.are_complete for dump in dumps)
        self._dumped = now
