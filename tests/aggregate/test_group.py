from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.packets import LAYOUT, Flow, frames_of, summarise
from tests.support.senders import Sender, at, collector_settings, many_flows
from trafficsketch.aggregate import running_totals
from trafficsketch.aggregate.group import MAX_OPEN, Arrival, Group
from trafficsketch.aggregate.refusals import Reason, RefusedError
from trafficsketch.traffic.questions.heavy import HeavySearch
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.summary.compression import FormatError
from trafficsketch.traffic.unit import Unit
from trafficsketch.traffic.windows.horizon import Horizon
from trafficsketch.traffic.windows.window import OpenWindow
from trafficsketch.units import SECOND


class Collector:
    """A group and its horizon. Windows are 10 s, the grace is 7 s and the horizon 60 s."""

    def __init__(self, *points, started=0, **settings):
        settings = collector_settings(*points, **{"grace": "7s"} | settings)
        self.group = Group(settings.plan, settings.plan.groups["all"], LAYOUT, at(started))
        self.horizon = Horizon(LAYOUT, 60 * SECOND)

    def receive(self, *windows):
        return [self.receive_from(w.contributions[0].point, w) for w in windows]

    def receive_from(self, view, window):
        return self.group.receive(Arrival(view, window, LAYOUT))

    def advance(self, seconds):
        closed = self.group.advance(at(seconds))
        for window in closed:
            self.horizon.add(window)
        return closed

    @property
    def packets(self):
        """In the counter, and in the horizon."""
        return self.group.totals.packets, self.horizon.summary.totals.packets


def test_a_source_that_is_light_at_most_routers_is_heavy_in_their_sum():
    collector = Collector("edge*/wan")
    spread = Flow("203.0.113.7")
    for number, packets in enumerate([20, 9, 9, 9, 9]):
        flows = [spread] * packets + many_flows(1000 - packets, seed=number)
        collector.receive(Sender(f"edge{number}/wan").window(flows))
    collector.advance(17)
    [row] = HeavySearch(collector.horizon.summary, Unit.PACKETS, 0.01).rows(Key.SOURCE)
    assert row.fields["source"] == spread.source
    assert row.share == pytest.approx(0.0112, abs=0.0005)


def test_a_window_closes_as_soon_as_all_have_reported():
    collector = Collector("a/wan", "b/wan")
    collector.receive(Sender("a/wan").window(1))
    assert collector.advance(11) == []
    collector.receive(Sender("b/wan").window(2))
    [window] = collector.advance(11)
    assert (window.totals.packets, window.missing) == (3, ())


def test_a_window_closes_after_the_grace_and_names_who_is_missing():
    collector = Collector("a/wan", "b/wan", "core*/lan")
    collector.receive(Sender("a/wan").window())
    assert collector.advance(16.9) == []
    [window] = collector.advance(17)
    assert window.missing == ("b/wan", "core*/lan")
    assert collector.group.status == (1, window.missing, ())


def test_a_pattern_expects_whom_it_has_matched_until_they_are_forgotten():
    collector = Collector("edge*/wan", forget_after="30s")
    one = Sender("edge1/wan")
    two = Sender("edge2/wan")
    collector.receive(one.window(), two.window())
    assert collector.advance(11) == [], "there may be more newcomers"
    collector.receive(one.window(), two.window())
    assert len(collector.advance(20)) == 2
    missing = []
    for end in (30, 40, 50, 60):
        collector.receive(one.window())
        missing += [window.missing for window in collector.advance(end + 7)]
    assert missing == [("edge2/wan",)] * 3 + [()]


def test_a_late_summary_counts_once_and_in_the_horizon_only_while_inside_it():
    collector = Collector("a/wan", "b/wan")
    a = Sender("a/wan")
    b = Sender("b/wan")
    late = [b.window(100) for _ in range(8)]
    for end in range(10, 90, 10):
        collector.receive(a.window(1))
        collector.advance(end + 7)
    assert collector.packets == (8, 6)
    assert collector.receive(late[0], late[0]) == [True, False]
    collector.advance(88)
    assert collector.packets == (108, 6)
    collector.receive(*late[1:], *late)
    collector.advance(89)
    assert collector.packets == (808, 606)
    assert collector.group.status.missing == ()
    assert collector.horizon.covered == 60 * SECOND


