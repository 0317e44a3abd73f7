"""A published group that restarts or changes, as the tier above it sees that."""

import pytest

from tests.aggregate.test_path import windows_of
from tests.support.packets import LAYOUT
from tests.support.senders import Sender, at
from tests.support.traces import select, traffic
from trafficsketch.aggregate.aggregator import Aggregator
from trafficsketch.config.model import Settings
from trafficsketch.traffic.format.encoding import Labelled, decode, encode

PATH_TO_THE_GROUP = {"p": {"ingress": "a/in", "egress": "east/all"}}


def plan_of(name, **settings):
    return Settings.model_validate(
        {"name": name, "broker": {}, "secret_file": "s", **settings}
    ).plan


def east_plan(*members):
    return plan_of("east", points={"wan": {}}, groups={"all": {"points": members, "publish": True}})


class Top:
    def __init__(self, **settings):
        settings = settings or {"groups": {"all": {"points": "east/all"}}}
        self.aggregator = Aggregator(plan_of("top", **settings), LAYOUT, at(0))
        self.refusals = []

    def hear(self, sums):
        for _, window in sums:
            sent = decode(encode(Labelled("east", "all", window), LAYOUT), LAYOUT).window
            self.refusals += self.aggregator.add_to_groups("east/all", sent).refusals

    def packets_by_window(self, seconds):
        self.aggregator.advance_groups(at(seconds))
        report = self.aggregator.views["all"].report(self.aggregator.groups["all"].counters(9))
        return [totals.ip_packets for totals in report.recent if totals.ip_packets]


def give(aggregator, *windows):
    for window in windows:
        point = window.contributions[0].point
        aggregator.add_to_groups(point, window, is_own=point.startswith("east/"))


def test_a_group_with_a_point_of_its_own_restarts_and_loses_nothing():
    top = Top()
    east = Aggregator(east_plan("wan", "far/wan"), LAYOUT, at(0))
    own = Sender("east/wan")
    far = Sender("far/wan")
    remote = [far.window(1000) for _ in range(3)]
    give(east, own.window(1000), remote[0])
    top.hear(east.advance_groups(at(11)))
    # It ends while its second window still waits for the other router.
    give(east, own.window(1000), own.window(200, until=at(22)))
    top.hear(east.finish())
    top.aggregator.advance_groups(at(22))
    assert top.aggregator.groups["all"].status_of(at(10)).missing == ("far/wan",)

    east = Aggregator(east_plan("wan", "far/wan"), LAYOUT, at(23))
    give(east, *remote, Sender("east/wan", at(23)).window(700))
    top.hear(east.advance_groups(at(31)))
    assert top.packets_by_window(31) == [2000, 2000, 1900]
    assert top.refusals == []


def test_a_router_that_is_added_by_a_reload_is_no_overlap():
    top = Top()
    east = Aggregator(east_plan("a/wan"), LAYOUT, at(0))
    old, new = ([sender.window(10) for _ in range(6)] for sender in map(Sender, ["a/wan", "b/wan"]))
    for number in range(5):
        give(east, old[number])
        top.hear(east.advance_groups(at(10 * number + 11)))
        top.aggregator.advance_groups(at(10 * number + 11))

    top.hear(east.configure(east_plan("a/wan", "b/wan"), at(52), uptime=0))
    give(east, *old, *new)
    top.hear(east.advance_groups(at(61)))
    assert top.refusals == []
    assert top.packets_by_window(61) == [10] * 5 + [20]
    assert top.aggregator.groups["all"].totals.packets == 120


