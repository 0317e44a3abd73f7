"""Real daemons and a real Mosquitto on loopback."""

import signal
import time

import pytest

from tests.support.daemon import in_horizon
from tests.support.senders import Sender, many_flows
from tests.support.waiting import wait_for
from trafficsketch.units import MILLISECOND, SECOND

WINDOW = 250 * MILLISECOND


@pytest.fixture
def broker(start_broker):
    return start_broker()


def rejected(daemon):
    series = daemon.metrics().series("messages_rejected_total")
    return {sample.labels["reason"]: sample.value for sample in series if sample.value}


def settled_total(daemon):
    return daemon.metrics_after(time.time() + 0.5).value("packets_total", view="all")


def test_local_and_remote_points_add_up_under_a_prefix(broker, start_node):
    settings = {"url": broker.url, "topic_prefix": "site/7"}
    with broker.client() as client:
        client.listen("#")
        collector = start_node("edge1", settings, packets=30, group=["edge*/wan", "wan", "x/y"])
        start_node("edge2", settings, packets=50)
        start_node("core1", settings, packets=70)
        collector.wait_for_value("packets_total", 80, view="all")
        metrics = collector.wait_for_value("group_points_reporting", 2)
        wait_for(lambda: any("core1" in topic for topic, _ in client.heard), "core1 to send")
    assert {topic for topic, _ in client.heard} == {
        "site/7/collectors/edge1",
        *(f"site/7/summaries/{name}/wan" for name in ("edge1", "edge2", "core1")),
    }
    assert [s.labels["point"] for s in metrics.series("group_point_missing")] == ["x/y"]
    assert metrics.value("group_points_missing") == 1
    assert -1 < metrics.value("sender_clock_offset_seconds", sender="edge2") <= 0
    assert "all is missing x/y." in collector.log
    assert (settled_total(collector), rejected(collector)) == (80, {})


def test_without_a_broker_at_the_start_summaries_wait(broker, start_node):
    broker.kill()
    collector = start_node("centre", broker, group=["edge1/wan"], horizon="60s")
    sender = start_node("edge1", broker, packets=100)
    metrics = sender.wait_for_value("packets_total", 100)
    assert metrics.value("broker_connected") == 0 < metrics.value("broker_queued_bytes")
    assert sender.log.count("Cannot connect to the broker") == 1
    collector.wait_for_value("group_points_missing", 1)
    sender.process.send_signal(signal.SIGSTOP)
    broker.start()
    collector.wait_for_value("broker_connected", 1)
    sender.process.send_signal(signal.SIGCONT)
    collector.wait_for_value("packets_total", 100)
    wait_for(lambda: in_horizon(collector) == 100, "every window")


def test_senders_that_reconnect_before_the_collector_repeat_for_it(broker, start_node):
    collector = start_node("centre", broker, group=["edge1/wan"], horizon="60s")
    collector.wait_for_value("broker_connected", 1)
    sender = start_node("edge1", broker, packets=300, horizon="60s")
    collector.wait_for_metrics(lambda m: m.value("packets_total"), "the first summary")
    collector.process.send_signal(signal.SIGSTOP)
    broker.kill()
    sender.wait_for_value("broker_connected", 0)
    broker.start()
    sender.wait_for_value("broker_connected", 1)
    sender.wait_for_value("packets_total", 300)
    sender.metrics_after(time.time() + 1)
    collector.process.send_signal(signal.SIGCONT)
    wait_for(lambda: in_horizon(collector) == 300, "every window")
    assert (settled_total(collector), in_horizon(collector)) == (300, 300)
    assert collector.metrics().value("summaries_repeated_total") > 0


def test_a_sender_that_is_stopped_in_mid_window_sends_what_it_has(broker, start_node):
    day = {"window": "24h", "horizon": "24h"}
    collector = start_node("centre", broker, group=["edge1/wan"], **day)
    collector.wait_for_value("broker_connected", 1)
    for total, packets in [(20, 20), (50, 30)]:
        sender = start_node("edge1", broker, packets=packets, **day)
        wait_for(lambda s=sender: "to its end" in s.log and "Connected" in s.log, "the replay")
        sender.process.terminate()
        assert sender.process.wait(timeout=2) == 0
        collector.wait_for_value("packets_total", total)
    assert rejected(collector) == {}


def test_a_sender_that_ends_while_no_collector_listens_leaves_its_totals(broker, start_node):
    sender = start_node("edge1", broker, packets=20)
    sender.wait_for_value("broker_connected", 1)
    sender.wait_for_value("packets_total", 20)
    sender.process.terminate()
    sender.process.wait()
    collector = start_node("centre", broker, group=["edge1/wan"])
    collector.wait_for_value("packets_total", 20)
    assert rejected(collector) == {}


