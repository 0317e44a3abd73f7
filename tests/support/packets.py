"""Builds packets and capture files, and counts them with the product."""

import struct
from ipaddress import ip_address
from typing import NamedTuple

import numpy as np

from trafficsketch._core import FRAME
from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.questions.heavy import HeavySearch
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.summary.layout import Layout, Shape
from trafficsketch.traffic.unit import Unit

SECRET = b"a secret for the tests"
LAYOUT = Layout(Shape(), SECRET)
COOKED = 113
MACS = bytes.fromhex("020000000002 020000000001")


class Flow(NamedTuple):
    source: str = "192.0.2.1"
    destination: str = "198.51.100.2"
    protocol: int = 17
    source_port: int = 1234
    destination_port: int = 53

    def ip(self, payload=b""):
        source, destination = ip_address(self.source), ip_address(self.destination)
        ports = struct.pack(">HH", self.source_port, self.destination_port)
        if self.protocol == 6:
            body = ports + struct.pack(">IIBBH4x", 1, 1, 0x50, 0x10, 512) + payload
        else:
            body = ports + struct.pack(">H2x", 8 + len(payload)) + payload
        if source.version == 4:
            header = struct.pack(">BxH4xBB2x", 0x45, 20 + len(body), 64, self.protocol)
        else:
            header = struct.pack(">B3xHBB", 0x60, len(body), self.protocol, 64)
        return header + source.packed + destination.packed + body

    def frame(self, payload=b""):
        return MACS + (b"\x86\xdd" if ":" in self.source else b"\x08\x00") + self.ip(payload)

    def cooked_frame(self, payload=b"", outgoing=False):
        """Linux's cooked header, of link type COOKED, tells the direction."""
        ethertype = 0x86DD if ":" in self.source else 0x0800
        header = struct.pack(">HHH8xH", 4 if outgoing else 0, 1, 6, ethertype)
        return header + self.ip(payload)


def frames_of(packets, link_type=1, **columns):
    records = np.zeros(len(packets), FRAME)
    sizes = np.array([len(packet) for packet in packets], np.int64)
    records["offset"], records["link_type"] = np.cumsum(sizes) - sizes, link_type
    records["captured"] = records["length"] = sizes
    for name, values in columns.items():
        records[name] = values
    return Frames(b"".join(packets), records)


def summarise(*batches, layout=LAYOUT, nat=False):
    accumulator = Accumulator(layout, nat=nat)
    for frames in batches:
        accumulator.count(frames)
    return accumulator.finish()


def flows_in(summary):
    rows = HeavySearch(summary, Unit.PACKETS, 0.001).rows(Key.FLOW)
    return {Flow(**row.fields): row.packets for row in rows}


def pcap(packets, link_type=1, order="<", nanoseconds=False, times=None, snap_length=262144):
    magic, tick = (0xA1B23C4D, 1) if nanoseconds else (0xA1B2C3D4, 1000)
    parts = [struct.pack(order + "IHH8xII", magic, 2, 4, snap_length, link_type)]
    for packet, time in zip(packets, times or [0] * len(packets), strict=True):
        seconds, rest = divmod(time, 10**9)
        parts += [
            struct.pack(order + "4I", seconds, rest // tick, len(packet), len(packet)),
            packet,
        ]
    return b"".join(parts)


class Pcapng:
    """Each method gives one block."""

    def __init__(self, order="<"):
        self.order = order

    def block(self, kind, layout, *values, data=b""):
        body = struct.pack(self.order + layout, *values) + data + bytes(-len(data) % 4)
        size = struct.pack(self.order + "I", len(body) + 12)
        return struct.pack(self.order + "I", kind) + size + body + size

    def section(self, major=1):
        return self.block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, major, 0, -1)

    def interface(self, link_type=1, resolution=None, offset=None, snap_length=0):
        options = struct.pack(self.order + "HH4s", 2, 3, b"wan")
        if resolution is not None:
            options += struct.pack(self.order + "HHB3x", 9, 1, resolution)
        if offset is not None:
            options += struct.pack(self.order + "HHq", 14, 8, offset)
        return self.block(1, "H2xI", link_type, snap_length, data=options + bytes(4))

    def packet(self, data, interface=0, ticks=0):
        return self.block(
            6, "5I", interface, *divmod(ticks, 2**32), len(data), len(data), data=data
        )

    def obsolete_packet(self, data, interface=0):
        return self.block(2, "HH4I", interface, 7, 0, 0, len(data), len(data), data=data)

    def simple_packet(self, data, length):
        return self.block(3, "I", length, data=data)
