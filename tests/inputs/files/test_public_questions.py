"""Every key and some conditions on every public capture, against what tshark reads in them."""

import subprocess
from collections import defaultdict
from ipaddress import ip_address, ip_network
from typing import NamedTuple

import pytest

from tests.inputs.files.test_public_captures import FOLDER, TRUTH
from tests.support import needs
from tests.support.databases import write_layout
from tests.support.questions import ask, counts_in
from trafficsketch.cli.inputs import Inputs
from trafficsketch.naming.settings import NameSettings
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.services import service_name

pytestmark = pytest.mark.skipif(not TRUTH, reason=f"needs the public captures in {FOLDER}")

TRANSPORTS = {6: "tcp", 17: "udp", 33: "dccp", 132: "sctp", 136: "udp"}
# The field that says what follows each extension header of IPv6.
EXTENSIONS = {
    0: "ipv6.hopopts.nxt",
    43: "ipv6.routing.nxt",
    44: "ipv6.fraghdr.nxt",
    51: "ah.next_header",
    60: "ipv6.dstopts.nxt",
}
FIELDS = [
    *("frame.len", "frame.protocols", "frame.packet_flags_direction", "sll.pkttype", "tcp.flags"),
    *("ip.src", "ip.dst", "ip.cur_rt", "ip.proto", "ip.flags.mf", "ip.frag_offset"),
    *("ipv6.src", "ipv6.dst", "ipv6.nxt", "ipv6.fraghdr.more", "ipv6.fraghdr.offset"),
    *EXTENSIONS.values(),
    *(f"{name}.{end}port" for name in ("tcp", "udp", "dccp", "sctp") for end in ("src", "dst")),
]

NETWORKS = {"private": ["10.0.0.0/8", "192.168.0.0/16", "fe80::/10"], "lab": ["192.168.1.0/24"]}
FACTS = {
    "128.0.0.0/2": (64496, "Middle", "DE"),
    "192.0.0.0/3": (64497, "High", "FR"),
    "2000::/3": (64498, "Six", "JP"),
}


class Packet(NamedTuple):
    source: object
    destination: object
    protocol: int
    source_port: int
    destination_port: int
    packet_type: str
    direction: str | None
    size: int


def packets_by_tshark(name):
    command = [needs.program("tshark"), "-n", "-r", FOLDER / name, "-T", "fields"]
    command += ["-o", "ip.defragment:false", "-o", "ipv6.defragment:false", "-E", "occurrence=f"]
    command += [f"-e{field}" for field in FIELDS]
    for line in subprocess.run(command, capture_output=True, text=True).stdout.splitlines():
        frame = dict(zip(FIELDS, line.split("\t"), strict=True))
        layers = [layer for layer in frame["frame.protocols"].split(":") if layer in ("ip", "ipv6")]
        if layers and frame[f"{layers[0]}.dst"]:
            yield outermost_packet(frame, layers[0])


def outermost_packet(frame, ip):
    def number(field):
        return int(frame[field] or "0", 0)

    protocol = number("ip.proto" if ip == "ip" else "ipv6.nxt")
    more, offset = (number("ip.flags.mf"), number("ip.frag_offset")) if ip == "ip" else (0, 0)
    while ip == "ipv6" and protocol in EXTENSIONS and not offset:
        if protocol == 44:
            more = number("ipv6.fraghdr.more")
            offset = number("ipv6.fraghdr.offset")
        protocol = number(EXTENSIONS[protocol])

    transport = None if offset else TRANSPORTS.get(protocol)
    ports = [number(f"{transport}.{end}port") if transport else 0 for end in ("src", "dst")]
    flags = number("tcp.flags") if transport == "tcp" else 0
    if more or offset:
        packet_type = "fragment"
    elif flags & 0x02:
        packet_type = "syn-ack" if flags & 0x10 else "syn"
    else:
        packet_type = "rst" if flags & 0x04 else "other"

    direction = {1: "in", 2: "out"}.get(number("frame.packet_flags_direction"))
    if frame["sll.pkttype"] and not direction:
        direction = "out" if number("sll.pkttype") == 4 else "in"
    if ip == "ip" and frame["ip.cur_rt"]:  # with a source route, tshark shows its end as ip.dst
        frame["ip.dst"] = frame["ip.cur_rt"]
    addresses = [ip_address(frame[f"{ip}.{end}"]) for end in ("src", "dst")]
    return Packet(*addresses, protocol, *ports, packet_type, direction, number("frame.len"))


def prefix(address, ipv4_length, ipv6_length):
    length = ipv4_length if address.version == 4 else ipv6_length
    return str(ip_network((address, length), strict=False))