def test_a_path_between_two_daemons(broker, start_node):
    paths = {"wan": {"ingress": "edge1/wan", "egress": "edge2/wan"}}
    collector = start_node("centre", broker, paths=paths, horizon="60s")
    egress = start_node("edge2", broker, packets=0)
    egress.wait_for_value("broker_connected", 1)
    start_node("edge1", broker, packets=200)
    collector.wait_for_value("path_loss_ratio", 1)
    egress.kill()
    collector.wait_for_value("path_valid", 0)
    assert collector.report()["paths"]["wan"]["reason"] == "missing"


def test_a_frozen_broker_does_not_hold_up_the_end(broker, start_node):
    connected = start_node("edge1", broker, packets=1)
    connected.wait_for_value("broker_connected", 1)
    broker.process.send_signal(signal.SIGSTOP)
    for daemon in (connected, start_node("edge2", broker, packets=1)):
        daemon.process.terminate()
        assert daemon.process.wait(timeout=2) == 0
        assert "were not sent" in daemon.log


def test_two_daemons_of_one_name_are_reported(broker, start_node):
    collector = start_node("centre", broker, group=["edge1/wan"])
    first = start_node("edge1", broker, packets=10)
    collector.wait_for_value("packets_total", 10)
    start_node("edge1", broker, packets=0)
    wait_for(lambda: rejected(collector).get("name_clash", 0) >= 3, "the clash")
    assert collector.log.count("two daemons send edge1/wan") == 1
    assert first.log.count("Connected") == 1
    assert settled_total(collector) == 10


def test_collectors_stack_in_tiers(broker, start_node):
    top = start_node("top", broker, group=["*/all"], horizon="60s")
    for region, packets in {"east": 40, "west": 25}.items():
        start_node(region, broker, group={"points": [f"{region}?/wan"], "publish": True})
        start_node(f"{region}1", broker, packets=packets)
    start_node("west2", broker, packets=100)
    top.wait_for_value("packets_total", 165)
    wait_for(lambda: in_horizon(top) == 165, "every window")
    top.wait_for_value("group_points_reporting", 3)
    assert (settled_total(top), rejected(top)) == (165, {})


def test_another_client_can_neither_forge_nor_replay(broker, start_node):
    collector = start_node("centre", broker, group=["edge*/wan"])
    with broker.client() as client:
        client.listen("trafficsketch/summaries/#")
        sender = start_node("edge1", broker, packets=50)
        collector.wait_for_value("packets_total", 50)
        sender.kill()
        heard = list(client.heard)
        for topic, message in heard:
            client.send(topic, message)
            client.send(topic.replace("edge1", "edge2"), message)
        for garbage in (b"", b"hello", bytes(1_000_000), bytes(20_000_000)):
            client.send("trafficsketch/summaries/edge\u202e/wan", garbage)
    expected = {"forged": len(heard), "malformed": 2, "oversized": 1}
    wait_for(lambda: rejected(collector) == expected, lambda: rejected(collector))
    assert settled_total(collector) == 50
    assert r"edge\u202e/wan" in collector.log
    assert collector.log.count("Connected") == 1


def test_a_sender_with_another_shape_or_clock_is_named(broker, start_node):
    collector = start_node("centre", broker, group=["edge*/wan"])
    collector.wait_for_value("broker_connected", 1)
    start_node("edge2", broker, packets=10, sketch={"width": 2048})
    ahead = Sender("edge3/wan", time.time_ns() + 3600 * SECOND, WINDOW)
    with broker.client() as client:
        client.send(ahead.topic, *ahead.messages(ahead.window()))
    wait_for(lambda: rejected(collector).get("shape", 0) >= 3, "some windows")
    metrics = collector.wait_for_value("messages_rejected_total", 1, reason="clock")
    assert metrics.value("sender_clock_offset_seconds", sender="edge3") == pytest.approx(
        3600, abs=30
    )
    assert metrics.value("packets_total") == 0
    assert collector.log.count("edge2/wan uses width 2048, but this daemon uses 4096.") == 1


def test_a_burst_beyond_the_brokers_queue_gets_through_a_broker_with_a_size_limit(
    start_broker, start_node
):
    broker = start_broker("max_packet_size 128000")
    collector = start_node(
        "centre", {"url": broker.url, "max_clock_offset": "60s"}, group=["*/wan"]
    )
    collector.wait_for_value("broker_connected", 1)
    busy = Sender("busy/wan", time.time_ns(), WINDOW)
    messages = []
    for sender in [busy, *(Sender(f"e{i}/wan", time.time_ns(), WINDOW) for i in range(300))]:
        windows = [sender.window(many_flows(30_000) if sender is busy else 1) for _ in range(4)]
        messages += [(sender.topic, m) for window in windows for m in sender.messages(window)]
    collector.process.send_signal(signal.SIGSTOP)
    with broker.client() as client:
        for topic, message in messages:
            client.send(topic, message)
    collector.process.send_signal(signal.SIGCONT)
    collector.wait_for_value("packets_total", 4 * 30_300)
    assert rejected(collector) == {}
