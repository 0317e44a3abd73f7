"""The shipped rules, with their own thresholds and waits, on the metrics of generated traffic."""

import numpy as np
import pytest

from tests.support.promtool import DAEMON, run_rules, selector
from tests.support.simulated_router import Router
from tests.support.traces import replies_to
from trafficsketch.inputs.demo.synthetic import SYN, build_frames
from trafficsketch.inputs.demo.traffic import ANY_PORT, Talker, some_packets
from trafficsketch.traffic.protocols import TCP, UDP
from trafficsketch.units import SECOND

WINDOW_SECONDS = 60  # six times the default, for a sixth of the reports
VIEWS = ["border", "lan", "wan"]

# 600 lookups a second from 30,000 clients, of which 21,000 ask in any one minute.
CLIENTS = 30_000
LOOKUPS = Talker("100.64.0.0/10", "198.51.100.53", UDP, ANY_PORT, 53, 80, 600, flows=CLIENTS)
DOWNLOAD = Talker("192.0.2.10", "198.51.100.20", TCP, 443, 50514, 1500, 1250, flows=1)  # 15 Mbit/s
BROWSING = Talker("198.18.0.0/15", "198.51.100.0/24", TCP, 443, ANY_PORT, 900, 300, flows=400)
CALL = Talker("203.0.113.9", "198.51.100.31", UDP, 3478, 50002, 1100, 200, flows=1)

# The built-in rule looks at nothing below 1,000 packets a second. These all have more.
INTERNET = "100.64.0.0/10"
UPDATE = Talker("192.0.2.80", "198.51.100.21", UDP, 443, 50100, 1300, 1500, flows=1)
MEETING = Talker("203.0.113.8/29", "198.51.100.0/24", UDP, 3478, ANY_PORT, 1000, 1500, flows=12)
RESOLVING = Talker(INTERNET, "198.51.100.54", UDP, 53, ANY_PORT, 300, 1200, flows=5000)
VISITS = Talker(INTERNET, "198.51.100.80", TCP, ANY_PORT, 443, 74, 1200, flows=50_000)

SYN_FLOOD = Talker(INTERNET, "198.51.100.80", TCP, ANY_PORT, 443, 60, 2000, flows=3000)
REFLECTION = Talker(INTERNET, "198.51.100.7", UDP, 123, ANY_PORT, 482, 2000, flows=2000)


def packets_of(random, talker, start, level=1.0):
    count = random.poisson(level * talker.packets_per_second * WINDOW_SECONDS)
    times = start + random.integers(WINDOW_SECONDS * SECOND, size=count)
    return some_packets(random, talker, count)._replace(time=times)


def ordinary(random, start):
    """One window of an office with a public DNS server."""
    lookups = packets_of(random, LOOKUPS, start)
    # Each lookup comes from a new port, so it is a flow of one packet, and so is its answer.
    lookups = lookups._replace(source_port=random.integers(1024, 65536, size=len(lookups.time)))
    talks = [
        lookups,
        replies_to(lookups)._replace(length=200),
        packets_of(random, DOWNLOAD, start),
        packets_of(random, BROWSING, start, level=random.uniform(0.2, 3)),
    ]
    if random.random() < 0.5:
        talks.append(packets_of(random, CALL, start))
    return [build_frames(packets) for packets in talks]


def busy_spell(random, start):
    """What comes on top of the ordinary traffic in a few minutes of the hour."""

    def both_ways(talker, reply_length, level=1.0):
        packets = packets_of(random, talker, start, level)
        replies = replies_to(packets)._replace(length=reply_length)
        return [build_frames(packets), build_frames(replies)]

    match start // (60 * SECOND):
        case 12:
            return both_ways(UPDATE, 80)
        case 20 | 21 | 22:
            return both_ways(LOOKUPS, 200)
        case 30:
            return both_ways(MEETING, 1000)
        case 40:
            return both_ways(RESOLVING, 80)
        case 50:
            syns = build_frames(packets_of(random, VISITS, start), tcp_flags=SYN)
            return [syns, build_frames(packets_of(random, VISITS, start, level=4))]
    return []


def router_after(minutes, capacity):
    random = np.random.default_rng(1)
    router = Router(WINDOW_SECONDS, capacity)
    while router.now < minutes * 60 * SECOND:
        router.forward(ordinary(random, router.now) + busy_spell(random, router.now))
    return router


def check_fired(folder, router, alerts):
    """`alerts` has how many alerts of each name have fired at any time."""
    seconds = router.now // SECOND
    fired = f'count by (alertname) (count_over_time(ALERTS{{alertstate="firing"}}[{seconds}s]))'
    samples = [
        {"labels": selector("", {"alertname": f"Trafficsketch{name}"}), "value": count}
        for name, count in alerts.items()
    ]
    check = {"expr": fired, "eval_time": f"{seconds}s", "exp_samples": samples}
    test = {"input_series": router.input_series(), "promql_expr_test": [check]}
    run_rules(folder, [test], interval=router.interval)


def test_an_hour_of_ordinary_traffic_fires_nothing(tmp_path):
    router = router_after(minutes=60, capacity=None)

    # In every view, the DNS server looks like a flood, and the download has most of the bytes.
    last = router.scrapes[-1]
    for view in VIEWS:
        assert last.value("distinct_sources", view=view) == pytest.approx(21_000, rel=0.1)
        assert last.value("single_packet_flow_ratio", view=view) > 0.9
        download = last.value("heavy_flow_bytes_per_second", view=view, source=DOWNLOAD.sources)
        assert 8 * download == pytest.approx(15e6, rel=0.02)
        assert download > last.value("ip_bytes_per_second", view=view) / 2
    assert last.value("path_valid") == 1
    assert last.value("incidents_total", rule="attacks") == 0
    check_fired(tmp_path, router, {})


def test_each_attack_gives_one_alert_with_its_victim_and_kind(tmp_path):
    router = router_after(minutes=1, capacity=None)
    random = np.random.default_rng(2)
    flood = build_frames(packets_of(random, SYN_FLOOD, router.now), tcp_flags=SYN)
    reflection = build_frames(packets_of(random, REFLECTION, router.now))
    router.forward([*ordinary(random, router.now), flood, reflection])

    common = DAEMON | {"alertname": "TrafficsketchIncident", "rule": "attacks"}
    samples = [
        {"labels": selector("", common | {"target": attack.destinations, "kind": kind}), "value": 1}
        for attack, kind in [(SYN_FLOOD, "syn-flood"), (REFLECTION, "reflection")]
    ]
    firing = 'sum without (alertstate, severity) (ALERTS{alertstate="firing"})'
    check = {"expr": firing, "eval_time": "2m", "exp_samples": samples}
    test = {"input_series": router.input_series(), "promql_expr_test": [check]}
    run_rules(tmp_path, [test], interval=router.interval)


@pytest.mark.parametrize(("capacity", "alerts"), [(10**8, {}), (20 * 10**6, {"HeavyFlowShare": 1})])
def test_a_download_in_three_views_gives_one_alert_if_the_link_is_full(tmp_path, capacity, alerts):
    check_fired(tmp_path, router_after(minutes=7, capacity=capacity), alerts)
