"""The built-in rule, on attacks that are mixed into ordinary traffic."""

import numpy as np
import pytest

from tests.support.attacks import (
    ANY,
    INTERNET,
    SUBNET,
    SYN,
    TCP,
    UDP,
    VICTIM,
    fragment_flood,
    fragmented_reflection,
    icmp_flood,
    in_version,
    mixed,
    ordinary,
    reflection,
    syn_ack_reflection,
    syn_flood,
    talk,
    towards,
    udp_flood,
    web_server,
)
from tests.support.incidents import incidents_in, kinds_and_targets, share_matching, time_of

ATTACKS = {
    "spoofed SYNs": ("syn-flood", syn_flood),
    "SYNs of a few hundred hosts": ("syn-flood", lambda **how: syn_flood(hosts=300, **how)),
    "SYNs to any port": ("syn-flood", lambda **how: syn_flood(port=ANY, **how)),
    "DNS": ("reflection", lambda **how: reflection(53, 1400, **how)),
    "DNS in fragments": ("reflection", lambda **how: fragmented_reflection(53, **how)),
    "NTP": ("reflection", lambda **how: reflection(123, 482, **how)),
    "memcached": ("reflection", lambda **how: reflection(11211, 1442, hosts=40, **how)),
    "SSDP": ("reflection", lambda **how: reflection(1900, 340, **how)),
    "SYN-ACKs": ("reflection", syn_ack_reflection),
    "UDP to any port": ("udp-flood", udp_flood),
    "UDP to one port": ("udp-flood", lambda **how: udp_flood(port=80, hosts=400, **how)),
    "ICMP": ("icmp-flood", icmp_flood),
    "fragments": ("fragments", fragment_flood),
}
each_attack = pytest.mark.parametrize(("kind", "attack"), ATTACKS.values(), ids=ATTACKS)


def check_filter(folder, incident, attack, usual, version=4):
    assert share_matching(folder, incident["filter"], attack, version) >= 0.95
    assert share_matching(folder, incident["filter"], usual, version) < 0.01


@pytest.mark.parametrize("version", [4, 6])
@each_attack
def test_an_attack_is_one_incident_whose_filter_stops_just_it(tmp_path, kind, attack, version):
    [incident] = incidents_in(tmp_path, mixed(ordinary(), attack()), version=version)
    assert (incident["kind"], incident["target"]) == (kind, in_version(VICTIM, version))
    assert time_of(incident) == (12, 18)
    assert incident["peak_packets_per_second"] == pytest.approx(3000, rel=0.1)
    assert incident["covers"] == pytest.approx(3000 / 3700, abs=0.03)
    check_filter(tmp_path, incident, attack(), towards(ordinary(), VICTIM), version)


@each_attack
def test_an_attack_on_a_whole_subnet_is_one_incident(tmp_path, kind, attack):
    [incident] = incidents_in(tmp_path, mixed(ordinary(), attack(target=SUBNET)))
    assert (incident["kind"], incident["target"]) == (kind, SUBNET)
    check_filter(tmp_path, incident, attack(target=SUBNET), towards(ordinary(), SUBNET))


def test_an_attack_on_a_whole_ipv6_site_is_one_incident(tmp_path):
    found = incidents_in(tmp_path, mixed(ordinary(), syn_flood(target=SUBNET)), version=6)
    assert kinds_and_targets(found) == [("syn-flood", in_version(SUBNET, 6))]


@pytest.mark.parametrize("target", ["198.51.100.64/27", SUBNET, "198.51.100.0/22", "198.51.0.0/17"])
def test_the_target_is_the_smallest_prefix_even_if_each_host_gets_enough(tmp_path, target):
    attack = reflection(123, 482, rate=60_000, target=target, during=(12, 15))
    found = incidents_in(tmp_path, mixed(ordinary(), attack))
    assert kinds_and_targets(found) == [("reflection", target)]


@pytest.mark.parametrize("name", ["spoofed SYNs", "NTP", "UDP to any port"])
def test_an_attack_that_is_light_at_each_of_ten_routers_is_one_incident(tmp_path, name):
    kind, attack = ATTACKS[name]
    rows = mixed(ordinary(), attack())
    routers = [rows[number::10] for number in range(10)]
    assert incidents_in(tmp_path, routers[0]) == []
    assert kinds_and_targets(incidents_in(tmp_path, *routers)) == [(kind, VICTIM)]


def test_attacks_at_once_are_each_told(tmp_path):
    neighbour = "198.51.100.9"
    attacks = [
        syn_flood(30_000),
        reflection(123, 482),
        reflection(53, 1400),
        syn_flood(target=neighbour),
    ]
    found = incidents_in(tmp_path, mixed(ordinary(), *attacks))
    assert kinds_and_targets(found) == [
        ("reflection", VICTIM),
        ("reflection", VICTIM),
        ("syn-flood", VICTIM),
        ("syn-flood", neighbour),
    ]
    assert {each["match"].get("source_port") for each in found} == {None, 53, 123}


