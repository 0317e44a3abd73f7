"""Builds the datagrams of flow exporters."""

import struct
from collections import Counter
from ipaddress import ip_address

from tests.support.packets import Flow
from trafficsketch.inputs.exports.decoder import Decoder
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.traffic.addresses import ADDRESS_BITS, format_prefix

VARIABLE, REVERSE = 0xFFFF, 29305
EXPORTER = "192.0.2.101"
# Each field's number and size, and perhaps its enterprise.
IPV4 = [(8, 4), (12, 4), (4, 1), (7, 2), (11, 2), (2, 4), (1, 4)]
IPV6 = [(27, 16), (28, 16), *IPV4[2:]]
# With the input and output interface, and the direction.
DIRECTED = [*IPV4, (10, 4), (14, 4), (61, 1)]
# A Cisco ASA's: with the connection, the event, and packets and bytes in each direction.
FIREWALL = [*IPV4[:5], (148, 4), (233, 1), (298, 8), (231, 8), (299, 8), (232, 8)]
UPDATE = 5
TEARDOWN = 2
# With running totals, and the flow's start and end.
TOTALS = [*IPV4[:5], (86, 8), (85, 8), (152, 8), (153, 8)]
# With the destination and its port after NAT.
TRANSLATED = [*IPV4, (226, 4), (228, 2)]


def opposite(flow):
    return Flow(
        flow.destination, flow.source, flow.protocol, flow.destination_port, flow.source_port
    )


def a_set(set_id, body, padding=0):
    return struct.pack(">HH", set_id, 4 + len(body) + padding) + body + bytes(padding)


def template(version, template_id, fields, scopes=0):
    listed = b"".join(
        struct.pack(">HHI", number | 0x8000, size, *owner)
        if owner
        else struct.pack(">HH", number, size)
        for number, size, *owner in fields
    )
    counts = [len(fields), scopes] if scopes else [len(fields)]
    if scopes and version == 9:
        counts = [4 * scopes, 4 * (len(fields) - scopes)]
    head = struct.pack(f">{1 + len(counts)}H", template_id, *counts)
    return a_set(2 * (version - 9) + bool(scopes), head + listed, -len(head) % 4)


def data(template_id, fields, *rows, padding=0):
    def encoded(size, value):
        if size == VARIABLE:
            length = len(value)
            return (bytes([length]) if length < 255 else struct.pack(">BH", 255, length)) + value
        if isinstance(value, str):
            return ip_address(value).packed
        return value.ljust(size, b"\0") if isinstance(value, bytes) else value.to_bytes(size)

    cells = (encoded(f[1], value) for row in rows for f, value in zip(fields, row, strict=True))
    return a_set(template_id, b"".join(cells), padding)


def message(version, *sets, domain=0, sequence=0):
    body = b"".join(sets)
    if version == 9:
        return struct.pack(">HH8xII", 9, len(sets), sequence, domain) + body
    return struct.pack(">HH4xII", 10, 16 + len(body), sequence, domain) + body


def whole_message(version, fields, *rows, **header):
    return message(version, template(version, 256, fields), data(256, fields, *rows), **header)


def options(version, fields, *rows, scopes=1, template_id=500, **header):
    sets = template(version, template_id, fields, scopes), data(template_id, fields, *rows)
    return message(version, *sets, **header)


def netflow5(*rows, rate=0, sequence=0, interfaces=(0, 0), times=(0, 0)):
    records = (
        ip_address(source).packed
        + ip_address(destination).packed
        + struct.pack(">4xHHIIII", *interfaces, packets, size, *times)
        + struct.pack(">HH2xB9x", source_port, destination_port, protocol)
        for source, destination, protocol, source_port, destination_port, packets, size in rows
    )
    return struct.pack(">HH12xI2xH", 5, len(rows), sequence, rate) + b"".join(records)


def xdr(kind, body):
    return struct.pack(">II", kind, len(body)) + body


def raw_header(header, length, protocol=1):
    padded = header + bytes(-len(header) % 4)
    return xdr(1, struct.pack(">4I", protocol, length, 4, len(header)) + padded)


def flow_sample(rate, *records, expanded=False, source=0, interfaces=(0, 0), drops=0, sequence=0):
    layout = ">IQI4xIQQI" if expanded else ">III4xIIII"
    head = struct.pack(layout, sequence, source, rate, drops, *interfaces, len(records))
    return xdr(3 if expanded else 1, head + b"".join(records))


def sflow(*samples, sequence=0, agent="192.0.2.200"):
    address = ip_address(agent)
    head = struct.pack(">II", 5, 1 + (address.version == 6)) + address.packed
    return head + struct.pack(">4xI4xI", sequence, len(samples)) + b"".join(samples)


def flows_of(*batches):
    """From each flow, or None for what is not IP, to its packets and bytes."""
    packets, sizes = Counter(), Counter()
    for record in (record for batch in batches for record in batch):
        flow, version = None, int(record["version"])
        if version:
            halves = (record[side].tolist() for side in ("source", "destination"))
            ends = (
                format_prefix(version, h << 64 | low, ADDRESS_BITS[version]) for h, low in halves
            )
            flow = Flow(*ends, int(record["protocol"]), *divmod(int(record["ports"]), 1 << 16))
        packets[flow] += int(record["packets"])
        sizes[flow] += int(record["bytes"])
    return {flow: (packets[flow], sizes[flow]) for flow in packets}


class Decoded:
    """What a decoder makes of datagrams. Each is bytes, or an exporter, a source port and bytes.

    They are decoded in one batch and in a batch each, which must come to the same.
    """

    def __init__(self, *datagrams, read_ahead=0, **rules):
        at_once, singly = (self._decode(datagrams, each, read_ahead, rules) for each in (0, 1))
        assert at_once == singly
        self.flows, self.left_out, self.problems, self.hints = at_once

    @staticmethod
    def _decode(datagrams, take_each, read_ahead, rules):
        decoder = Decoder(read_ahead)
        decoder.follow(CountingRules(**rules))
        batches = []
        for number, one in enumerate(datagrams):
            decoder.receive(*(one if isinstance(one, tuple) else (EXPORTER, 1, one)), 0)
            if take_each and number >= read_ahead:
                batches.append(decoder.take())
        flows = flows_of(*batches, *decoder.finish())
        left_out = {why.label: amount for why, amount in decoder.left_out.items() if any(amount)}
        problems = {str(name): count for name, count in decoder.problems.items() if count}
        problems.pop("sequence_gap", None)
        return flows, left_out, problems, dict(decoder.hints())
