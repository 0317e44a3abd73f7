"""The framing of NetFlow v5 and v9 and of IPFIX. Each function raises struct.error if cut short."""

import struct
from typing import NamedTuple

from trafficsketch.inputs.exports import fields
from trafficsketch.inputs.exports.problems import MalformedError
from trafficsketch.inputs.exports.templates import (
    FIRST_TEMPLATE_ID,
    IPFIX,
    NETFLOW_V9,
    Template,
    read_templates,
    template_of,
)

NETFLOW_V5 = 5

# Version 5 has one kind of record, which a template can describe as well as any.
V5_TEMPLATE = template_of(
    (
        (fields.SOURCE_IPV4_ADDRESS, 4),
        (fields.DESTINATION_IPV4_ADDRESS, 4),
        (fields.IGNORED, 4),  # next hop
        (fields.INGRESS_INTERFACE, 2),
        (fields.EGRESS_INTERFACE, 2),
        (fields.PACKET_DELTA_COUNT, 4),
        (fields.OCTET_DELTA_COUNT, 4),
        (fields.FLOW_START_SYS_UP_TIME, 4),
        (fields.FLOW_END_SYS_UP_TIME, 4),
        (fields.SOURCE_TRANSPORT_PORT, 2),
        (fields.DESTINATION_TRANSPORT_PORT, 2),
        (fields.IGNORED, 1),  # padding
        (fields.TCP_CONTROL_BITS, 1),
        (fields.PROTOCOL_IDENTIFIER, 1),
        (fields.IGNORED, 9),  # type of service, AS numbers, masks, padding
    )
)

_V5_HEADER = struct.Struct(">2xH12xIHH")  # record count, sequence, engine, sampling
_V9_HEADER = struct.Struct(">12xII")  # sequence, source id
_IPFIX_HEADER = struct.Struct(">2xH4xII")  # length, sequence, observation domain
_SET_HEADER = struct.Struct(">HH")  # id, length
# These are the message's header and its first set's together.
_V9_START = struct.Struct(_V9_HEADER.format + "HH")
_IPFIX_START = struct.Struct(_IPFIX_HEADER.format + "HH")

_V5_RATE_MASK = 0x3FFF  # the two bits above are the sampling mode
_V5_NO_SUCH_MODE = 0xC000  # an exporter that sets both uses all 16 bits for the rate
_TEMPLATE_SET_ID = {NETFLOW_V9: 0, IPFIX: 2}
_OPTIONS_TEMPLATE_SET_ID = {NETFLOW_V9: 1, IPFIX: 3}


class Version5(NamedTuple):
    """A datagram of NetFlow v5."""

    engine: int
    sequence: int
    rate: int
    records: bytes


class Message(NamedTuple):
    """A datagram of NetFlow v9 or IPFIX."""

    domain: int
    sequence: int
    sets: list[tuple[int, Template | bytes]]  # a template id, with the template or its records


def read_v5(data: bytes) -> Version5:
    count, sequence, engine, sampling = _V5_HEADER.unpack_from(data)
    end = _V5_HEADER.size + count * V5_TEMPLATE.size
    if end > len(data):
        raise MalformedError
    rate = sampling if sampling >= _V5_NO_SUCH_MODE else sampling & _V5_RATE_MASK
    return Version5(engine, sequence, rate, data[_V5_HEADER.size : end])


def v9_record_count(data: bytes) -> int:
    """Gives how many records the header says there are, templates among them."""
    return int.from_bytes(data[2:4])


def read_lone_set(data: bytes, version: int) -> tuple[int, int, int, bytes] | None:
    """Gives the domain, sequence number, set id and body, if one set fills the whole datagram.

    A busy exporter sends hardly anything else, and this is quicker than `read_message`.
    """
    length = len(data)
    if version == IPFIX and length >= _IPFIX_START.size:
        end, sequence, domain, set_id, size = _IPFIX_START.unpack_from(data)
        if end == length == _IPFIX_HEADER.size + size:
            return domain, sequence, set_id, data[_IPFIX_START.size :]
    elif version == NETFLOW_V9 and length >= _V9_START.size:
        sequence, domain, set_id, size = _V9_START.unpack_from(data)
        if length == _V9_HEADER.size + size:
            return domain, sequence, set_id, data[_V9_START.size :]
    return None


def read_message(data: bytes, version: int) -> Message:
    """Checks all the framing first, so that a malformed datagram changes no template."""
    if version == NETFLOW_V9:
        sequence, domain = _V9_HEADER.unpack_from(data)
        at = _V9_HEADER.size
        end = len(data)
    else:
        end, sequence, domain = _IPFIX_HEADER.unpack_from(data)
        at = _IPFIX_HEADER.size
        if not at <= end <= len(data) or data[end:].strip(b"\0"):
            raise MalformedError

    sets: list[tuple[int, Template | bytes]] = []
    while end - at >= _SET_HEADER.size:  # anything shorter is padding
        set_id, size = _SET_HEADER.unpack_from(data, at)
        if size < _SET_HEADER.size or at + size > end:
            if data[at:].strip(b"\0"):
                raise MalformedError
            break  # zeros are padding too
        body = data[at + _SET_HEADER.size : at + size]
        at += size
        if set_id >= FIRST_TEMPLATE_ID:
            sets.append((set_id, body))
        elif set_id == _TEMPLATE_SET_ID[version]:
            sets += read_templates(body, version, are_options=False)
        elif set_id == _OPTIONS_TEMPLATE_SET_ID[version]:
            sets += read_templates(body, version, are_options=True)
    return Message(domain, sequence, sets)
