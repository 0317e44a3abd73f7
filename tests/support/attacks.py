"""Attacks, and busy hosts that are none, as rows of packets. Times are seconds after START.

Addresses are written as IPv4. In an IPv6 capture each /24 becomes a /48, as `in_version` shows.
"""

import struct
import zlib
from ipaddress import IPv6Address, ip_network

import numpy as np

from tests.support.traces import START
from trafficsketch.units import SECOND

ICMP, TCP, UDP = 1, 6, 17
SYN, ACK = 0x02, 0x10
FIRST, LATER = 1, 2  # fragments
ANY = -1  # each flow draws a port

INTERNET = "100.64.0.0/10"  # attackers and customers alike, so that no prefix tells them apart
VICTIM = "198.51.100.7"
SUBNET = "198.51.100.0/24"
ALL_THE_TIME = (0, 24)
ATTACK_TIME = (12, 18)

_FIELDS = "time source destination protocol source_port destination_port length flags fragment"
_ROW = np.dtype([(name, np.int64) for name in _FIELDS.split()])
_CAPTURED = 82


def _scattered(numbers, salt):
    mixed = (numbers.astype(np.uint64) + np.uint64(salt)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(33)).astype(np.int64)


def talk(rate, source, destination, protocol, ports=(0, 0), length=60, *, during=ALL_THE_TIME,
         flows=1 << 40, hosts=1 << 40, flags=ACK, fragment=0, seed=0):  # fmt: skip
    """`hosts` is the number of sources, if they are from a prefix. Equal arguments seed alike."""
    salt = zlib.crc32(repr((source, destination, protocol, ports, seed)).encode())
    random = np.random.default_rng([salt, int(rate), flags, fragment, int(during[0] * 1000)])
    rows = np.zeros(round(rate * (during[1] - during[0])), _ROW)
    flow = random.integers(flows, size=len(rows))
    rows["time"] = START + (random.uniform(*during, len(rows)) * SECOND).astype(np.int64)
    for name, text, numbers in (
        ("source", source, flow % hosts),
        ("destination", destination, flow + (1 << 41)),
    ):
        prefix = ip_network(text)
        rows[name] = int(prefix[0]) + _scattered(numbers, salt) % prefix.num_addresses
    for place, (name, port) in enumerate(zip(_ROW.names[4:6], ports, strict=True), 2):
        rows[name] = 1024 + _scattered(flow + (place << 41), salt) % 64512 if port == ANY else port
    rows["protocol"] = protocol
    rows["length"] = length
    rows["flags"] = flags
    rows["fragment"] = fragment
    return rows


def mixed(*some):
    rows = np.concatenate(some)
    return rows[np.argsort(rows["time"], kind="stable")]


def answers(rows, length, flags=ACK, every=1):
    asked = rows[::every]
    result = asked.copy()
    for one, other in (("source", "destination"), ("source_port", "destination_port")):
        result[one] = asked[other]
        result[other] = asked[one]
    result["time"] += SECOND // 1000
    result["length"] = length
    result["flags"] = flags
    result["fragment"] = 0
    return result


def towards(rows, target):
    prefix = ip_network(target)
    return rows[(int(prefix[0]) <= rows["destination"]) & (rows["destination"] <= int(prefix[-1]))]


def web_server(connections, packets_each=20, address=VICTIM, **options):
    to_it = (INTERNET, address, TCP, (ANY, 443))
    flows = 10 * connections
    syns = talk(connections, *to_it, 74, flags=SYN, flows=flows, **options)
    rest = talk(connections * packets_each, *to_it, 120, flows=flows, **options)
    return mixed(syns, rest, answers(syns, 74, SYN | ACK), answers(rest, 1400))


def udp_server(rate, port, clients, sizes=(80, 200), address=VICTIM, **options):
    asked = talk(rate, INTERNET, address, UDP, (ANY, port), sizes[0], hosts=clients, **options)
    return mixed(asked, answers(asked, sizes[1]))


def udp_client(rate, port, servers, sizes=(80, 200), address=VICTIM, **options):
    got = talk(rate, INTERNET, address, UDP, (port, ANY), sizes[1], hosts=servers, **options)
    return mixed(got, answers(got, sizes[0]))


def ordinary(**options):
    """A few thousand packets a second. The victim serves the web, and uses DNS, NTP and ping."""
    others = talk(1500, INTERNET, "198.18.0.0/15", TCP, (ANY, 443), 400, flows=3000, **options)
    return mixed(
        others,
        answers(others, 1200),
        web_server(3, 200, **options),
        web_server(2, 100, address=SUBNET, **options),
        udp_server(100, 443, 20, (200, 1200), flows=20, **options),
        udp_client(3, 53, 2, **options),
        udp_client(0.2, 123, 4, (90, 90), **options),
        talk(1, INTERNET, VICTIM, ICMP, length=98, hosts=1, **options),
    )


def syn_flood(rate=3000, target=VICTIM, port=443, during=ATTACK_TIME, **options):
    return talk(rate, INTERNET, target, TCP, (ANY, port), flags=SYN, during=during, **options)


