"""Points that receive exports, on loopback."""

import random
import re
import signal
import socket
import subprocess
import time

import pytest

from tests.support import needs
from tests.support.commands import refusal, run, run_json
from tests.support.exports import (
    DIRECTED,
    IPV4,
    IPV6,
    TRANSLATED,
    data,
    flow_sample,
    message,
    netflow5,
    raw_header,
    sflow,
    template,
    whole_message,
)
from tests.support.packets import Flow, pcap
from tests.support.waiting import wait_for

HERE = {"exports": "127.0.0.1:0"}
RECORD = (*Flow(), 10, 6000)


def port_of(daemon):
    return int(re.search(r"receives flow exports on \S+:(\d+)", daemon.log)[1])


def send(daemon, *datagrams, source="127.0.0.1"):
    family, to = (socket.AF_INET6, "::1") if ":" in source else (socket.AF_INET, "127.0.0.1")
    address = to, port_of(daemon)
    with socket.socket(family, socket.SOCK_DGRAM) as sender:
        sender.bind((source, 0))
        for datagram in datagrams:
            sender.sendto(datagram, address)


@pytest.mark.parametrize("version", [5, 9, 10])
def test_softflowd_gives_what_the_capture_does(start_daemon, tmp_path, version):
    choose, sources = random.Random(1), [f"192.0.2.{n}" for n in range(200)]
    sources += [f"2001:db8::{n:x}" for n in range(1, 50)] * (version != 5)
    choose.shuffle(sources)
    flows = [
        Flow(
            source,
            "2001:db8::f:0" if ":" in source else "198.51.100.2",
            *choose.choice([(6, 99), (17, 7)]),
        )
        for source in choose.choices(sources, [1 / n for n in range(1, len(sources) + 1)], k=5000)
    ]
    frames = [flow.frame(bytes(choose.randrange(20, 500))) for flow in flows]
    (tmp_path / "t.pcap").write_bytes(pcap(frames, times=[10**18 + i * 10**6 for i in range(5000)]))
    daemon = start_daemon({"points": {"r": HERE}, "horizon": "60s"})
    command = [needs.program("softflowd"), "-d", "-r", "t.pcap", "-v", str(version), "-c", "none"]
    subprocess.run(
        [*command, "-n", f"127.0.0.1:{port_of(daemon)}"], cwd=tmp_path, check=True, timeout=60
    )

    metrics = daemon.wait_for_value("packets_total", 5000)
    expected = run_json("top", tmp_path / "t.pcap", "--by", "packets")
    found = daemon.report()["views"]["r"]["horizon"]["heavy"]["source"]["packets"]
    assert len(found) > 10
    assert {r["source"]: r["packets"] for r in found} == {
        r["source"]: r["packets"] for r in expected["heavy"]
    }
    assert metrics.value("bytes_total") == expected["bytes"] - 14 * 5000
    assert metrics.value("distinct_flows") == len(set(flows))
    assert [s.labels for s in metrics.series("export_errors_total") if s.value] == []


def test_points_share_a_port_by_the_longest_prefix(start_daemon):
    senders = {"one": "127.0.0.2", "net": ["127.0.0.0/30", "2001:db8::/32"]}
    points = {
        name: {"exports": "[::ffff:127.0.0.1]:0", "from": some} for name, some in senders.items()
    }
    daemon = start_daemon({"points": points | {"one": points["one"] | {"sampling_rate": 100}}})
    for host in (1, 2, 3, 4):
        send(daemon, netflow5(RECORD), source=f"127.0.0.{host}")
    daemon.wait_for_value("packets_total", 1000, view="one")
    daemon.wait_for_value("packets_total", 20, view="net")
    metrics = daemon.wait_for_value("export_errors_total", 1, view="net", reason="sender")
    assert metrics.value("export_datagrams_total", view="net") == 2
    wait_for(lambda: "lists the sender (127.0.0.4)" in daemon.log, "the warning")


