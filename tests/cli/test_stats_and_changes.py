from collections import Counter
from ipaddress import IPv4Address

import numpy as np
import pytest

from tests.cli.test_diff import as_sketch_file
from tests.support.commands import refusal, run, run_json
from tests.support.packets import pcap
from tests.support.traces import joined, traffic, write_capture
from trafficsketch.units import SECOND


@pytest.fixture(scope="module")
def usual():
    return traffic(count=200_000)


def test_stats_agree_with_exact_counts_from_captures_and_sketch_files(usual, tmp_path):
    capture = write_capture(tmp_path / "usual.pcap", usual)
    stats = run_json("stats", capture)
    flows = Counter(usual.source_port.tolist())
    assert stats == run_json("stats", as_sketch_file(capture, SECOND))
    assert (stats["packets"], stats["distinct_destinations"]) == (200_000, 999)
    assert stats["distinct_flows"] == pytest.approx(len(flows), rel=0.05)
    assert stats["flow_f2"] == pytest.approx(sum(n * n for n in flows.values()), rel=0.1)
    assert stats["fanout_m2"] == pytest.approx(len(flows), rel=0.05)
    assert stats["flow_sizes"]["12"] == pytest.approx(Counter(flows.values())[12], rel=0.1)
    assert [stats["packet_size_quantiles"][q] for q in ("0.1", "0.5", "0.9")] == [80, 600, 1514]
    assert stats["single_packet_flow_ratio"] < 0.1
    assert stats["source_fanout"] == stats["destination_fanin"] == []


def test_a_spoofed_flood_names_its_victim_and_a_scanner_is_named(usual, tmp_path):
    flood = traffic(2, 150_000)
    scan = traffic(3, 8000)
    spoofed = np.random.default_rng(1).integers(2**32, size=150_000)
    flood = flood._replace(
        source=spoofed, destination=np.full(150_000, int(IPv4Address("192.0.2.7")))
    )
    scan = scan._replace(
        source=np.full(8000, int(IPv4Address("192.0.2.66"))), destination=np.arange(8000)
    )
    capture = write_capture(tmp_path / "flood.pcap", joined(usual, flood, scan))
    stats = run_json("stats", capture)
    assert stats["single_packet_flow_ratio"] > 0.9
    assert stats["destination_fanin"] == [
        {"destination": "192.0.2.7", "sources": pytest.approx(150_000, rel=0.05)}
    ]
    assert stats["source_fanout"] == [
        {"source": "192.0.2.66", "destinations": pytest.approx(8000, rel=0.25)}
    ]
    assert run("stats", capture).stdout.splitlines()[-1].startswith("192.0.2.7 ")


def test_stats_of_nothing():
    assert run("stats", "-", stdin=pcap([])).stdout == "0 packets, 0 B\n"
    assert run_json("stats", "-", stdin=pcap([]))["packet_size_quantiles"] == {}


def matrix(packets):
    pairs = Counter()
    for *pair, length in zip(
        *(c.tolist() for c in (packets.source, packets.destination, packets.length)), strict=True
    ):
        pairs[tuple(pair)] += length
    return pairs


@pytest.mark.parametrize("version", [4, 6])
def test_a_source_that_moves_its_traffic_at_equal_volume_comes_first(usual, tmp_path, version):
    later = traffic(seed=2, count=200_000)
    moved = later.source_port == 1024 + 3
    later = later._replace(destination=np.where(moved, later.serial % 20, later.destination))
    files = [
        write_capture(tmp_path / f"{i}.pcap", p, version) for i, p in enumerate([usual, later])
    ]
    result = run_json("changes", *files)

    before = matrix(usual)
    after = matrix(later)
    differences = {pair: abs(after[pair] - before[pair]) for pair in before.keys() | after.keys()}
    source = int(later.source[moved][0])
    share = sum(n for pair, n in differences.items() if pair[0] == source) / sum(
        differences.values()
    )
    norms = np.prod([np.linalg.norm(np.array(list(m.values()), float)) for m in (before, after)])
    third = run_json("top", files[0])["heavy"][2]["source"]
    sizes = [packets.length[packets.source == source].sum() for packets in (usual, later)]
    assert result["changed"] == [
        {"source": third, "share": pytest.approx(share, rel=0.2)}
        | {"before": sizes[0], "after": sizes[1], "method": "exact"}
    ]
    assert result["similarity"] == pytest.approx(
        sum(n * after[p] for p, n in before.items()) / norms, abs=0.02
    )
    assert result["differing_pairs"] == pytest.approx(
        np.count_nonzero(list(differences.values())), rel=0.05
    )
    assert run("changes", *files).stdout.splitlines()[-1].startswith(third)


def test_changes_with_nothing_to_find_or_nothing_to_read(usual, tmp_path):
    capture = write_capture(tmp_path / "usual.pcap", usual)
    assert run_json("changes", capture, capture) == {
        "changed": [],
        "similarity": 1,
        "differing_pairs": 0,
        "hints": [],
    }
    assert run_json("changes", "-", capture, stdin=pcap([]))["similarity"] is None
    assert "needs the packets" in refusal(
        1, "changes", capture, as_sketch_file(capture, 10 * SECOND)
    )
    assert "0.001 or more" in refusal(2, "changes", capture, capture, "--threshold", "0.0001")
