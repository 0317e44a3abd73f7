import random
import subprocess

import pytest

from tests.support import needs
from tests.support.packets import MACS, Flow, Pcapng, pcap
from trafficsketch.cli.inputs import Inputs
from trafficsketch.errors import UsageError


@pytest.fixture(autouse=True)
def _libpcap():
    needs.libpcap()


def matches(path, expression):
    return Inputs([str(path)], expression).summary().totals.packets


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    choose = random.Random(1)
    packets = []
    for _ in range(500):
        source = choose.choice([f"10.0.{choose.randrange(4)}.1", "2001:db8::1"])
        ports = choose.choices([22, 53, 80, 443, 5000], k=2)
        flow = Flow(source, "::1" if ":" in source else "10.9.9.9", choose.choice([6, 17]), *ports)
        frame = flow.frame(choose.randbytes(choose.randrange(300)))
        packets.append(choose.choice([frame, frame, MACS + b"\x81\x00\x00\x07" + frame[12:]]))
    path = tmp_path_factory.mktemp("filters") / "mixed.pcap"
    path.write_bytes(pcap(packets))
    return path


@pytest.mark.parametrize(
    "expression",
    [
        "not port 22",
        "ip6 and tcp dst portrange 50-100",
        "src net 10.0.2.0/23 and udp",
        "vlan 7 and port 53",
        "greater 200",
        "tcp[13] & 16 != 0",
        "udp[100] > 127",
        "ip[2:2] - ((ip[0] & 15) << 2) > (udp[0:2] * 3 + 7) / 2",
        "(ip[2:2] % 7 ^ ip[14] | 1) >> 1 = 2",
        "ip[2:2] / ip[14] >= -ip[14] + len / 2",
    ],
)
def test_a_filter_matches_what_tcpdump_matches(capture, expression):
    command = [needs.program("tcpdump"), "--count", "-r", "-", expression]
    output = subprocess.run(command, input=capture.read_bytes(), capture_output=True, check=True)
    expected = int(output.stdout.split()[0])
    assert 0 < expected < 500
    assert matches(capture, expression) == expected


def test_each_link_type_in_a_file_gets_its_own_program(tmp_path):
    blocks = []
    path = tmp_path / "mixed.pcapng"
    for order, family in {"<": b"\x02\0\0\0", ">": b"\0\0\0\x02"}.items():
        ng = Pcapng(order)
        blocks += [ng.section(), ng.interface(1), ng.interface(101), ng.interface(0)]
        for flow in (Flow(), Flow(destination_port=80)):
            blocks += [
                ng.packet(p, i) for i, p in enumerate([flow.frame(), flow.ip(), family + flow.ip()])
            ]
    path.write_bytes(b"".join(blocks))
    assert matches(path, "port 53") == 6


def test_a_bad_filter_is_refused_with_the_reason(capture):
    with pytest.raises(UsageError, match=r"'port 99999' cannot be used: illegal port.*pcap-filter"):
        matches(capture, "port 99999")


def test_a_filter_that_loops_over_extension_headers(tmp_path):
    frame = bytearray(Flow("2001:db8::1", "::1").frame())
    frame[20] = 0
    frame[54:54] = b"\x3c" + bytes(7) + b"\x11" + bytes(7)
    (tmp_path / "v6.pcap").write_bytes(pcap([bytes(frame)]))
    assert [matches(tmp_path / "v6.pcap", f"ip6 protochain {p}") for p in (17, 6)] == [1, 0]