def reflection(port, length, rate=3000, target=VICTIM, hosts=2000, during=ATTACK_TIME, **options):
    ports = (port, ANY)
    return talk(rate, INTERNET, target, UDP, ports, length, hosts=hosts, during=during, **options)


def fragmented_reflection(port, rate=3000, **options):
    """Each answer is three fragments."""
    first = reflection(port, 1514, rate / 3, fragment=FIRST, **options)
    later = first.copy()
    later["fragment"] = LATER
    return mixed(first, later, later)


def syn_ack_reflection(rate=3000, target=VICTIM, during=ATTACK_TIME):
    return talk(rate, INTERNET, target, TCP, (80, ANY), flags=SYN | ACK, hosts=500, during=during)


def udp_flood(rate=3000, target=VICTIM, port=ANY, during=ATTACK_TIME, **options):
    return talk(rate, INTERNET, target, UDP, (ANY, port), 600, during=during, **options)


def icmp_flood(rate=3000, target=VICTIM, during=ATTACK_TIME, **options):
    return talk(rate, INTERNET, target, ICMP, length=1000, during=during, **options)


def fragment_flood(rate=3000, target=VICTIM, during=ATTACK_TIME):
    return talk(rate, INTERNET, target, UDP, length=1400, fragment=LATER, during=during)


def in_version(text, version):
    """Gives what an IPv4 address or /24 stands for."""
    if version == 4:
        return text
    prefix = ip_network(text)
    a, b, c, d = prefix[0].packed
    if prefix.prefixlen == 24:
        return str(ip_network(f"2001:db8:{b:x}{c:02x}::/48"))
    return str(IPv6Address(f"2001:db8:{b:x}{c:02x}:{d:02x}00::{a:x}"))


def _put(frames, offset, values, size):
    for place in range(size):
        frames[:, offset + place] = values >> 8 * (size - 1 - place) & 0xFF


def _transport(rows, version, length):
    headers = np.zeros((len(rows), 20), np.uint8)
    _put(headers, 0, rows["source_port"], 2)
    _put(headers, 2, rows["destination_port"], 2)
    _put(headers, 4, length, 2)
    _put(headers, 8, rows["time"] & 0xFFFFFFFF, 4)  # so that no two are alike
    headers[:, 12] = 0x50
    headers[:, 13] = rows["flags"]
    headers[rows["protocol"] == ICMP, 0] = 8 if version == 4 else 128
    return headers


def frames_of(rows, version=4):
    """Gives the first bytes of each Ethernet frame, and its length."""
    frames = np.zeros((len(rows), _CAPTURED), np.uint8)
    is_fragment = rows["fragment"] > 0
    if version == 4:
        lengths = rows["length"]
        _put(frames, 12, 0x0800_4500, 4)
        _put(frames, 16, lengths - 14, 2)
        _put(frames, 18, rows["time"] & 0xFFFF, 2)
        _put(frames, 20, np.array([0, 0x2000, 185])[rows["fragment"]], 2)
        _put(frames, 22, 64 << 8 | rows["protocol"], 2)
        _put(frames, 26, rows["source"], 4)
        _put(frames, 30, rows["destination"], 4)
        frames[:, 34:54] = _transport(rows, 4, lengths - 34)
        return frames, lengths
    lengths = np.maximum(rows["length"], _CAPTURED)
    protocols = np.where(rows["protocol"] == ICMP, 58, rows["protocol"])
    _put(frames, 12, 0x86DD_6000, 4)
    _put(frames, 18, lengths - 54, 2)
    _put(frames, 20, np.where(is_fragment, 44, protocols) << 8 | 64, 2)
    for offset, addresses in ((22, rows["source"]), (38, rows["destination"])):
        _put(frames, offset, 0x20010DB8, 4)
        _put(frames, offset + 4, addresses & 0xFFFFFF, 3)
        _put(frames, offset + 15, addresses >> 24, 1)
    transport = _transport(rows, 6, lengths - 54)
    frames[:, 54:74] = transport
    extension = np.zeros((len(rows), 8), np.uint8)
    extension[:, 0] = protocols
    _put(extension, 2, np.array([0, 1, 181 << 3])[rows["fragment"]], 2)
    frames[is_fragment, 54:] = np.hstack([extension, transport])[is_fragment]
    return frames, lengths


def write_capture(path, rows, version=4):
    frames, lengths = frames_of(rows, version)
    captured = _CAPTURED if version == 6 else 54
    records = np.zeros(len(rows), [("header", "<u4", 4), ("frame", "u1", captured)])
    fields = (*np.divmod(rows["time"], SECOND), captured, lengths)
    records["header"] = np.stack(np.broadcast_arrays(*fields), axis=1)
    records["frame"] = frames[:, :captured]
    path.write_bytes(struct.pack("<IHH8xII", 0xA1B23C4D, 2, 4, 128, 1) + records.tobytes())
    return path