def longest_match(address, values_by_prefix, otherwise):
    matches = [each for each in map(ip_network, values_by_prefix) if address in each]
    return (
        values_by_prefix[str(max(matches, key=lambda each: each.prefixlen))]
        if matches
        else otherwise
    )


def service(packet):
    ports = sorted([packet.source_port, packet.destination_port])
    port = next((each for each in ports if service_name(packet.protocol, each)), ports[0])
    return packet.protocol, port, service_name(packet.protocol, port)


def keys_of(packet):
    """Each key's fields."""
    five = (str(packet.source), str(packet.destination), *packet[2:5])
    keys = {
        "pair": five[:2],
        "flow": five,
        "protocol": (packet.protocol,),
        "service": service(packet),
        "packet-type": (packet.packet_type,),
        "direction": (packet.direction,),
        "source,service,packet-type": (five[0], *service(packet), packet.packet_type),
    }
    network_by_prefix = {each: name for name, prefixes in NETWORKS.items() for each in prefixes}
    for end in ("source", "destination"):
        address = getattr(packet, end)
        fact = longest_match(address, FACTS, (None, None, None))
        keys |= {
            end: (str(address),),
            f"{end}/24": (prefix(address, 24, 48),),
            f"{end}/13/70": (prefix(address, 13, 70),),
            f"{end}-port": (packet.protocol, getattr(packet, f"{end}_port")),
            f"{end}-network": (longest_match(address, network_by_prefix, None),),
            f"{end}-as": fact[:2],
            f"{end}-country": fact[2:],
        }
    return keys


def conditions_for(first):
    """Lists of conditions, each with the same test in plain Python."""
    subnet = ip_network(prefix(first.destination, 16, 32))
    return {
        (): lambda p: True,
        (f"address={first.source}",): lambda p: first.source in (p.source, p.destination),
        (f"destination={subnet}", "protocol!=udp"): lambda p: (
            p.destination in subnet and p.protocol != 17
        ),
        ("port=53,80,400-5000",): lambda p: any(n in (53, 80) or 400 <= n <= 5000 for n in p[3:5]),
        ("packet-type=syn,rst,fragment",): lambda p: p.packet_type in ("syn", "rst", "fragment"),
        ("source-as!=64497", "destination-network!=lab"): lambda p: (
            p.source not in ip_network("192.0.0.0/3")
            and p.destination not in ip_network("192.168.1.0/24")
        ),
    }


def heavy_prefixes(packets, end, least):
    found = {}
    for version, bits in ((4, 32), (6, 128)):
        sizes = defaultdict(lambda: [0, 0])
        for packet in packets:
            if packet.source.version == version:
                sizes[getattr(packet, end)][0] += 1
                sizes[getattr(packet, end)][1] += packet.size
        unexplained = {host for host, (_, size) in sizes.items() if size < least}
        for length in range(bits - 8, 0, -8):
            for each in {ip_network((host, length), strict=False) for host in unexplained}:
                inside = {host for host in sizes if host in each}
                if sum(sizes[host][1] for host in inside & unexplained) >= least:
                    found[(str(each),)] = tuple(
                        sum(sizes[host][lane] for host in inside) for lane in (0, 1)
                    )
                    unexplained -= inside
    return found


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    databases = write_layout(tmp_path_factory.mktemp("databases"), facts=FACTS)
    return NameSettings.model_validate({"networks": NETWORKS, "databases": databases}).open_names()


@pytest.mark.parametrize("name", TRUTH)
def test_every_key_and_some_conditions(name, names):
    packets = list(packets_by_tshark(name))
    summary = Inputs([str(FOLDER / name)]).summary()
    assert len(packets) == summary.totals.ip_packets
    if not packets:
        return
    by_flow = {flow: keys_of(Packet(*flow, size=0)) for flow in {packet[:-1] for packet in packets}}
    keys = by_flow[packets[0][:-1]].keys()
    assert set(Key) - keys == {Key.SOURCE_PREFIX, Key.DESTINATION_PREFIX}

    for where, holds in conditions_for(packets[0]).items():
        matching = list(filter(holds, packets))
        for key in keys:
            expected = defaultdict(lambda: (0, 0))
            for packet in matching:
                fields = by_flow[packet[:-1]][key]
                expected[fields] = (expected[fields][0] + 1, expected[fields][1] + packet.size)
            answer = ask(summary, key, *where, names=names, threshold=0)
            assert counts_in(answer) == expected, (key, where)
            assert all(
                row.method == "exact" and row.bytes_low == row.bytes_high for row in answer.rows
            )
        for end in ("source", "destination"):
            least = max(1, sum(packet.size for packet in matching) / 64)
            answer = ask(summary, f"{end}-prefix", *where, names=names, threshold=1 / 64)
            assert counts_in(answer) == heavy_prefixes(matching, end, least), (end, where)
