"""The host's interfaces, and what to say when one cannot be used."""

import difflib
import fcntl
import os
import socket
import struct
import sys
from pathlib import Path
from typing import NamedTuple

from trafficsketch.errors import UserError, some_of

ANY = "any"

_MAX_LISTED = 12

_SIOCGIFFLAGS = 0x8913 if sys.platform == "linux" else 0xC0206911
_IFREQ = struct.Struct("16sH22x")  # name, flags
_RTF_UP = 0x1
_RTF_REJECT = 0x200


class _RouteTable(NamedTuple):
    """A file in /proc/net, and the numbers of its columns."""

    file: str
    mask: int  # or the prefix length. Either is all zeros in a default route
    metric: int
    flags: int
    interface: int


_IPV4_ROUTES = _RouteTable("route", mask=7, metric=6, flags=3, interface=0)
_IPV6_ROUTES = _RouteTable("ipv6_route", mask=1, metric=5, flags=8, interface=9)


def is_pattern(name: str) -> bool:
    return any(character in name for character in "*?[")


def interface_flags(name: str) -> int:
    """Gives its IFF_ flags, or none if it has gone."""
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as any_socket:
            request = _IFREQ.pack(os.fsencode(name), 0)
            _, flags = _IFREQ.unpack(fcntl.ioctl(any_socket, _SIOCGIFFLAGS, request))
    except OSError:
        return 0
    return int(flags)


def no_such_interface(name: str, names: list[str]) -> str:
    """Says what to write instead, given the names that there are."""
    if likely := difflib.get_close_matches(name.lower(), [*names, ANY], n=1):
        return f"There is no interface {name}. Did you mean {likely[0]}?"
    return f"There is no interface {name}. Choose one of {some_interfaces(names)}, or {ANY}."


def some_interfaces(names: list[str]) -> str:
    """Lists as many of them as fit in a line."""
    return some_of(names, _MAX_LISTED)


def missing_privilege(name: str) -> UserError:
    needed = "CAP_NET_RAW" if sys.platform == "linux" else "access to /dev/bpf"
    return UserError(
        f"Capturing on {name} needs {needed}. Run with sudo, or try `trafficsketch demo`."
    )


def default_interface() -> str:
    """Gives the interface of the default route."""
    if sys.platform == "linux":
        name = _default_route(_IPV4_ROUTES) or _default_route(_IPV6_ROUTES)
    else:
        from scapy.all import conf

        name = str(conf.iface or "")
    if not name:
        raise UserError("This host has no default route. Name an interface with -i, or use -i any.")
    return name


def _default_route(table: _RouteTable) -> str | None:
    """Gives the interface of the usable default route with the lowest metric."""
    try:
        lines = Path("/proc/self/net", table.file).read_bytes().splitlines()
    except OSError:
        return None

    def is_usable_default(route: list[str]) -> bool:
        if route[table.mask].strip("0"):  # this also passes over the line of headings
            return False
        flags = int(route[table.flags], 16)
        return flags & (_RTF_UP | _RTF_REJECT) == _RTF_UP and route[table.interface] != "*"

    rows = ([os.fsdecode(column) for column in line.split()] for line in lines)
    routes = [route for route in rows if is_usable_default(route)]
    if not routes:
        return None
    # Decimal metrics keep their order when read as hexadecimal, so one rule serves both tables.
    best = min(routes, key=lambda route: int(route[table.metric], 16))
    return best[table.interface]
