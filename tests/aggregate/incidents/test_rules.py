"""An operator's rules, on captures."""

import numpy as np
import pytest

from tests.support.attacks import (
    ANY,
    INTERNET,
    SUBNET,
    TCP,
    UDP,
    VICTIM,
    in_version,
    mixed,
    ordinary,
    reflection,
    syn_flood,
    talk,
    towards,
)
from tests.support.incidents import (
    incidents_in,
    kinds_and_targets,
    result_of,
    share_matching,
    time_of,
)
from trafficsketch.aggregate.incidents.limits import smallest_share
from trafficsketch.traffic.summary.layout import Shape

PEER = "203.0.113.5"
QUIET = "198.51.101.1"  # it gets nothing but what a test adds


def upload(rate, target=QUIET, during=(12, 18), length=1000, **how):
    return talk(rate, PEER, target, TCP, (50514, 873), length, during=during, **how)


def found_by(folder, rule, *rows, **options):
    return incidents_in(folder, mixed(ordinary(), *rows), rules={"limit": rule}, **options)


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("limit", [{"packets_per_second": "2k"}, {"bits_per_second": "16M"}])
def test_a_target_is_told_above_a_limit_and_not_below(tmp_path, limit, version):
    below = upload(1800, "198.51.101.2")
    [incident] = found_by(tmp_path, limit, upload(2200), below, version=version)
    assert (incident["kind"], incident["target"]) == ("volume", in_version(QUIET, version))
    assert time_of(incident) == (12, 18)
    assert incident["peak_bits_per_second"] == pytest.approx(2200 * 8000, rel=0.06)
    assert incident["sources"] == 1


def test_the_match_of_plain_volume_spares_the_targets_usual_traffic(tmp_path):
    heavy = upload(4000, VICTIM)
    [incident] = found_by(tmp_path, {"packets_per_second": "2k"}, heavy)
    assert share_matching(tmp_path, incident["filter"], heavy) == 1
    assert share_matching(tmp_path, incident["filter"], towards(ordinary(), VICTIM)) < 0.01


def test_each_attack_that_passes_the_limit_has_its_kind_and_its_match(tmp_path):
    attacks = [syn_flood(5000), reflection(123, 482, 4000)]
    found = found_by(tmp_path, {"packets_per_second": "2k"}, *attacks)
    assert kinds_and_targets(found) == [("reflection", VICTIM), ("syn-flood", VICTIM)]


@pytest.mark.parametrize(
    ("settings", "targets"),
    [
        ({}, []),
        ({"per": "/24"}, ["198.51.101.0/24"]),
        ({"per": "/16"}, ["198.51.0.0/16"]),
        ({"per": "/16", "networks": "198.51.101.0/24"}, ["198.51.101.0/24"]),
        ({"per": "/24", "networks": "198.51.102.0/24"}, []),
        ({"per": "network"}, ["198.51.101.0/24"]),
        ({"per": "network", "networks": ["office"]}, []),
        ({"per": "/24", "where": "protocol=udp"}, []),
        ({"per": "/24", "where": ["protocol=tcp", "port=873"]}, ["198.51.101.0/24"]),
    ],
)
def test_what_a_limit_holds_for(tmp_path, settings, targets):
    networks = {"acme": ["198.51.101.0/24", "192.0.2.0/24"], "office": SUBNET}
    rule = {"packets_per_second": "3k", **settings}
    found = found_by(tmp_path, rule, upload(4000, "198.51.101.0/24"), networks=networks)
    assert [each["target"] for each in found] == targets


def test_traffic_near_the_limit_does_not_flap(tmp_path):
    wavering = [
        upload(2100 if second % 4 == 0 else 1900, during=(second, second + 1))
        for second in range(4, 20)
    ]
    [incident] = found_by(tmp_path, {"packets_per_second": "2k", "hold": "1s"}, *wavering)
    assert time_of(incident) == (4, 20)


@pytest.mark.parametrize(("hold", "times"), [("3s", [(4, 6), (10, 12)]), ("5s", [(4, 12)])])
def test_an_incident_ends_after_its_hold(tmp_path, hold, times):
    waves = [upload(4000, during=(4, 6)), upload(4000, during=(10, 12))]
    found = found_by(tmp_path, {"packets_per_second": "2k", "hold": hold}, *waves)
    assert [time_of(each) for each in found] == times


