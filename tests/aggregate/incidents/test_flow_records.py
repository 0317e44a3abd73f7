"""A record brings its flow's traffic all at once, and late."""

import pytest

from tests.support import needs
from tests.support.attacks import VICTIM
from tests.support.exports import netflow5
from tests.support.incidents import kinds_and_targets, result_of, time_of
from tests.support.packets import Flow, pcap
from tests.support.traces import START
from trafficsketch.units import SECOND

UPLOAD = Flow("203.0.113.5", VICTIM, 6, 50514, 873)


@pytest.fixture
def rule(tmp_path):
    """This is 100 Mbit/s."""
    file = tmp_path / "settings.yaml"
    file.write_text("rules: {limit: {bits_per_second: 100M}}")
    return file


def found_in(folder, rule, records):
    """Each record is a second, a flow, packets and bytes. There is light traffic all the time."""
    records = sorted([*records, *((second, Flow(), 10, 1000) for second in range(0, 600, 5))])
    to_collector = Flow(destination_port=2055)
    frames = [
        to_collector.frame(netflow5((*flow, packets, size), sequence=number))
        for number, (_, flow, packets, size) in enumerate(records)
    ]
    times = [START + round(second * SECOND) for second, *_ in records]
    (folder / "exports.pcap").write_bytes(pcap(frames, times=times))
    return result_of(folder / "exports.pcap", "--exports", "-c", rule)["incidents"]


def each_minute(megabits_a_second, first=183, flow=UPLOAD):
    """Each record comes a little sooner or later than its turn."""
    size = megabits_a_second * 60 * 10**6 // 8
    turns = enumerate(range(first, 500, 60))
    return [(second + (-1) ** number / 2, flow, size // 1500, size) for number, second in turns]


def test_a_flow_below_the_limit_is_no_incident_though_each_of_its_records_is_far_above(
    tmp_path, rule
):
    assert found_in(tmp_path, rule, each_minute(80)) == []


def test_a_flow_above_the_limit_is_one_incident_with_its_true_rate(tmp_path, rule):
    [incident] = found_in(tmp_path, rule, each_minute(200))
    assert incident["peak_bits_per_second"] == pytest.approx(200e6, rel=0.01)
    assert time_of(incident)[0] == 180


@pytest.mark.parametrize("first", [180, 185, 200, 239])
def test_two_flows_that_are_below_the_limit_together_are_no_incident(tmp_path, rule, first):
    other = UPLOAD._replace(source_port=4000)
    assert found_in(tmp_path, rule, each_minute(35, 180) + each_minute(60, first, other)) == []


@pytest.mark.parametrize("beside", [0, 20, 90])
def test_one_late_record_is_no_incident(tmp_path, rule, beside):
    late = (313, UPLOAD._replace(source_port=4000), 1_500_000, 2_250_000_000)
    assert found_in(tmp_path, rule, [late, *each_minute(beside)]) == []


def test_a_large_attack_is_found_within_seconds_among_many_busy_hosts(tmp_path, rule):
    hosts = [UPLOAD._replace(destination=f"198.18.0.{number}") for number in range(150)]
    usual = [
        each for place, host in enumerate(hosts) for each in each_minute(30, 1 + place % 60, host)
    ]
    attack = [
        (second, UPLOAD._replace(source_port=second), 10**5, 10**8) for second in range(300, 320)
    ]
    [incident] = found_in(tmp_path, rule, usual + attack)
    assert (incident["target"], time_of(incident)) == (VICTIM, (300, 320))


def test_a_reflection_is_found(tmp_path, rule):
    records = [
        (200 + number / 4, Flow(f"100.64.0.{number % 200}", VICTIM, 17, 123, 4444), 1000, 468_000)
        for number in range(480)
    ]
    assert kinds_and_targets(found_in(tmp_path, rule, records)) == [("reflection", VICTIM)]


@pytest.mark.skipif(not needs.SHARED.exists(), reason="needs the shared files")
def test_the_field_case_of_a_flow_of_half_an_hour_is_no_incident(rule):
    file = needs.SHARED / "field-inputs/flow-exports/half-hour-flow.pcap"
    result = result_of(file, "--exports", "-c", rule)
    assert result["incidents"] == []
    assert [hint["code"] for hint in result["hints"]] == ["long_active_timeout"]
