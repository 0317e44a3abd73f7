"""Valid inputs for each fuzzer to start from."""

import gzip
import struct
from collections.abc import Iterator
from dataclasses import replace

import zstandard

from fuzz.targets import AS_IT_IS, BETWEEN, LAYOUT
from tests.inputs.exports.test_decoder import SEEDS as DATAGRAMS
from tests.inputs.files.test_formats import SEEDS as OTHER_FORMATS
from tests.support.encapsulations import ARP, CARRIERS, HEADERS, in_vxlan, with_checksum
from tests.support.needs import ROOT
from tests.support.packets import MACS, Flow, Pcapng, frames_of, pcap, summarise
from trafficsketch.traffic.format.encoding import HEADER_SIZE, Labelled, encode
from trafficsketch.traffic.summary.flow_packing import pack_flow_sample
from trafficsketch.traffic.summary.packing import pack
from trafficsketch.traffic.tunnels import Tunnel
from trafficsketch.traffic.windows.span import Span
from trafficsketch.traffic.windows.window import PackedWindow

_FLOWS = [Flow(), Flow(protocol=6), Flow("2001:db8::1", "2001:db8::2", 6)]
_FRAMES = [flow.frame(bytes(30)) for flow in _FLOWS]
_SNAP = b"\xaa\xaa\x03\0\0\0\x08\0"
# A link type, and what comes before IPv4 on it.
_LINKS = [
    (1, MACS + bytes.fromhex("88a80001810000010800")),  # Ethernet with two VLAN tags
    (1, MACS + bytes.fromhex("884700000100")),  # with MPLS
    (1, MACS + bytes.fromhex("88641100000100200021")),  # with PPPoE
    (1, MACS + b"\0\x30" + _SNAP),  # with LLC
    (0, b"\2\0\0\0"),  # BSD loopback
    (9, b"\xff\3\0\x21"),  # PPP
    (101, b""),  # raw IP
    (104, b"\x0f\0\x08\0"),  # Cisco HDLC
    (113, bytes(14) + b"\x08\0"),  # Linux cooked
    (276, b"\x08\0" + bytes(18)),  # Linux cooked v2
    (239, b"\2\0\0\0\x20\0\x09\0"),  # NFLOG
    (105, b"\x08" + bytes(23) + _SNAP),  # 802.11
    (127, b"\0\0\x08\0\0\0\0\0\x88" + bytes(25) + _SNAP),  # 802.11 with radiotap
]


def _described(
    frame: bytes, link_type: int = 1, protocol: int = 0, segment_size: int = 0, header_at: int = 0
) -> bytes:
    """Puts before the frame what packets.c wants to know about it."""
    offload = (protocol, segment_size, header_at)
    return struct.pack("<HxBHHIB", link_type, *offload, len(frame), Tunnel.VXLAN) + frame


def packets() -> Iterator[bytes]:
    for link_type, start in [*_LINKS, *HEADERS.values()]:
        yield _described(start + with_checksum(Flow().ip()), link_type)
    for flow, frame in zip(_FLOWS, _FRAMES, strict=True):
        for segment_size in (0, 10):
            yield _described(frame, protocol=flow.protocol, segment_size=segment_size)
    for carrier in CARRIERS.values():
        yield from (_described(carrier.frame(flow.ip())) for flow in _FLOWS)
        frame = carrier.frame(Flow(protocol=6).ip(bytes(30)))
        yield _described(frame, protocol=6, segment_size=10, header_at=len(frame) - 50)
        yield _described(in_vxlan(frame))
    for inner in (ARP, _FRAMES[2]):
        yield _described(in_vxlan(inner))
        yield _described(b"\0\6\x41\x40\x64" + inner[1:], link_type=219)  # behind an MPLS label


def _blocks(order: str) -> bytes:
    blocks = Pcapng(order)
    frame = _FRAMES[0]
    return (
        blocks.packet(frame, 1, 5) + blocks.obsolete_packet(frame) + blocks.simple_packet(frame, 99)
    )


def _interfaces(order: str) -> bytes:
    """Gives what records.c wants first: the byte order, and two interfaces."""
    byte_order = b"\1" if order == ">" else b"\0"
    # Each has its ticks a second, its offset in seconds, its snap length and its link type.
    ethernet = struct.pack("=QqII", 10**6, 0, 0, 1)
    raw_ip = struct.pack("=QqII", 1 << 20, -5, 64, 101)
    return byte_order + ethernet + raw_ip


def pcap_records() -> Iterator[bytes]:
    return (_interfaces(order) + pcap(_FRAMES * 2, order=order)[24:] for order in "<>")


def pcapng_blocks() -> Iterator[bytes]:
    return (_interfaces(order) + _blocks(order) * 2 for order in "<>")


def files() -> Iterator[bytes]:
    yield from OTHER_FORMATS
    for order in "<>":
        blocks = Pcapng(order)
        interfaces = blocks.interface() + blocks.interface(resolution=9, offset=1)
        for file in (pcap(_FRAMES, order=order), blocks.section() + interfaces + _blocks(order)):
            yield from (file, gzip.compress(file, mtime=0), zstandard.compress(file))


def exports() -> Iterator[bytes]:
    yield from DATAGRAMS
    yield BETWEEN.join([*DATAGRAMS, b"", *DATAGRAMS[::-1]])


def summaries() -> Iterator[bytes]:
    for frames in (_FRAMES[:2], _FRAMES[2:]):
        summary = summarise(frames_of(frames), layout=LAYOUT)
        window = PackedWindow(Span(0, 10**9, 0, 10**9), summary.totals)
        head = encode(Labelled("a", "b", window), LAYOUT)[:-4]
        assert len(head) > HEADER_SIZE
        point = struct.pack("<H3s5q?", 3, b"a/b", 0, 0, 0, 1, 0, False) + head[HEADER_SIZE:-6] * 2
        parts = [head, b"points", point, b"missing", b"\3\0a/c"]
        for name, packed in pack(summary).items():
            # A long bitmap of zeros would draw nearly all the changes to itself.
            content = zstandard.decompress(packed)
            if len(content) > 1500:
                parts += [AS_IT_IS + name.encode(), packed]
            else:
                parts += [name.encode(), content]
        yield BETWEEN.join(parts)
        # The same, as if its flow sample had been cut.
        cut = pack_flow_sample(replace(summary.flow_sample, threshold=600))
        yield BETWEEN.join([*parts[:-1], zstandard.decompress(cut)])


def library() -> Iterator[bytes]:
    for path in sorted((ROOT / "tests/data/library-1").iterdir()):
        stored = path.read_bytes()
        at = 8 + int.from_bytes(stored[6:8], "little")
        yield stored[:at] + BETWEEN + zstandard.decompress(stored[at:])
