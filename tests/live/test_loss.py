"""A path across the test router, from what enters it to what it sends on."""

import re
import socket
import time

import pytest

from tests.live.test_counting import without_offloads
from tests.support import needs
from tests.support.hosts import A, B
from tests.support.waiting import wait_for


@pytest.fixture
def daemon(network, start_daemon):
    needs.libpcap()
    points = {
        "r0": {"direction": "in", "buffer": "64MiB"},
        "r1": {"direction": "out", "buffer": "64MiB"},
    }
    settings = {"points": points, "paths": {"across": {"ingress": "r0", "egress": "r1"}}}
    daemon = start_daemon(settings | {"horizon": "120s"}, host=network.router)
    daemon.wait_for_value("path_valid", 1)
    return daemon


def settled(daemon):
    """The path's figures once they cover all that has been sent."""
    sent = daemon.metrics_after(time.time()).value("packets_total", view="r0")

    def covering():
        path = daemon.report()["paths"]["across"]
        return path if path["loss"] and path["loss"]["ingress_packets"] >= sent else None

    path = wait_for(covering, lambda: daemon.report()["paths"])
    assert path["valid"]
    return path["loss"]


def rules(network, text):
    network.router.run("nft", f"table ip test {{ {text}; }}")


@pytest.mark.parametrize("distinct", [True, False], ids=["distinct packets", "identical packets"])
def test_loss_is_what_the_rule_counted(network, daemon, distinct):
    rules(
        network,
        "chain c { type filter hook forward priority 0; numgen inc mod 50 == 7 counter drop; }",
    )
    with network.a.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for number in range(50_000):
            sender.sendto((number * distinct).to_bytes(8), (B, 9))
    loss = settled(daemon)
    counted = int(re.search(r"packets (\d+)", network.router.run("nft", "list ruleset"))[1])
    assert counted == 1000
    assert loss["lost_packets"] == pytest.approx(counted, rel=0.1)
    assert [(pair["source"], pair["destination"]) for pair in loss["losing"]] == [(A, B)]
    assert daemon.metrics().value("path_loss_ratio") == pytest.approx(0.02, rel=0.1)


def test_bulk_tcp_with_offloads_at_one_point_only_shows_no_loss(network, daemon):
    without_offloads(network)
    network.transfer(100_000_000)
    loss = settled(daemon)
    assert network.router.received("r0")[0] < loss["ingress_packets"] / 4
    assert loss["egress_packets"] == network.b.received("b0")[0]
    assert (loss["lost_packets"], loss["added_packets"]) == (0, 0)
    assert loss["floor_ratio"] < 0.0003


def test_offloaded_udp_at_one_point_only_shows_no_loss(network, daemon):
    without_offloads(network)
    with network.a.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.SOL_UDP, 103, 1200)  # UDP_SEGMENT
        for number in range(100):
            sender.sendto(b"".join((number << 16 | i).to_bytes(4) for i in range(7501)), (B, 9))
    loss = settled(daemon)
    assert (loss["ingress_packets"], loss["lost_packets"], loss["added_packets"]) == (2600, 0, 0)
    assert loss["floor_ratio"] < 0.001


def test_nat_is_named_and_is_not_loss(network, daemon):
    rules(network, "chain c { type nat hook postrouting priority 100; snat to 198.19.0.2; }")
    network.a.send_udp(1000)
    metrics = daemon.wait_for_value("path_valid", 0)
    assert not metrics.value("path_lost_packets_per_second")  # the idle windows before still count
    assert metrics.value("path_invalid_windows_total", reason="unrelated") >= 1
    assert "almost no packet in common" in daemon.log
