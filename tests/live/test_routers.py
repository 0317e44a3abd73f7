"""Daemons on two test hosts, with a broker and a collector on the router between them."""

import time

import pytest

from tests.support import needs
from tests.support.daemon import in_horizon
from tests.support.hosts import A, B
from tests.support.waiting import wait_for


def test_a_group_is_exact_through_a_crash_of_the_broker(
    network, start_broker, start_daemon, secret_file
):
    needs.libpcap()
    broker = start_broker(host=network.router, address="198.18.0.2")
    shared = {"secret_file": secret_file, "broker": {"url": broker.url}, "horizon": "120s"}
    collector = start_daemon(
        {"name": "centre", "groups": {"all": {"points": "edge*/wan"}}, **shared},
        host=network.router,
    )
    edges = []
    for number, (host, interface) in enumerate([(network.a, "a0"), (network.b, "b0")]):
        point = {"interface": interface, "direction": "out", "filter": "udp"}
        edges.append(
            start_daemon({"name": f"edge{number}", "points": {"wan": point}, **shared}, host=host)
        )

    def send_round():
        """One source has 3% of the packets at a and 0.6% at b, so 1.8% of all."""
        for host, octet, to in [(network.a, 18, B), (network.b, 19, A)]:
            planted = 30 if host is network.a else 6
            host.send_udp(planted, to=(to, 9), source=("198.18.200.1", 0))
            for i in range(1000 - planted):
                host.send_udp(1, to=(to, 9), source=(f"198.{octet}.{128 + i // 250}.{i % 250}", 0))

    network.b.ip("route add local 198.18.200.1 dev lo")
    send_round()
    collector.wait_for_value("packets_total", 2000)
    send_round()
    broker.kill()
    send_round()
    for edge in edges:
        assert edge.wait_for_value("packets_total", 3000).value("broker_connected") == 0
    broker.start()
    send_round()

    collector.wait_for_value("packets_total", 8000)
    wait_for(lambda: in_horizon(collector) == 8000, "every window")
    metrics = collector.metrics_after(time.time() + 1)
    assert metrics.value("packets_total") == 8000
    assert (metrics.value("group_points_reporting"), metrics.value("group_points_missing")) == (
        2,
        0,
    )
    heavy = metrics.value("heavy_source_packets_per_second", source="198.18.200.1")
    assert heavy / metrics.value("ip_packets_per_second") == pytest.approx(0.018, abs=0.0007)
    assert [len(e.metrics().series("heavy_source_packets_per_second")) for e in edges] == [1, 0]
