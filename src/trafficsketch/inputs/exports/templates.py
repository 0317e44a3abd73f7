"""Templates of NetFlow v9 (RFC 3954) and IPFIX (RFC 7011).

A template lists the fields of a record, each by its element's number and its size. NumPy can read
one field of many records at once only if all the records have the same size, but an IPFIX field
may be of variable length. So such fields are cut out of each record first, and a `Template`
describes what is left, and where the cuts are.
"""

import functools
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from trafficsketch.inputs.exports import fields
from trafficsketch.inputs.exports.problems import MalformedError
from trafficsketch.inputs.exports.vendors import Behaviour, apply_quirks, enterprise_field, v9_field
from trafficsketch.traffic.protocols import LINKTYPE_ETHERNET, LINKTYPE_RAW

NETFLOW_V9 = 9
IPFIX = 10

MAX_FIELDS = 256
FIRST_TEMPLATE_ID = 256

_VARIABLE_LENGTH = 0xFFFF
_ENTERPRISE_BIT = 0x8000
_LARGEST_NUMBER_SIZE = 8

_TEMPLATE_HEADER = struct.Struct(">HH")  # template id, field count
_SCOPE_COUNT = struct.Struct(">H")
_SPECIFIER = struct.Struct(">HH")  # element, size
_ENTERPRISE = struct.Struct(">I")

_SECTION_LINK_TYPES = {
    fields.DATA_LINK_FRAME_SECTION: LINKTYPE_ETHERNET,
    fields.LAYER2_PACKET_SECTION_DATA: LINKTYPE_ETHERNET,
    fields.IP_HEADER_PACKET_SECTION: LINKTYPE_RAW,
}

Specifier = tuple[int, int]  # a field's element and its size


class Place(NamedTuple):
    """Where a field lies in a record."""

    offset: int
    size: int


class PacketSection(NamedTuple):
    """The field that holds the first bytes of a sampled packet."""

    field: int
    link_type: int
    cut: int | None  # which of the template's cuts it is, or None if its size is fixed


@dataclass(frozen=True, eq=False)
class Template:
    """Where the fields lie in a record from which those of variable length have been cut."""

    size: int
    places: dict[int, Place]  # of the fields that are of use
    cuts: tuple[int, ...]  # the offsets of what is cut out
    section: PacketSection | None
    scopes: frozenset[int] | None  # None unless it is an options template
    selectors: tuple[Place, ...]  # every selectorId, since a selection sequence lists several
    behaviours: frozenset[Behaviour]
    definition: tuple[tuple[Specifier, ...], int | None]  # the arguments of `template_of`


@functools.lru_cache(maxsize=1024)  # so that a template which is sent again is the same object
def template_of(specifiers: tuple[Specifier, ...], scope_count: int | None = None) -> Template:
    """Lays out a record. In an options template, the first `scope_count` fields are its scopes."""
    places: dict[int, Place] = {}
    cuts: list[int] = []
    section = None
    selectors = []
    offset = 0
    numbers, behaviours = apply_quirks([field for field, _ in specifiers])
    for field, (_, size) in zip(numbers, specifiers, strict=True):
        if field in _SECTION_LINK_TYPES and section is None and size:
            cut = len(cuts) if size == _VARIABLE_LENGTH else None
            section = PacketSection(field, _SECTION_LINK_TYPES[field], cut)
            places[field] = Place(offset, size)
        elif _is_readable(field, size):
            places.setdefault(field, Place(offset, size))
            if field == fields.SELECTOR_ID:
                selectors.append(Place(offset, size))
        if size == _VARIABLE_LENGTH:
            cuts.append(offset)
        else:
            offset += size
    if not offset and not cuts:
        raise MalformedError
    scopes = None
    if scope_count is not None:
        scopes = frozenset(field for field, _ in specifiers[:scope_count])
    definition = (specifiers, scope_count)
    return Template(
        offset, places, tuple(cuts), section, scopes, tuple(selectors), behaviours, definition
    )


def _is_readable(field: int, size: int) -> bool:
    if field in fields.NUMBERS:
        return 1 <= size <= _LARGEST_NUMBER_SIZE
    return fields.ADDRESS_SIZES.get(field) == size


def read_templates(body: bytes, version: int, are_options: bool) -> Iterator[tuple[int, Template]]:
    """Gives each template of a set with its id. Raises struct.error if the set is cut short."""
    # Zeros at the end are padding, and so is anything too short for a header.
    end = min(len(body.rstrip(b"\0")), len(body) - _TEMPLATE_HEADER.size + 1)
    at = 0
    while at < end:
        template_id, field_count = _TEMPLATE_HEADER.unpack_from(body, at)
        at += _TEMPLATE_HEADER.size
        if not field_count and version == IPFIX:
            continue  # a withdrawal, which over UDP must be ignored
        scope_count = None
        if are_options:
            [scope_count] = _SCOPE_COUNT.unpack_from(body, at)
            at += _SCOPE_COUNT.size
            if version == NETFLOW_V9:  # its two numbers are sizes in bytes, and not counts
                scopes_size = field_count
                options_size = scope_count
                field_count = (scopes_size + options_size) // _SPECIFIER.size
                scope_count = scopes_size // _SPECIFIER.size
        if template_id < FIRST_TEMPLATE_ID or field_count > MAX_FIELDS:
            raise MalformedError
        if version == IPFIX:
            specifiers, at = _read_ipfix_specifiers(body, at, field_count)
        else:
            specifiers, at = _read_v9_specifiers(body, at, field_count, scope_count or 0)
        yield template_id, template_of(tuple(specifiers), scope_count)


def _read_ipfix_specifiers(body: bytes, at: int, count: int) -> tuple[list[Specifier], int]:
    """Gives the specifiers, and the offset at which they end."""
    specifiers = []
    for _ in range(count):
        field, size = _SPECIFIER.unpack_from(body, at)
        at += _SPECIFIER.size
        if field & _ENTERPRISE_BIT:
            [enterprise] = _ENTERPRISE.unpack_from(body, at)
            at += _ENTERPRISE.size
            field = enterprise_field(enterprise, field & ~_ENTERPRISE_BIT)
        specifiers.append((field, size))
    return specifiers, at


def _read_v9_specifiers(
    body: bytes, at: int, count: int, scope_count: int
) -> tuple[list[Specifier], int]:
    """Gives the specifiers, with IPFIX's numbers for scopes, and the offset at which they end."""
    specifiers = []
    for position in range(count):
        field, size = _SPECIFIER.unpack_from(body, at)
        at += _SPECIFIER.size
        if position < scope_count:
            field = fields.V9_SCOPES.get(field, fields.IGNORED)
        specifiers.append((v9_field(field), size))
    return specifiers, at