def test_an_attack_that_changes_is_told_again(tmp_path):
    attacks = [
        syn_flood(during=(8, 12)),
        udp_flood(port=80, during=(12, 16)),
        udp_flood(port=8080, during=(16, 20)),
    ]
    found = incidents_in(tmp_path, mixed(ordinary(), *attacks))
    assert [(each["kind"], time_of(each)) for each in found] == [
        ("syn-flood", (8, 12)),
        ("udp-flood", (12, 16)),
        ("udp-flood", (16, 20)),
    ]
    assert [each["match"]["destination_port"] for each in found] == [443, 80, 8080]


@pytest.mark.parametrize("name", ["spoofed SYNs", "NTP", "DNS", "ICMP", "fragments"])
def test_a_capture_that_begins_during_the_attack_shows_it(tmp_path, name):
    kind, attack = ATTACKS[name]
    rows = mixed(ordinary(during=(0, 6)), attack(during=(0, 6)))
    assert kinds_and_targets(incidents_in(tmp_path, rows)) == [(kind, VICTIM)]


def test_a_flood_is_seen_beside_a_busy_servers_own_connections(tmp_path):
    found = incidents_in(tmp_path, mixed(web_server(500), syn_flood()))
    assert kinds_and_targets(found) == [("syn-flood", VICTIM)]


def test_a_flood_from_one_subnet_is_told_from_the_customers_by_that(tmp_path):
    usual = web_server(100, 5)
    attack = talk(3000, "203.0.113.0/24", VICTIM, TCP, (ANY, 443), flags=SYN, during=(12, 18))
    [incident] = incidents_in(tmp_path, mixed(usual, attack))
    assert incident["match"]["source"] == "203.0.113.0/24"
    check_filter(tmp_path, incident, attack, towards(usual, VICTIM))


def test_an_attack_that_pauses_is_one_incident(tmp_path):
    waves = [udp_flood(during=(start, start + 3)) for start in (6, 12, 18)]
    [incident] = incidents_in(tmp_path, mixed(ordinary(), *waves))
    assert time_of(incident) == (6, 21)


@pytest.mark.parametrize(("rate", "count"), [(850, 0), (1150, 1)])
def test_attacks_count_from_a_thousand_packets_a_second(tmp_path, rate, count):
    assert len(incidents_in(tmp_path, mixed(ordinary(), syn_flood(rate)))) == count


@pytest.mark.parametrize("hosts", [300, 3000, 1 << 40])
@pytest.mark.parametrize("rate", [3000, 30_000])
def test_the_number_of_sources_is_about_right(tmp_path, rate, hosts):
    attack = syn_flood(rate, hosts=hosts, during=(12, 15))
    [incident] = incidents_in(tmp_path, mixed(ordinary(), attack))
    truth = len(np.unique(attack["source"]))
    # Of more flows than the sample holds, it knows those of one window.
    least = truth if rate == 3000 else min(truth, rate)
    assert 0.85 * least <= incident["sources"] <= 1.1 * truth


def test_multicast_is_no_target(tmp_path):
    announcements = talk(3000, INTERNET, "239.255.255.250", UDP, (1900, 1900), 400)
    assert incidents_in(tmp_path, announcements) == []


def test_reflections_that_count_only_together_are_each_told(tmp_path):
    ports = [19, 53, 123, 389, 1900, 11211]
    attacks = [reflection(port, 1300, rate=700) for port in ports]
    found = incidents_in(tmp_path, mixed(ordinary(), *attacks))
    assert sorted(each["match"]["source_port"] for each in found) == ports
    assert incidents_in(tmp_path, mixed(ordinary(), *attacks[:2])[::2]) == []


def test_an_attack_on_a_subnet_does_not_hide_a_later_one_on_a_host(tmp_path):
    attacks = [syn_flood(target=SUBNET, during=(6, 14)), syn_flood(20_000, during=(10, 18))]
    found = incidents_in(tmp_path, mixed(ordinary(), *attacks))
    assert [(each["target"], time_of(each)) for each in found] == [
        (SUBNET, (6, 14)),
        (VICTIM, (10, 18)),
    ]


def test_a_filter_that_cannot_spare_the_usual_traffic_says_how_much_it_takes(tmp_path):
    usual = web_server(200, 4)
    [incident] = incidents_in(tmp_path, mixed(usual, syn_flood()))
    truth = share_matching(tmp_path, incident["filter"], towards(usual, VICTIM))
    assert truth == pytest.approx(0.2, abs=0.01)
    assert incident["collateral"] == pytest.approx(truth, abs=0.03)