@pytest.mark.parametrize("where", [[], ["protocol=udp"]], ids=["all", "with a condition"])
def test_a_target_is_found_down_to_the_share_that_check_states(tmp_path, where):
    """Its flows are the lightest that there are, among heavy ones, which is the worst case."""
    link = 200_000
    rate = link * smallest_share(Shape(), 8192, needs_sample=bool(where))
    others = talk(link, INTERNET, "198.18.0.0/15", TCP, (ANY, 443), 1200, during=(0, 2))
    targets = [f"198.51.101.{number}" for number in range(5)]
    above = [talk(rate, INTERNET, each, UDP, (ANY, 9), during=(0, 2)) for each in targets]
    below = talk(100 * 0.45 * rate, INTERNET, "198.51.102.0/25", UDP, (ANY, 9), during=(0, 2))
    assert np.unique(below["destination"], return_counts=True)[1].max() < rate  # in both seconds
    rule = {"packets_per_second": round(rate / 2), "where": where}
    found = incidents_in(tmp_path, mixed(others, below, *above), rules={"limit": rule})
    assert sorted(each["target"] for each in found) == targets


def test_a_rule_has_a_hundred_incidents_at_most_and_says_so(tmp_path):
    rows = upload(256 * 40, "198.51.101.0/24", during=(0, 2))
    found = incidents_in(tmp_path, mixed(rows), rules={"limit": {"packets_per_second": 10}})
    assert len(found) == 100
    result = result_of(tmp_path / "router0.pcap", "-c", tmp_path / "settings.yaml")
    assert "too_many_incidents" in [hint["code"] for hint in result["hints"]]


def test_windows_under_a_second_do_not_take_a_burst_for_a_rate(tmp_path):
    burst = upload(10_000, "198.51.101.2", during=(5, 5.1))
    found = found_by(tmp_path, {"packets_per_second": "2k"}, burst, upload(4000), window="100ms")
    assert kinds_and_targets(found) == [("volume", QUIET)]


def test_of_a_network_only_the_prefix_that_gets_more_than_usual_is_the_target(tmp_path):
    steady = talk(900, INTERNET, "192.0.2.0/24", TCP, (ANY, 443))
    attack = reflection(123, 482, 4000, "198.51.101.0/24")
    networks = {"acme": ["198.51.101.0/24", "192.0.2.0/24"]}
    rule = {"packets_per_second": "3k", "per": "network"}
    found = found_by(tmp_path, rule, steady, attack, networks=networks)
    assert kinds_and_targets(found) == [("reflection", "198.51.101.0/24")]


def test_a_flood_that_was_there_from_the_start_still_gets_a_match(tmp_path):
    flood = talk(6000, INTERNET, VICTIM, UDP, (ANY, 80), 600)
    [incident] = found_by(tmp_path, {"packets_per_second": "2k"}, flood)
    assert incident["match"] == {"destination": VICTIM, "protocol": 17, "destination_port": 80}


def test_the_match_spares_what_the_rules_conditions_leave_out(tmp_path):
    counted, left_out = (
        talk(3000, half, QUIET, UDP, (ANY, ANY)) for half in ("100.64.0.0/11", "100.96.0.0/11")
    )
    rule = {"packets_per_second": "2k", "where": "source=100.64.0.0/11"}
    [incident] = found_by(tmp_path, rule, counted, left_out)
    assert incident["match"]["source"] == "100.64.0.0/11"


def test_a_limit_that_is_too_fine_for_the_link_gets_a_hint(tmp_path):
    link = talk(60_000, INTERNET, "198.18.0.0/15", TCP, (ANY, 443), during=(0, 1))
    for limit, codes in ((20, ["limit_too_fine"]), (60, [])):
        incidents_in(tmp_path, mixed(link), rules={"limit": {"packets_per_second": limit}})
        result = result_of(tmp_path / "router0.pcap", "-c", tmp_path / "settings.yaml")
        assert [hint["code"] for hint in result["hints"]] == codes
