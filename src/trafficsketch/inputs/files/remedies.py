"""Errors for captures that cannot be read as they are. Each gives the command that converts one."""

import shlex
import string
import struct

from trafficsketch.errors import UserError
from trafficsketch.inputs.files.streams import STANDARD_INPUT, Stream
from trafficsketch.traffic.protocols import LINKTYPE_ERF

_EDITCAP = "editcap {file} converted.pcapng"
# tshark leaves out the records that are no frames, which editcap would pass off as Ethernet.
_ERF_TO_PCAP = (
    "tshark -r {file} -Y eth -F nsecpcap -w - | editcap -T ether -F nsecpcap - converted.pcap"
)
_UNLZ4 = "lz4 -dc {file} > converted.pcap"

# By its first bytes: what a file is, and the command.
_FORMATS = {
    b"\x04\x22\x4d\x18": ("compressed with lz4", _UNLZ4),
    b"\x02\x21\x4c\x18": ("compressed with lz4", _UNLZ4),  # the legacy format
    b"snoop\0\0\0": ("a snoop capture", _EDITCAP),
    b"GMBU": ("a Microsoft NetMon capture", _EDITCAP),
    b"RTSS": ("a Microsoft NetMon capture", _EDITCAP),  # version 1
}

_ERF_HEADER = struct.Struct(">8xBBH4x")  # the type, the flags and the record's size
_ERF_TYPE_MASK = 0x7F
_ERF_TYPES = (*range(1, 32), 48)
_ERF_RESERVED_FLAGS = 0xC0
_ERF_RECORDS_TRIED = 3
_TEXT = string.printable.encode()


def is_text(start: bytes) -> bool:
    return all(byte in _TEXT for byte in start)


def foreign_format(stream: Stream) -> UserError | None:
    """Gives the error for an unread stream of a format that is known, but not read."""
    from trafficsketch.inputs.exports import unsupported

    for magic, (what, command) in _FORMATS.items():
        if stream.peek(len(magic)) == magic:
            return _convert(stream, f"is {what}", command)
    if unsupported.starts_message(stream.peek(unsupported.START_SIZE)):
        return UserError(f"{stream.name} is an IPFIX file (RFC 5655). {unsupported.ONLY_UDP}")
    if _is_erf(stream):
        return _convert(stream, "is an Endace ERF capture", _ERF_TO_PCAP)
    return None


def unknown_link(stream: Stream, link_type: int) -> UserError:
    if link_type == LINKTYPE_ERF:
        return _convert(stream, f"has link type {link_type}, Endace ERF", _ERF_TO_PCAP)
    return UserError(
        f"{stream.name} has link type {link_type}, which trafficsketch cannot read. "
        "Capture on an Ethernet, IP, PPP or Wi-Fi interface, or on `any`."
    )


def joined_captures(stream: Stream, position: int) -> UserError:
    """Gives the error for a file in which a second capture starts at `position`."""
    first = f"head -c {position} {{file}} > first.pcap"
    rest = f"tail -c +{position + 1} {{file}} > rest.pcap"
    split = f"{first} && {rest}"
    return UserError(
        f"{stream.name} is several captures joined, as by `cat`: another starts at byte "
        f"{position:,}. Give them as separate files. To split it: {_command(stream, split)}"
    )


def _convert(stream: Stream, fact: str, command: str) -> UserError:
    return UserError(
        f"{stream.name} {fact}, which trafficsketch cannot read. "
        f"Convert it: {_command(stream, command)}"
    )


def _command(stream: Stream, template: str) -> str:
    """Fills in the file's name, so that the command can be pasted into a shell."""
    if stream.path == STANDARD_INPUT:
        file = "FILE"
    else:
        file = shlex.quote(f"./{stream.path}" if stream.path.startswith("-") else stream.path)
    if stream.codec:
        return f"{stream.codec.command} {file} > unpacked && {template.format(file='unpacked')}"
    return template.format(file=file)


def _is_erf(stream: Stream) -> bool:
    """ERF has no file header, so this goes by whether the first records fit together."""
    # Columns of digits can fit by chance, but no real header is all text.
    if is_text(stream.peek(_ERF_HEADER.size)):
        return False
    position = 0
    for _ in range(_ERF_RECORDS_TRIED):
        content = stream.peek(position + _ERF_HEADER.size)
        if len(content) < position + _ERF_HEADER.size:
            return position > 0 and len(content) == position  # it ends just after a record
        kind, flags, size = _ERF_HEADER.unpack_from(content, position)
        is_known = kind & _ERF_TYPE_MASK in _ERF_TYPES and not flags & _ERF_RESERVED_FLAGS
        if not is_known or size < _ERF_HEADER.size:
            return False
        position += size
    return True
