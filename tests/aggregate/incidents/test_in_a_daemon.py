"""What only a daemon meets: groups, latecomers, a clock that steps, and reloads."""

from dataclasses import replace

import pytest

from tests.support.attacks import ANY, INTERNET, UDP, VICTIM, frames_of, talk
from tests.support.packets import LAYOUT
from tests.support.packets import frames_of as as_frames
from tests.support.traces import START
from trafficsketch.aggregate.aggregator import Aggregator
from trafficsketch.aggregate.incidents.attacks import AttackFinder
from trafficsketch.aggregate.incidents.rule import Rule
from trafficsketch.aggregate.incidents.watch import Watch
from trafficsketch.aggregate.plan import GroupPlan, Plan
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.unit import Unit
from trafficsketch.traffic.windows.span import Span
from trafficsketch.traffic.windows.window import Contribution, PackedWindow
from trafficsketch.units import SECOND

RULE = Rule("limit", {Unit.PACKETS: 2000}, hold=SECOND)
ACCUMULATOR = Accumulator(LAYOUT)


def window(second, rate, point="edge/wan", sequence=None, **more):
    """The victim gets UDP from many sources."""
    rows = talk(rate, INTERNET, VICTIM, UDP, (ANY, 53), during=(second, second + 1), seed=point)
    ACCUMULATOR.count(as_frames([frame.tobytes()[:60] for frame in frames_of(rows)[0]]))
    totals, sections = ACCUMULATOR.finish_packed()
    start = START + second * SECOND
    span = Span(start, start + SECOND, start, start + SECOND)
    own = Contribution(point, START, second if sequence is None else sequence, span, totals, totals)
    return PackedWindow(span, totals, sections, (own,), **more)


@pytest.fixture
def watch():
    made = Watch(LAYOUT)
    made.configure(["wan"], [RULE], Names())
    return made


def told(watch, *windows):
    for each in windows:
        watch.add("wan", each, uptime=0)
    changes = [each for each in watch.take_changes() if each.is_new or not each.incident.is_open]
    return [f"{'start' if each.is_new else 'end'} {each.rule.name}" for each in changes]


def test_a_group_finds_what_is_light_at_each_of_ten_routers(watch):
    group = GroupPlan(("edge*/wan",), grace=SECOND)
    plan = Plan("centre", SECOND, 10 * SECOND, 0.01, 250, groups={"all": group})
    aggregator = Aggregator(plan, LAYOUT, START)
    for second, rate in enumerate([10, 10, 10, 10, 300]):
        for router in range(10):
            view = f"edge{router}/wan"
            aggregator.add_to_groups(view, window(second, rate, view))
        for _, total in aggregator.advance_groups(START + (second + 2) * SECOND):
            watch.add("wan", total, uptime=0)
    assert [(each.rule, each.kind) for each in watch.open_incidents()] == [
        ("attacks", "udp-flood"),
        ("limit", "udp-flood"),
    ]


def test_a_latecomer_counts_with_its_window_and_only_once(watch):
    other = window(0, 10, "other/wan")
    assert told(watch, other, window(0, 1100), window(0, 1100, is_late=True)) == []
    assert told(watch, window(0, 1100, "other/wan", sequence=1, is_late=True)) == ["start limit"]


def test_a_latecomer_from_long_ago_starts_nothing(watch):
    assert told(watch, window(100, 10), window(0, 3000, is_late=True)) == []


def test_time_that_comes_again_after_the_clock_has_stepped_back_is_not_added_to_itself(watch):
    seconds = [0, 1, 2, 3, 4, 5, 3, 4, 5]
    assert told(watch, *(window(each, 1400, sequence=n) for n, each in enumerate(seconds))) == []


def test_an_incident_does_not_wait_for_a_clock_that_has_gone_far_back(watch):
    assert told(watch, window(1000, 3000), window(0, 10)) == ["start limit", "end limit"]


def test_a_router_that_joins_is_no_steep_rise(watch):
    quiet = [window(second, 10) for second in range(6)]
    assert told(watch, *quiet, window(6, 1500, "other/wan")) == []


def test_a_view_that_falls_silent_has_its_incidents_ended(watch):
    assert told(watch, window(0, 3000)) == ["start limit"]
    watch.end_those_of_silent_views(uptime=100 * SECOND, window=SECOND)
    assert told(watch) == []
    watch.end_those_of_silent_views(uptime=200 * SECOND, window=SECOND)
    assert told(watch) == ["end limit"]


def test_a_new_hold_keeps_the_incident_and_a_new_limit_does_not(watch):
    assert told(watch, window(0, 3000)) == ["start limit"]
    watch.configure(["wan"], [replace(RULE, hold=9 * SECOND)], Names())
    assert told(watch, window(5, 10)) == []
    watch.configure(["wan"], [replace(RULE, limits={Unit.PACKETS: 9000})], Names())
    assert told(watch) == ["end limit"]


def test_a_fault_in_one_rule_loses_nothing_of_another(watch, monkeypatch):
    assert told(watch, window(0, 3000)) == ["start limit"]
    monkeypatch.setattr(AttackFinder, "find", None)
    with pytest.raises(TypeError):
        watch.add("wan", window(5, 10), uptime=0)
    assert told(watch) == ["end limit"]