WINDOWS = [
    sender.window([Flow(f"10.0.{number}.{i}")] * 2 ** (4 * number + i))
    for number, sender in enumerate([Sender("a/wan"), Sender("b/wan")])
    for i in range(4)
]


@given(st.lists(st.tuples(st.sampled_from(range(8)), st.booleans())))
def test_in_any_order_with_any_repeats_and_losses_nothing_counts_twice(arrivals):
    collector = Collector("a/wan", "b/wan")
    now = 10
    for index, wait in arrivals:
        collector.receive(WINDOWS[index])
        collector.advance(now := min(55, now + 5 * wait))
    collector.advance(60)
    came = {index for index, _ in arrivals}
    latest = [max(own) for own in (came & {0, 1, 2, 3}, came & {4, 5, 6, 7}) if own]
    assert collector.group.totals.packets == sum(
        WINDOWS[index].contributions[0].running.packets for index in latest
    )
    flows = [Flow(f"10.0.{i // 4}.{i % 4}") for i in came for _ in range(2**i)]
    expected = summarise(frames_of([flow.frame() for flow in flows]))
    linear = slice(LAYOUT.flow_tug.cells.stop)
    assert np.array_equal(collector.horizon.summary.cells[linear], expected.cells[linear])


@pytest.mark.parametrize("order", [1, -1])
def test_a_restart_in_mid_window_counts_both_parts_and_marks_the_window(order):
    collector = Collector("a/wan")
    before = Sender("a/wan")
    after = Sender("a/wan", at(15))
    windows = [before.window(1), before.window(10, until=at(13)), after.window(100)]
    collector.receive(*windows[::order])
    collector.advance(20)
    assert collector.packets == (111, 111)
    assert collector.group.status == (1, (), ("a/wan",))
    assert collector.horizon.covered == 18 * SECOND


def test_two_daemons_of_one_name_are_not_both_counted():
    collector = Collector("a/wan")
    one = Sender("a/wan")
    twin = Sender("a/wan", at(3))
    for _ in range(3):
        collector.receive(one.window(10))
        with pytest.raises(RefusedError, match="two daemons send a/wan") as caught:
            collector.receive(twin.window(1000))
        assert caught.value.reason is Reason.NAME_CLASH
    twin.window(1000)
    collector.receive(one.window(10), twin.window(7))  # the first has ended, and the twin goes on
    collector.advance(50)
    assert collector.packets == (47, 47)


def test_the_past_of_a_sender_that_has_long_been_running_is_no_burst():
    collector = Collector("old/wan", "young/wan", started=1000)
    old = Sender("old/wan", at(600))
    young = Sender("young/wan", at(900))
    windows = [old.window(1) for _ in range(43)]
    collector.receive(windows[-1], [young.window(100) for _ in range(11)][-1])
    assert collector.group.totals.packets == 1 + 1100
    collector.receive(*windows[-8:])  # five of them ended before the collector started
    collector.advance(1030)
    assert collector.group.totals.packets == 3 + 1100


def test_a_collector_whose_clock_is_set_after_its_start_knows_when_that_was():
    collector = Collector("old/wan", started=-(10**9))
    old = Sender("old/wan", at(-400))
    collector.group.started_at(at(0))
    collector.receive([old.window(1) for _ in range(41)][-1])
    assert collector.group.totals.packets == 1


def test_a_sender_that_restarts_for_ever_takes_bounded_memory_and_replays_count_nothing():
    collector = Collector("a/wan")
    windows = [Sender("a/wan", at(10 * i)).window() for i in range(3 * running_totals.MAX_RUNS)]
    assert all(collector.receive(*windows))
    assert not any(collector.receive(*windows))
    assert collector.group.totals.packets == len(windows)
    assert len(collector.group._running._points["a/wan"].runs) == running_totals.MAX_RUNS
    assert (
        sum(isinstance(total, OpenWindow) for total in collector.group._sums.values()) == MAX_OPEN
    )


def test_points_are_capped_and_long_silent_ones_make_room(monkeypatch):
    monkeypatch.setattr(running_totals, "MAX_POINTS", 2)
    collector = Collector("*/wan")
    collector.receive(Sender("a/wan").window(), Sender("b/wan").window())
    with pytest.raises(RefusedError, match="past 2 points"):
        collector.receive(Sender("c/wan").window())
    assert collector.receive(Sender("c/wan", at(100_000)).window()) == [True]


