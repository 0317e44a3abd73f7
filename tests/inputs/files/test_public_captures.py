"""Real captures, against the counts that tshark gives for them."""

import json
import subprocess
from collections import Counter
from ipaddress import ip_address

import pytest

from tests.support import needs
from trafficsketch.cli.inputs import Inputs
from trafficsketch.traffic.questions.heavy import HeavySearch
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.lookup import Lookup
from trafficsketch.traffic.unit import Unit

FOLDER = needs.SHARED / "captures"
TRUTH = json.loads((FOLDER / "truth.json").read_text()) if FOLDER.exists() else {}

pytestmark = pytest.mark.skipif(not TRUTH, reason=f"needs the public captures in {FOLDER}")


def within_bounds(row, counts):
    return all(row.low(unit) <= counts[unit.lane] <= row.estimate(unit) for unit in Unit)


@pytest.mark.parametrize("name", TRUTH)
def test_totals_heavy_hitters_and_bounds(name):
    truth = TRUTH[name]
    summary = Inputs([str(FOLDER / name)]).summary()
    totals = summary.totals
    assert (totals.packets, totals.bytes) == (truth["packets"], truth["bytes"])
    assert totals.ip_packets == truth["ip_packets"]
    assert totals.ip_bytes == sum(size for _, size in truth["sources"].values())

    for key in (Key.SOURCE, Key.DESTINATION):
        exact = truth[f"{key}s"]
        for by in Unit:
            for threshold in (0.01, 0.001):
                rows = {r.fields[key]: r for r in HeavySearch(summary, by, threshold).rows(key)}
                least = threshold * totals.ip(by)
                assert {a for a, counts in exact.items() if counts[by.lane] >= least} <= rows.keys()
                assert all(within_bounds(row, exact.get(a, [0, 0])) for a, row in rows.items())
        for address, counts in exact.items():
            sides = {"source": None, "destination": None, key: address}
            assert within_bounds(Lookup.parse(**sides).row(summary), counts)


@pytest.mark.parametrize("name", ["mixed-1kxun.pcap", "mixed-lan.pcapng", "fragments-dns.pcap"])
def test_flows_are_those_that_tshark_sees(name):
    fields = ["_ws.col.Source", "_ws.col.Destination", "tcp.port", "udp.port"]
    command = [needs.program("tshark"), "-n", "-r", FOLDER / name, "-T", "fields"]
    command += ["-o", "ip.defragment:false", "-o", "ipv6.defragment:false"]
    command += ["-Y", "(tcp or udp) and not icmp and not icmpv6", *(f"-e{f}" for f in fields)]
    exact = Counter()
    for line in subprocess.run(command, capture_output=True, text=True).stdout.splitlines():
        source, destination, tcp, udp = line.split("\t")
        addresses = (str(ip_address(address)) for address in (source, destination))
        exact[*addresses, 6 if tcp else 17, *map(int, (tcp or udp).split(",")[:2])] += 1

    summary = Inputs([str(FOLDER / name)]).summary()
    rows = HeavySearch(summary, Unit.PACKETS, 0.005).rows(Key.FLOW)
    found = {tuple(row.fields.values()): row.packets for row in rows if row.fields["source_port"]}
    assert found
    assert found == {flow: n for flow, n in exact.items() if n >= 0.005 * summary.totals.ip_packets}


# Every hint that the captures give. In tshark, most of a tunnel's bytes match the filter.
TUNNELS = {
    "6in4-ping.pcap": ("ipip", "ip.proto == 41"),
    "erspan-2.pcap": ("erspan", "erspan"),
    "geneve.pcap": ("geneve", "geneve"),
    "gre.pcap": ("gre", "gre"),
    "gtpu-fragments.pcap": ("gtp", "udp.port == 2152"),
    "vxlan.pcap": ("vxlan", "vxlan"),
}
OTHER_HINTS = {"be-pptp.pcap": "duplicate_packets", "mixed-1kxun.pcap": "offloaded_frames"}


def hints_of(name):
    inputs = Inputs([str(FOLDER / name)])
    return dict(inputs.hints(inputs.summary()))


def seen_by_tshark(name, *fields, only=""):
    command = [needs.program("tshark"), "-n", "-r", FOLDER / name, "-o", "ip.defragment:false"]
    command += ["-Y", only, "-T", "fields", *(f"-e{field}" for field in fields)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


def test_no_other_capture_gives_a_hint():
    expected = dict.fromkeys(TUNNELS, "unopened_tunnel") | OTHER_HINTS
    found = {name: " ".join(hints) for name in TRUTH if (hints := hints_of(name))}
    assert found == expected


@pytest.mark.parametrize("name", TUNNELS)
def test_a_hint_about_a_tunnel_is_true(name):
    tunnel, display_filter = TUNNELS[name]
    assert f"`--tunnels {tunnel}`" in hints_of(name)["unopened_tunnel"]
    tunnelled_bytes = sum(map(int, seen_by_tshark(name, "frame.len", only=display_filter)))
    assert tunnelled_bytes > 0.6 * TRUTH[name]["bytes"]


def test_the_hint_about_duplicates_is_true():
    copies = Counter(seen_by_tshark("be-pptp.pcap", "ip.src", "ip.id", "ip.ttl", "tcp.checksum"))
    assert sum(count for count in copies.values() if count > 1) > 0.6 * copies.total()


def test_the_hint_about_offloads_is_true():
    name = "mixed-1kxun.pcap"
    merged = sum(
        (int(size) - 1) // 1440 for size in seen_by_tshark(name, "tcp.len", only="tcp.len > 1460")
    )
    frames = TRUTH[name]["packets"]
    assert f"about {1 + merged / frames:.1f} times" in hints_of(name)["offloaded_frames"]
