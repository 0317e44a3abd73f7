"""IP addresses and prefixes, as numbers and as text."""

from enum import StrEnum
from ipaddress import IPv4Network, IPv6Network, ip_network

IpPrefix = IPv4Network | IPv6Network

ADDRESS_BITS = {4: 32, 6: 128}  # by IP version

# An answer may have thousands of addresses, and a table is faster than formatting numbers.
_OCTETS = [str(octet) for octet in range(256)]


class End(StrEnum):
    """The end of a flow that an address or a port belongs to."""

    SOURCE = "source"
    DESTINATION = "destination"


def parse_prefix(text: str) -> IpPrefix:
    """A bare address is a prefix too."""
    try:
        return ip_network(text.strip(), strict=False)
    except ValueError:
        raise ValueError(
            f"{text!r} is no address or prefix. "
            "Write it like 192.0.2.1, 192.0.2.0/24 or 2001:db8::/32"
        ) from None


def prefix_text(prefix: IpPrefix) -> str:
    """Returns CIDR form, or a bare address if the prefix is one.

    `str` would not do: how it writes an IPv4-mapped address depends on the version of Python.
    """
    host_bits = prefix.max_prefixlen - prefix.prefixlen
    return format_prefix(prefix.version, int(prefix.network_address) >> host_bits, prefix.prefixlen)


def format_prefix(version: int, leading_bits: int, length: int) -> str:
    """Does the same for a prefix that is given by its leading `length` bits, as a number."""
    bits = ADDRESS_BITS[version]
    address = format_address(version, leading_bits << (bits - length))
    return address if length == bits else f"{address}/{length}"


def format_address(version: int, address: int) -> str:
    if version == 4:
        first, second, third, fourth = address.to_bytes(4)
        return f"{_OCTETS[first]}.{_OCTETS[second]}.{_OCTETS[third]}.{_OCTETS[fourth]}"
    import socket  # slow to load, and most commands start without it

    return socket.inet_ntop(socket.AF_INET6, address.to_bytes(16))


def overlap(one: IpPrefix, other: IpPrefix) -> bool:
    return one.network_address in other or other.network_address in one