def test_a_summary_with_bad_cells_changes_nothing():
    collector = Collector("a/wan")
    window = Sender("a/wan").window()
    with pytest.raises(FormatError):
        collector.receive(replace(window, sections={**window.sections, "flow": b"bad"}))
    assert collector.packets == (0, 0)
    assert collector.receive(window) == [True]


def test_windows_follow_a_clock_that_steps():
    collector = Collector("a/wan")
    assert len(collector.advance(10**8)) == 1
    collector.advance(-500)
    collector.receive(Sender("a/wan", at(-500)).window(5))
    assert [window.totals.packets for window in collector.advance(-490)] == [5]


class TestTiers:
    @pytest.fixture
    def region(self):
        return Collector("a/wan", "b/wan", name="east", publish=True)

    def test_missing_and_late_points_are_passed_up(self, region):
        top = Collector("east/all")
        region.receive(Sender("a/wan").window(1))
        top.receive_from("east/all", *region.advance(17))
        top.advance(17)
        assert (top.packets, top.group.status) == ((1, 1), (1, ("b/wan",), ()))
        region.receive(Sender("b/wan").window(10))
        top.receive_from("east/all", *region.advance(19))
        top.advance(19)
        assert (top.packets, top.group.status) == ((11, 11), (2, (), ()))

    def test_a_collector_that_restarts_and_is_sent_everything_again(self, region):
        top = Collector("east/all")
        windows = [Sender(p).window(5) for p in ("a/wan", "b/wan")]
        for collector in (region, Collector("a/wan", "b/wan", name="east", publish=True)):
            collector.receive(*windows)
            top.receive_from("east/all", *collector.advance(12))
        top.advance(12)
        assert top.packets == (10, 10)

    def test_a_point_that_comes_by_two_ways_counts_once(self, region):
        a = Sender("a/wan").window(1)
        b = Sender("b/wan").window(10)
        region.receive(a, b)
        [both] = region.advance(10)
        first = Collector("east/all", "a/wan")
        second = Collector("east/all", "a/wan")
        first.receive_from("east/all", both)
        first.receive(a)
        first.advance(10)
        assert first.packets == (11, 11)
        second.receive(a)
        with pytest.raises(RefusedError, match="includes a/wan, which the group already has"):
            second.receive_from("east/all", both)
        assert second.group.totals.packets == 11

    def test_a_pattern_that_was_missed_below_is_mended_by_a_late_point(self):
        region = Collector("e*/wan", name="east", publish=True)
        top = Collector("east/all")
        top.receive_from("east/all", *region.advance(17))
        top.advance(17)
        assert top.group.status.missing == ("e*/wan",)
        region.receive(Sender("e1/wan").window())
        top.receive_from("east/all", *region.advance(19))
        assert top.group.status.missing == ()

    def test_a_group_that_is_refused_is_missed(self, region):
        top = Collector("*/all", "a/wan")
        top.receive(Sender("a/wan", at(1)).window())
        region.receive(Sender("a/wan").window(), Sender("b/wan").window())
        with pytest.raises(RefusedError, match="two daemons send a/wan"):
            top.receive_from("east/all", *region.advance(10))
        assert top.advance(17)[0].missing == ("east/all",)

    def test_collectors_that_want_each_other_do_not_echo_for_ever(self):
        pair = {name: Collector("*/*", name=name, publish=True) for name in ("one", "two")}
        pair["one"].receive(Sender("a/wan").window())
        sent = 0
        for second in range(17, 27):
            for name, other in (("one", "two"), ("two", "one")):
                for window in pair[name].advance(second):
                    pair[other].receive_from(f"{name}/all", window)
                    sent += 1
        assert sent == 2
        assert [collector.packets for collector in pair.values()] == [(1, 1)] * 2


def packets_by_start(windows):
    return {window.span.start: window.totals.packets for window in windows}


def test_a_sender_whose_clock_is_ahead_does_not_close_a_window_early():
    collector = Collector("a/wan")
    collector.receive(Sender("a/wan").window(5))
    assert collector.advance(9.9) == []
    assert packets_by_start(collector.advance(10)) == {at(0): 5}


def test_a_clock_that_steps_back_closes_the_open_windows():
    collector = Collector("a/wan", "b/wan")
    collector.receive(Sender("a/wan").window(5))
    assert packets_by_start(collector.advance(-500)) == {at(0): 5}


