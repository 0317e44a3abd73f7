"""The headers of pcap and pcapng files. The core reads the packets between them.

A pcap file has one header. A pcapng file is a series of blocks, each of which starts with its type
and its size, and ends with its size again. A section header block sets the byte order of the blocks
that follow, and an interface block describes the packets that name it.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from trafficsketch.traffic.protocols import LINKTYPE_LOOP, LINKTYPE_NULL

# Byte orders, as `struct` writes them.
LITTLE_ENDIAN = "<"
BIG_ENDIAN = ">"

PCAP_HEADER_SIZE = 24
SECTION_MAGIC = b"\n\r\r\n"
SMALLEST_BLOCK = 12
MAX_INTERFACES = 65536

_MICROSECONDS = 10**6  # in a second
_NANOSECONDS = 10**9

_PCAP_MAGIC_SIZE = 4
_MODIFIED_PCAP_MAGIC = 0xA1B2CD34
# The ticks in a second, by the magic number of the file.
_PCAP_TICKS = {
    0xA1B2C3D4: _MICROSECONDS,
    0xA1B23C4D: _NANOSECONDS,
    _MODIFIED_PCAP_MAGIC: _MICROSECONDS,
}
_PCAP_LINK_TYPE_MASK = 0xFFFF  # the upper bits tell of a frame check sequence

_SMALLEST_SECTION_HEADER = 28
_BYTE_ORDER_MARK = slice(8, 12)
_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": BIG_ENDIAN, b"\x4d\x3c\x2b\x1a": LITTLE_ENDIAN}

_SMALLEST_INTERFACE_BLOCK = 20
_INTERFACE_OPTIONS = slice(16, -4)
_OPTION_HEADER_SIZE = 4
_OPT_ENDOFOPT = 0
_IF_TSRESOL = 9
_IF_TSOFFSET = 14
_TSRESOL_BINARY = 0x80


class HeaderError(ValueError):
    """A header is damaged. The message is a clause that says how."""


class Interface(NamedTuple):
    """This is what it takes to read an interface's packets, in the order of INTERFACE."""

    ticks_per_second: int
    offset_seconds: int
    snap_length: int
    link_type: int
    modified: bool = False  # whether it is the "modified" pcap of a FRITZ!Box


def starts_a_capture(start: bytes) -> bool:
    return start.startswith(SECTION_MAGIC) or pcap_order(start) is not None


def pcap_order(start: bytes) -> str | None:
    """Gives the byte order of a file that starts so, or None if it is no pcap file."""
    if len(start) < _PCAP_MAGIC_SIZE:
        return None
    for order in (LITTLE_ENDIAN, BIG_ENDIAN):
        [magic] = struct.unpack_from(order + "I", start)
        if magic in _PCAP_TICKS:
            return order
    return None


def pcap_interface(header: memoryview, order: str) -> Interface:
    """Reads a pcap file's header."""
    magic, snap_length, link_field = struct.unpack(order + "I12xII", header)
    return Interface(
        ticks_per_second=_PCAP_TICKS[magic],
        offset_seconds=0,
        snap_length=snap_length,
        link_type=_link_type(link_field & _PCAP_LINK_TYPE_MASK, order),
        modified=magic == _MODIFIED_PCAP_MAGIC,
    )


def block_size(block: memoryview, order: str) -> int:
    """Reads the size that a pcapng block claims to have."""
    [size] = struct.unpack_from(order + "4xI", block)
    return int(size)


def section_order(block: memoryview) -> str:
    """Gives the byte order that a section header block sets."""
    order = _BYTE_ORDERS.get(bytes(block[_BYTE_ORDER_MARK]))
    if order is None:
        raise HeaderError("a section has no byte-order mark")
    return order


def check_section(block: memoryview, order: str) -> None:
    if len(block) < _SMALLEST_SECTION_HEADER:
        raise HeaderError("a section header is too short")
    major, minor = struct.unpack_from(order + "12xHH", block)
    if major != 1:
        raise HeaderError(f"a section is of pcapng version {major}.{minor}, not 1")


def pcapng_interface(block: memoryview, order: str) -> Interface:
    """Reads an interface description block."""
    if len(block) < _SMALLEST_INTERFACE_BLOCK:
        raise HeaderError("an interface block is too short")
    link_type, snap_length = struct.unpack_from(order + "8xH2xI", block)
    ticks_per_second = _MICROSECONDS
    offset_seconds = 0
    for code, value in _options(block[_INTERFACE_OPTIONS], order):
        if code == _IF_TSRESOL and len(value) == 1:
            base = 2 if value[0] & _TSRESOL_BINARY else 10
            ticks_per_second = base ** (value[0] & ~_TSRESOL_BINARY)
        elif code == _IF_TSOFFSET and len(value) == 8:
            [offset_seconds] = struct.unpack(order + "q", value)
    if ticks_per_second >= 1 << 64:
        raise HeaderError("an interface has an impossible timestamp resolution")
    return Interface(ticks_per_second, offset_seconds, snap_length, _link_type(link_type, order))


def _options(rest: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Gives the code and the value of each of a block's options."""
    while len(rest) >= _OPTION_HEADER_SIZE:
        code, size = struct.unpack_from(order + "HH", rest)
        if code == _OPT_ENDOFOPT:
            return
        end = _OPTION_HEADER_SIZE + size
        yield code, rest[_OPTION_HEADER_SIZE:end]
        padding = -size % 4
        rest = rest[end + padding :]


def _link_type(declared: int, order: str) -> int:
    # LOOP is NULL in big-endian order. Filters need to know which of the two a file has.
    if declared == LINKTYPE_NULL and order == BIG_ENDIAN:
        return LINKTYPE_LOOP
    return declared