def test_two_points_split_an_exporter_by_interface_and_add_up_to_the_whole(start_daemon):
    points = {
        "north": HERE | {"input_interfaces": 1},
        "south": HERE | {"input_interfaces": [2, 3]},
        "whole": HERE,
    }
    daemon = start_daemon({"points": points, "groups": {"sum": {"points": ["north", "south"]}}})
    choose = random.Random(1)
    flows = [(choose.randint(1, 3), choose.randint(1, 99)) for _ in range(200)]
    for interface, packets in flows:
        rows = [(*Flow(), packets, 100 * packets, interface, 9, way) for way in (0, 1)]
        send(daemon, whole_message(10, DIRECTED, *rows))

    total = sum(packets for _, packets in flows)
    north = sum(packets for interface, packets in flows if interface == 1)
    for view, packets in {"north": north, "south": total - north, "whole": total}.items():
        daemon.wait_for_value("bytes_total", 100 * packets, view=view)
    metrics = daemon.wait_for_value("packets_total", total, view="sum")
    assert metrics.value("export_left_out_packets_total", view="whole", reason="egress") == total
    left_out = daemon.report()["views"]["north"]["capture"]["exports"]["left_out"]
    assert left_out["egress"] == {"packets": north, "bytes": 100 * north}
    assert left_out["other_interface"]["packets"] == 2 * (total - north)


def test_from_matches_the_sflow_agent_before_its_relay(start_daemon):
    senders = {"one": "192.0.2.11", "two": "2001:db8::12", "relay": "127.0.0.1"}
    daemon = start_daemon({"points": {name: HERE | {"from": s} for name, s in senders.items()}})
    for rate, agent in {10: "192.0.2.11", 200: "2001:db8::12", 3000: "192.0.2.13"}.items():
        send(daemon, sflow(flow_sample(rate, raw_header(Flow().frame(), 99)), agent=agent))
    for view, packets in {"one": 10, "two": 200, "relay": 3000}.items():
        daemon.wait_for_value("packets_total", packets, view=view)


def test_a_hint_comes_at_once_and_ends_with_its_cause(start_daemon):
    def wait_for_hints(*codes):
        def holds(metrics):
            shown = [
                sample.labels["code"] for sample in metrics.series("view_hint") if sample.value
            ]
            return shown == list(codes)

        daemon.wait_for_metrics(holds, f"the hints {codes}")

    daemon = start_daemon({"points": {"r": HERE}})
    records = message(9, data(256, TRANSLATED, (*RECORD, "10.0.0.7", 80)))
    send(daemon, records)
    wait_for_hints("no_template")
    send(daemon, message(9, template(9, 256, TRANSLATED)))
    wait_for_hints("nat_addresses")
    daemon.wait_for_value("packets_total", 10)
    daemon.reload({"points": {"r": HERE | {"addresses": "inside", "default_sampling_rate": 5}}})
    send(daemon, records)
    daemon.wait_for_value("packets_total", 60)
    wait_for_hints()


def test_over_ipv6_and_through_garbage(start_daemon):
    daemon, choose = start_daemon({"points": {"r": {"exports": "[::1]:0"}}}), random.Random(1)
    starts = [b"\0\5", b"\0\x09", b"\0\x0a", b"\0\0\0\5", b"hello"]
    send(daemon, *(start + choose.randbytes(60) for start in starts * 10), b"", source="::1")
    send(
        daemon, whole_message(10, IPV6, (*Flow("2001:db8::1", "2001:db8::2"), 3, 300)), source="::1"
    )
    metrics = daemon.wait_for_value("packets_total", 3)
    assert metrics.value("export_errors_total", reason="malformed") == 40
    assert metrics.value("export_errors_total", reason="unknown_format") == 11


def test_counted_and_dropped_add_up_to_what_was_sent(start_daemon):
    daemon = start_daemon({"points": {"r": HERE | {"buffer": "1MiB"}}})
    daemon.process.send_signal(signal.SIGSTOP)
    send(daemon, *[netflow5(RECORD)] * 20_000)
    daemon.process.send_signal(signal.SIGCONT)

    def adds_up(metrics):
        dropped = metrics.value("export_errors_total", reason="socket_dropped")
        return dropped and dropped + metrics.value("packets_total") / 10 == 20_000

    daemon.wait_for_metrics(adds_up, "the sum")


