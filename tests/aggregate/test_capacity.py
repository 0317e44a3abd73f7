"""A link's capacity: from a point's settings, through messages and tiers, to a group's sum."""

from dataclasses import replace

import pytest

from tests.support.packets import LAYOUT
from tests.support.senders import Sender, at, collector_settings
from trafficsketch.aggregate.aggregator import Aggregator
from trafficsketch.traffic.format.encoding import Labelled, decode, encode
from trafficsketch.traffic.format.lists import pack_lists, read_contributions
from trafficsketch.traffic.summary.compression import FormatError
from trafficsketch.units import parse_bit_rate


def window_of(sender, capacity):
    window = sender.window()
    return replace(window, contributions=(replace(window.contributions[0], capacity=capacity),))


class Collector:
    def __init__(self, *members):
        plan = collector_settings(*members).plan
        published = {"all": replace(plan.groups["all"], published=True)}
        self._aggregator = Aggregator(replace(plan, groups=published), LAYOUT, at(0))

    def receive(self, view, window):
        message = encode(Labelled(*view.split("/"), window), LAYOUT)
        assert not self._aggregator.add_to_groups(view, decode(message, LAYOUT).window).refusals

    def advance(self, seconds):
        return [closed.window for closed in self._aggregator.advance_groups(at(seconds))]

    @property
    def capacity(self):
        counters = self._aggregator.groups["all"].counters(series_limit=10)
        return self._aggregator.views["all"].report(counters).as_json()["capacity_bits_per_second"]


@pytest.mark.parametrize(("of_b", "expected"), [(20, 123), (None, None)])
def test_a_group_has_the_sum_of_its_points_through_tiers(of_b, expected):
    region = Collector("a/wan", "b/wan")
    region.receive("a/wan", window_of(Sender("a/wan"), 100))
    region.receive("b/wan", window_of(Sender("b/wan"), of_b))
    [regional] = region.advance(11)
    top = Collector("region/all", "c/wan")
    top.receive("region/all", regional)
    top.receive("c/wan", window_of(Sender("c/wan"), 3))
    top.advance(11)
    assert top.capacity == expected


def test_a_sum_goes_by_the_latest_window_and_waits_for_a_missing_point():
    collector = Collector("a/wan", "b/wan")
    senders = {name: Sender(name) for name in ("a/wan", "b/wan")}
    collector.receive("a/wan", window_of(senders["a/wan"], 100))
    collector.advance(18)
    assert collector.capacity is None
    late = window_of(senders["b/wan"], 5000)
    for name, sender in senders.items():
        collector.receive(name, window_of(sender, 10))
    collector.receive("b/wan", late)
    collector.advance(21)
    assert collector.capacity == 20


def test_a_late_point_leaves_no_partial_sum_while_it_waits_to_be_added():
    collector = Collector("a/wan", "b/wan")
    collector.receive("a/wan", window_of(Sender("a/wan"), 100))
    [without_b] = collector.advance(22)
    assert without_b.missing == ("b/wan",)
    assert collector.capacity is None

    collector.receive("b/wan", window_of(Sender("b/wan"), 20))
    assert collector.advance(22.5) == []
    assert collector.capacity is None
    collector.advance(23)
    assert collector.capacity == 120


def test_the_section_is_there_only_if_needed_and_must_fit_the_points():
    assert "capacities" not in pack_lists(window_of(Sender("a/wan"), None))
    one = window_of(Sender("a/wan"), 1)
    two = replace(one, contributions=one.contributions * 2)
    for points, capacities in [(one, two), (two, one)]:
        sections = pack_lists(points) | {"capacities": pack_lists(capacities)["capacities"]}
        with pytest.raises(FormatError):
            list(read_contributions(sections, one.span))


def test_a_stated_capacity_is_in_the_metrics_and_the_report(start_daemon, steady_capture):
    points = {
        "one": {"file": steady_capture, "capacity": "500M"},
        "two": {"file": steady_capture, "capacity": "2.5G"},
        "unknown": {"file": steady_capture},
    }
    groups = {"both": {"points": ["one", "two"]}, "all": {"points": list(points)}}
    daemon = start_daemon({"points": points, "groups": groups})
    metrics = daemon.wait_for_value("capacity_bits_per_second", 3e9, view="both")
    series = metrics.series("capacity_bits_per_second")
    assert {each.labels["view"]: each.value for each in series} == {
        "one": 5e8,
        "two": 25e8,
        "both": 3e9,
    }
    assert daemon.report()["views"]["one"]["capacity_bits_per_second"] == 500_000_000


def test_rates_as_people_write_them():
    for text in ("2.5G", "2500m", "2.5 Gbit/s", "2.5Gbps", "2500000000"):
        assert parse_bit_rate(text) == 2_500_000_000
    for text in ("0", "0.1", "-1G", "500MB", "500MBps", "1GiB", "1001T", "fast", ""):
        with pytest.raises(ValueError, match="bits a second"):
            parse_bit_rate(text)