def test_late_summaries_that_come_within_a_second_are_passed_on_as_one_sum():
    collector = Collector("a/wan", "b/wan")
    collector.advance(17)
    collector.receive(Sender("a/wan").window(1))
    assert collector.advance(17.3) == []
    collector.receive(Sender("b/wan").window(10))
    assert [window.totals.packets for window in collector.advance(18)] == [11]


@pytest.mark.parametrize(("is_side", "oldest"), [(True, 20), (False, 0)], ids=["side", "group"])
def test_how_late_a_summary_may_be_and_still_be_passed_on(is_side, oldest):
    # A path needs two windows beyond the horizon, and the history takes any.
    collector = Collector("a/wan")
    plan = collector_settings("a/wan", grace="7s").plan
    collector.group = Group(plan, plan.groups["all"], LAYOUT, at(0), is_side_of_path=is_side)
    sender = Sender("a/wan")
    collector.advance(107)
    collector.receive(*(sender.window(1) for _ in range(10)))
    expected = {at(start): 1 for start in range(oldest, 100, 10)}
    assert packets_by_start(collector.advance(108)) == expected


def test_a_late_summary_does_not_make_a_pattern_forget_its_sender_sooner():
    collector = Collector("edge*/wan", forget_after="30s")
    steady = Sender("edge1/wan")
    silenced = Sender("edge2/wan")
    windows = [silenced.window() for _ in range(4)]
    collector.receive(*reversed(windows))
    collector.receive(*(steady.window() for _ in range(5)))
    collector.advance(57)
    assert collector.group.status.missing == ("edge2/wan",)


def test_a_named_point_that_comes_inside_a_lower_group_is_not_missing():
    region = Collector("a/wan", name="east", publish=True)
    top = Collector("east/all", "a/wan")
    region.receive(Sender("a/wan").window())
    top.receive_from("east/all", *region.advance(10))
    assert [window.missing for window in top.advance(10)] == [()]


def test_a_group_that_takes_over_counts_nothing_again():
    sender = Sender("a/wan")
    before = Collector("a/wan")
    before.receive(sender.window(100))
    after = Collector("a/wan", "b/wan", started=10)
    after.group.take_over(before.group)
    after.receive(sender.window(1))
    assert after.group.totals.packets == 1


def test_a_group_that_takes_over_misses_only_the_views_that_it_still_wants():
    before = Collector("*/wan")
    before.receive(Sender("edge1/wan").window(), Sender("core1/wan").window())
    after = Collector("edge*/wan", started=10)
    after.group.take_over(before.group)
    assert [window.missing for window in after.advance(27)] == [("edge1/wan",)]


def test_counters_do_not_fall_when_running_totals_do():
    collector = Collector("a/wan")
    collector.receive(Sender("a/wan").window(100))
    forgetful = Sender("a/wan")
    forgetful.window(1)
    collector.receive(forgetful.window(1))
    assert collector.group.totals.packets == 100


def test_a_summary_from_thousands_of_windows_ago_is_still_a_repeat():
    collector = Collector("a/wan")
    sender = Sender("a/wan")
    first = sender.window()
    second = sender.window()
    far_ahead = replace(second.contributions[0], sequence=10_000)
    collector.receive(first, replace(second, contributions=(far_ahead,)))
    assert collector.receive(first) == [False]


def daily_windows(point, packets, days=5):
    """Windows this long let a few summaries span the day after which a point may be forgotten."""
    sender = Sender(point, length=24 * 3600 * SECOND)
    return [sender.window(packets) for _ in range(days)]


def test_the_point_that_has_been_silent_longest_makes_room(monkeypatch):
    monkeypatch.setattr(running_totals, "MAX_POINTS", 2)
    collector = Collector("*/wan")
    steady = daily_windows("steady/wan", 1)
    silent = daily_windows("silent/wan", 1)
    new = daily_windows("new/wan", 1)
    collector.receive(steady[0], silent[0], steady[2])
    assert collector.receive(new[2], steady[2]) == [True, False]


def test_a_point_that_has_made_room_and_returns_does_not_count_its_past_again(monkeypatch):
    monkeypatch.setattr(running_totals, "MAX_POINTS", 1)
    collector = Collector("*/wan")
    returning = daily_windows("returning/wan", 100)
    other = daily_windows("other/wan", 0)
    collector.receive(returning[0], other[2], returning[4])
    assert collector.group.totals.packets == 200