class TestAPathToAGroupWithAPattern:
    """Half of the packets leave at each of two routers, and the second one's daemon dies."""

    WINDOWS = 12

    @pytest.fixture
    def top(self):
        return Top(paths=PATH_TO_THE_GROUP)

    def run(self, top, second_router_reports, second_router_forwards, restart_at=None):
        sent = traffic(count=24_000, seconds=10 * self.WINDOWS)
        by_second = (sent.serial % 2 == 0) & (sent.time < at(10 * second_router_forwards))
        ingress = windows_of("a/in", sent, self.WINDOWS)
        first = windows_of("e1/out", select(sent, ~by_second), self.WINDOWS)
        second = windows_of("e2/out", select(sent, by_second), second_router_reports)
        group = {"points": "e*/out", "publish": True, "forget_after": "20s"}
        plan = plan_of("east", groups={"all": group})
        east = Aggregator(plan, LAYOUT, at(0))
        reports = []
        self.heard = []
        for number in range(self.WINDOWS):
            if number == restart_at:
                east = Aggregator(plan, LAYOUT, at(10 * number))
            give(east, first[number], *second[number : number + 1])
            sums = east.advance_groups(at(10 * number + 22))
            top.hear(sums)
            self.heard += [("east/all", window) for _, window in sums]
            self.heard.append(("a/in", ingress[number]))
            give(top.aggregator, ingress[number])
            top.aggregator.advance_paths(at(10 * number + 22), {})
            reports.append(top.aggregator.paths["p"].report)
        return reports

    def state_after_a_reload(self, top):
        top.aggregator.configure(top.aggregator.plan, at(135), uptime=0)
        top.aggregator.advance_paths(at(142), {})
        return top.aggregator.paths["p"].report.loss

    @pytest.mark.parametrize("restart_at", [None, 4], ids=["forgotten", "collector restarts"])
    def test_it_stays_invalid(self, top, restart_at):
        reports = self.run(top, 4, self.WINDOWS, restart_at)
        assert reports[3].state == "healthy"
        assert {(report.state, report.reason) for report in reports[4:]} == {("invalid", "missing")}
        assert "e2/out" in dict(reports[-1].hints)["point_gone"]
        assert self.state_after_a_reload(top) is None

    def test_a_reload_forgets_a_router_that_no_longer_forwards(self, top):
        assert self.run(top, 4, 4)[-1].state == "invalid"
        assert self.state_after_a_reload(top).lost_packets == 0

    @pytest.mark.parametrize(("forwards", "lost"), [(12, None), (4, 0)])
    def test_a_reload_with_another_horizon_goes_by_the_same_rule(self, top, forwards, lost):
        self.run(top, 4, forwards)
        longer = plan_of("top", horizon="120s", paths=PATH_TO_THE_GROUP)
        top.aggregator.configure(longer, at(135), uptime=0)
        for view, window in self.heard:  # the senders repeat these
            if window.span.start >= at(60):
                top.aggregator.add_to_groups(view, window)
        top.aggregator.advance_paths(at(136), {})
        report = top.aggregator.paths["p"].report
        assert (report.loss and report.loss.lost_packets) == lost

    def test_a_router_is_not_missed_in_the_windows_before_it_started(self, top):
        sent = traffic(count=12_000, seconds=60)
        ingress = windows_of("a/in", sent, 6)
        first = windows_of("e1/out", sent, 6)
        newcomer = Sender("e2/out", started=at(50)).window(0)
        plan = plan_of("east", groups={"all": {"points": "e*/out", "publish": True}})
        east = Aggregator(plan, LAYOUT, at(0))
        for number in range(6):
            give(east, first[number])
            if number == 5:
                give(east, newcomer)
            top.hear(east.advance_groups(at(10 * number + 22)))
            give(top.aggregator, ingress[number])
            top.aggregator.advance_paths(at(10 * number + 22), {})
        report = top.aggregator.paths["p"].report
        assert (report.state, report.seconds) == ("healthy", 40)

    def test_a_router_that_nobody_has_met_gets_a_hint(self, top):
        assert "pattern" in dict(self.run(top, 0, self.WINDOWS)[-1].hints)


def test_the_default_grace_covers_the_last_turn_of_the_slowest_clock():
    members = {"ingress": "a/in", "egress": "b/out"}
    plan = plan_of("top", paths={"p": members}, groups={"g": {"points": ["a/in", "b/out"]}})
    aggregator = Aggregator(plan, LAYOUT, at(0))
    sent = traffic(count=4000, seconds=40)
    for number, windows in enumerate(
        zip(*(windows_of(p, sent, 4) for p in members.values()), strict=True)
    ):
        give(aggregator, windows[0])
        # The turn is at 4.97 s, and the clock is 4.9 s behind.
        moment = at(10 * number + 10 + 4.97 + 4.9)
        assert aggregator.advance_groups(moment) == []
        aggregator.advance_paths(moment, {})
        give(aggregator, windows[1])
        assert aggregator.advance_groups(moment)[0].window.missing == ()
        aggregator.advance_paths(moment, {})
    report = aggregator.paths["p"].report
    assert (report.state, report.invalid_windows["missing"]) == ("healthy", 0)