def test_a_changed_point_keeps_its_templates_and_loses_nothing(start_daemon):
    daemon = start_daemon({"points": {"r": HERE}})
    send(daemon, message(9, template(9, 256, IPV4)))
    daemon.reload({"points": {"r": HERE | {"from": "127.0.0.9"}, "absent": {"file": "absent"}}})
    send(daemon, message(9, data(256, IPV4, RECORD)))
    daemon.wait_for_value("packets_total", 10)
    daemon.reload({"points": {"r": HERE | {"sampling_rate": 5}}})
    send(daemon, message(9, data(256, IPV4, RECORD)))
    assert daemon.metrics_after(time.time() + 0.1).value("packets_total") == 60


def test_what_would_mislead_is_left_out_at_every_tier(
    start_daemon, start_broker, secret_file, steady_capture
):
    common = {"secret_file": secret_file, "broker": {"url": start_broker().url}, "horizon": "60s"}
    edge = start_daemon(
        common | {"name": "edge", "points": {"r": HERE, "wan": {"file": steady_capture}}}
    )
    centre = start_daemon(
        common
        | {"groups": {"all": {"points": "edge/*"}, "packets": {"points": "edge/wan"}}}
        | {"paths": {"p": {"ingress": "edge/wan", "egress": "edge/r"}}}
    )
    centre.wait_for_metrics(
        lambda m: m.value("path_invalid_windows_total", reason="exports") > 5, "the path"
    )
    assert not centre.metrics().series("path_loss_ratio")
    assert "a point receives flow records" in centre.log

    send(edge, netflow5((*Flow("203.0.113.1"), 10, 6000), rate=1000))
    for daemon, view, other in [(edge, "r", "wan"), (centre, "all", "packets")]:
        metrics = daemon.wait_for_metrics(
            lambda m, view=view: m.series(
                "heavy_source_bytes_per_second", view=view, source="203.0.113.1"
            ),
            "the heavy source",
        )
        for name in ("distinct_sources", "single_packet_flow_ratio"):
            assert [sample.labels["view"] for sample in metrics.series(name)] == [other]
    assert not edge.metrics().series("capture_dropped_packets_total", view="r")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "points: {a: {exports: 1}, b: {file: x}}\npaths: {p: {ingress: a, egress: b}}",
            "no path can have",
        ),
        ("points: {a: {exports: 1}, b: {exports: 1}}", "a already takes every sender"),
        (
            "points: {a: {exports: 1, input_interfaces: 3}, b: {exports: 1, input_interfaces: 3}}",
            "a already takes every sender",
        ),
        ("points: {a: {exports: 1, input_interfaces: 3, output_interfaces: 3}}", "two points"),
        ("points: {a: {exports: 1, input_interfaces: [eth0]}}", "input_interfaces"),
        ("points: {a: {exports: 1, sampling_rate: 2, default_sampling_rate: 3}}", "Keep one"),
        ("points: {a: {exports: 1, addresses: outside}}", "inside"),
        ("points: {a: {exports: 1, filter: tcp}}", "filter: this does not go with exports"),
        ("points: {a: {from: 192.0.2.1}}", "from: this needs exports"),
        ("points: {a: {exports: 1, from: [router]}}", "'router' is no address or prefix"),
        ("points: {a: {exports: 1, senders: 192.0.2.1}}", "no such setting"),
    ],
)
def test_settings_that_cannot_work(tmp_path, text, cause):
    (tmp_path / "s.yaml").write_text(text)
    assert cause in refusal(2, "check", "-c", tmp_path / "s.yaml")


def test_check_tries_the_port_and_does_not_claim_to_receive(tmp_path):
    settings = tmp_path / "s.yaml"
    with socket.socket(type=socket.SOCK_DGRAM) as other_collector:
        other_collector.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{other_collector.getsockname()[1]}"
        settings.write_text(f"{{listen: '127.0.0.1:0', points: {{a: {{exports: '{address}'}}}}}}")
        assert "PROBLEM  point a:" in run("check", "-c", settings).stdout

    done = run("check", "-c", settings)
    assert f"ok       point a: can receive on {address}" in done.stdout
    assert "receives" not in done.stderr
