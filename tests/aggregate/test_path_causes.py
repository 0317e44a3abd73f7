"""A path says what state it is in, and what its figures point to."""

from ipaddress import IPv4Address

import numpy as np
import pytest

from tests.aggregate.test_path import arrival, run, simple, windows_of
from tests.support.packets import LAYOUT
from tests.support.senders import Sender, at
from tests.support.traces import (
    between,
    delayed,
    joined,
    losing,
    masqueraded,
    one_pair,
    replies_to,
    select,
    traffic,
)
from trafficsketch.aggregate.path import Path
from trafficsketch.config.model import Settings
from trafficsketch.inputs.demo.synthetic import build_frames


@pytest.fixture(scope="module")
def sent():
    return traffic(count=100_000, seconds=100, start=at(-10))


def codes(report):
    return [hint.code for hint in report.hints]


def compared(packets):
    """After eight windows, the figures cover the second to the seventh."""
    return len(between(packets, 10, 70).time)


def local_path(ingress, egress, **point):
    """Between two interfaces of the daemon itself, with these settings."""
    settings = {"name": "r", "points": {"a": point, "b": point}}
    settings["paths"] = {"p": {"ingress": "a", "egress": "b"}}
    path = Path(Settings.model_validate(settings).plan, "p", LAYOUT, at(0))
    for number, windows in enumerate(
        zip(windows_of("r/a", ingress), windows_of("r/b", egress), strict=True)
    ):
        for group, window in zip(path.groups.values(), windows, strict=True):
            group.receive(arrival(window))
        path.advance(at(10 * number + 10), {})
    return path.report


def test_ordinary_loss_and_none_have_no_hint(sent):
    healthy = simple(sent, delayed(sent, 0.05))[-1]
    lossy = simple(sent, delayed(losing(sent, 0.05)[0], 0.05))[-1]
    assert (healthy.state, healthy.hints, healthy.compared_packets) == (
        "healthy",
        (),
        compared(sent),
    )
    assert (lossy.state, lossy.hints) == ("losing", ())


@pytest.mark.parametrize("points", ["own", "of other daemons"])
def test_loss_on_the_way_back_is_not_shown_as_healthy(sent, points):
    download = replies_to(sent)
    ingress = joined(sent, delayed(losing(download, 0.05)[0], 0.001))
    egress = joined(delayed(sent, 0.001), download)
    report = local_path(ingress, egress) if points == "own" else simple(ingress, egress)[-1]
    assert (report.state, report.valid, report.reason) == ("invalid", False, "direction")
    assert codes(report) == ["both_directions"]


def test_points_that_count_both_directions_get_a_hint_before_anything_is_lost(sent):
    assert codes(local_path(sent, sent)) == ["both_directions"]
    assert codes(local_path(sent, sent, direction="in")) == []
    assert codes(local_path(sent, sent, filter="dst net 198.18.0.0/15")) == []


@pytest.mark.parametrize("link", ["busy", "idle"])
def test_packets_for_the_router_itself_get_a_hint(sent, link):
    through = sent if link == "busy" else between(sent, 0, 0)
    pings = one_pair("192.0.2.1", "192.0.2.254", 2000, seconds=100, start=at(-10))
    report = simple(joined(through, pings), through)[-1]
    assert codes(report) == ["own_traffic"]
    assert all(word in report.hints[0].text for word in ("192.0.2.254", "`through`", "`transit"))
    transit = local_path(joined(through, pings), through, direction="in", transit=True)
    assert codes(transit) == ["never_leaves"]


@pytest.mark.parametrize("others", ["none", "not translated"])
def test_a_router_that_does_nat_without_the_setting_is_told_so(sent, others):
    """`transit` leaves out all on the outer interface, which has the router's own address."""
    requests = one_pair("192.0.2.1", "198.51.100.1", 2000, seconds=100, start=at(-10))
    replies = one_pair("198.51.100.1", "192.0.2.1", 9000, seconds=100, start=at(-10), seed=2)
    plain = between(sent, 0, 0) if others == "none" else sent
    report = local_path(
        joined(plain, requests), joined(plain, replies), direction="in", transit=True
    )
    assert codes(report) == ["nat"]
    assert report.state == ("invalid" if others == "none" else "losing")


@pytest.mark.parametrize(
    ("source", "destination", "count"),
    [("192.0.2.2", "198.51.100.1", 60), ("192.0.2.2", "198.51.100.1", 50)],
    ids=["more to its destination", "as many to its destination"],
)
def test_a_losing_pair_is_named_whatever_else_is_added(source, destination, count):
    pair = one_pair("192.0.2.1", "198.51.100.1", 10_000, seconds=50, start=at(15))
    left = select(pair, np.arange(10_000) % 200 != 0)
    own = one_pair(source, destination, count, seconds=50, start=at(15), seed=2)
    report = simple(pair, joined(left, own))[-1]
    assert report.loss.losing == [("192.0.2.1", "198.51.100.1", 50)]
    assert "nat" not in codes(report)


def test_an_interface_that_the_path_lacks_is_offered_beside_nat(sent):
    requests = one_pair("192.0.2.1", "198.51.100.1", 2000, seconds=100, start=at(-10))
    sides = joined(sent, requests), joined(sent, replies_to(requests))
    [hint] = local_path(*sides, direction="in", transit=True).hints
    assert "an interface that the path lacks" in hint.text


def fragmented(packets, among):
    """Each of those becomes two, with a second IP and Ethernet header."""
    whole = select(packets, among)
    first = whole._replace(length=np.full(len(whole.time), 1000))
    second = whole._replace(length=whole.length - 1000 + 34, serial=whole.serial + (1 << 30))
    return joined(select(packets, ~among), first, second)


@pytest.mark.parametrize("transit", [False, True])
@pytest.mark.parametrize("pairs", ["one", "all"])
def test_fragments_get_a_hint(sent, pairs, transit):
    large = (sent.length == 1514) & ((sent.source_port == 1025) | (pairs == "all"))
    left = fragmented(sent, large)
    assert codes(local_path(sent, left, direction="in", transit=transit)) == ["fragmented"]


@pytest.mark.parametrize("also", ["loss", "nothing else passes"])
def test_fragments_are_mentioned_where_the_totals_cannot_tell(sent, also):
    if also == "loss":
        left = fragmented(losing(sent, 0.002)[0], losing(sent, 0.002)[0].length == 1514)
        left = joined(left, one_pair("192.0.2.254", "192.0.2.1", 2000, seconds=100, start=at(-10)))
    else:
        sent = select(sent, sent.length == 1514)
        left = fragmented(sent, sent.length == 1514)
    [hint] = simple(sent, left)[-1].hints
    assert "fragmented" in hint.text


def test_loss_beside_whole_added_packets_is_not_taken_for_fragments(sent):
    own = one_pair("192.0.2.254", "192.0.2.1", 5000, seconds=100, start=at(-10))
    assert "fragmented" not in codes(simple(sent, joined(losing(sent, 0.01)[0], own))[-1])


def test_many_added_packets_get_a_hint(sent):
    own = one_pair("192.0.2.254", "192.0.2.1", 2000, seconds=100, start=at(-10))
    report = simple(sent, joined(sent, own))[-1]
    assert (report.state, codes(report)) == ("healthy", ["added_packets"])


@pytest.mark.parametrize(("added", "copies"), [(50, 1), (300, 3), (2000, 16)])
def test_a_few_identical_packets_among_the_added_ones_do_not_look_lost(sent, added, copies):
    """An ACK and the FIN that follows it have the same id."""
    own = one_pair("192.0.2.254", "192.0.2.1", added, seconds=30, start=at(25))
    again = select(own, np.arange(added) < copies)
    loss = simple(sent, joined(sent, own, again))[-1].loss
    assert (loss.lost_packets, loss.added_packets) == (0, added + copies)


def test_nothing_is_compared_if_only_the_idle_windows_are_valid(sent):
    busy = joined(between(sent, 61, 69), one_pair("192.0.2.1", "192.0.2.2", 5, 80, at(0)))
    egress = windows_of("b/out", busy, w6={"dropped": 1})
    report = run([windows_of("a/in", busy)], [egress])[-1]
    assert (report.valid, report.state) == (True, "nothing_compared")
    assert simple(between(sent, 0, 0), between(sent, 0, 0))[-1].state == "nothing_compared"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["lost", "added"])
def test_egress_clocks_ahead_and_behind_neither_hide_loss_nor_make_it_up(kind, seed):
    sent = traffic(seed, count=1_000_000, seconds=100, start=at(-10), bursty=True)
    fewer, _ = losing(sent, 0.01)
    ingress, egress = (sent, fewer) if kind == "lost" else (fewer, sent)
    exits = [
        windows_of(f"b{i}/out", delayed(select(egress, egress.source_port % 2 == i), offset))
        for i, offset in enumerate([0.5, -0.5])
    ]
    for number, report in list(enumerate(run([windows_of("a/in", ingress)], exits)))[3:]:
        time = (max(10, 10 * number - 60), 10 * number)
        truth = len(between(sent, *time).time) - len(between(fewer, *time).time)
        loss = report.loss
        figures = {"lost": loss.lost_packets, "added": loss.added_packets}
        found = figures.pop(kind)
        assert list(figures.values()) == [0]
        assert abs(found - truth) <= loss.floor_packets < truth


def test_the_delay_is_that_of_the_packets_and_not_of_the_windows():
    quiet = traffic(1, count=10_000, seconds=100, start=at(-10))
    busy = traffic(2, count=50_000, seconds=9, start=at(30))
    queued = delayed(busy, 0.1, jitter=0.1)
    report = simple(joined(quiet, busy), joined(delayed(quiet, 0.001), queued))[-1]
    delays = np.append(np.full(compared(quiet), 0.001), np.linspace(0.1, 0.2, 50_000))
    assert report.delay == pytest.approx(
        {quantile: np.quantile(delays, quantile) for quantile in (0.5, 0.9, 0.99)}, rel=0.04
    )


def test_a_few_packets_tell_only_the_median():
    few = one_pair("192.0.2.1", "192.0.2.2", 5, seconds=40, start=at(20))
    assert simple(few, delayed(few, 0.02))[-1].delay == {0.5: 0.02}


class TestNat:
    @staticmethod
    def windows(point, packets, nat=True):
        sender = Sender(point, nat=nat)
        return [
            sender.window(build_frames(between(packets, 10 * i, 10 * i + 10))) for i in range(8)
        ]

    def report(self, ingress, egress, egress_has_nat=True):
        entering = self.windows("a/in", ingress)
        leaving = self.windows("b/out", egress, egress_has_nat)
        return run([entering], [leaving])[-1]

    @pytest.mark.parametrize("share", ["one host", "all"])
    def test_without_the_setting_there_is_a_hint(self, sent, share):
        translated = masqueraded(sent, among=(sent.source_port == 1025) | (share == "all"))
        assert codes(simple(sent, translated)[-1]) == ["nat"]

    def test_a_healthy_path_shows_nothing(self, sent):
        report = self.report(sent, delayed(masqueraded(sent), 0.05))
        assert (report.state, report.loss.added_packets, report.hints) == ("healthy", 0, ())
        assert report.delay[0.5] == 0.05

    def test_loss_is_true_and_its_losers_are_named_by_the_end_that_stays(self, sent):
        victim = sent.source_port == 1026
        left, _ = losing(sent, 0.2, among=victim)
        lost = compared(sent) - compared(left)
        destination = str(IPv4Address(int(sent.destination[victim][0])))

        report = self.report(sent, masqueraded(left, among=left.source_port < 1030))
        lost = pytest.approx(lost, rel=0.005)
        assert report.loss.lost_packets == lost
        assert report.loss.losing == [("0.0.0.0/0", destination, lost)]
        back = self.report(replies_to(masqueraded(sent)), replies_to(left))
        assert back.loss.losing == [(destination, "0.0.0.0/0", lost)]

    def test_nobody_is_named_if_both_ends_are_rewritten(self, sent):
        left, _ = losing(sent, 0.05)
        ingress = joined(sent, replies_to(masqueraded(sent)))
        report = self.report(ingress, joined(masqueraded(left), replies_to(sent)))
        assert report.loss.lost_packets == pytest.approx(compared(sent) - compared(left), rel=0.005)
        assert report.loss.losing == []

    def test_the_two_kinds_of_id_are_never_compared(self, sent):
        report = self.report(sent, sent, egress_has_nat=False)
        assert (report.state, codes(report)) == ("healthy", ["nat_on_one_side"])
        assert "egress" in report.hints[0].text

    def with_nat_from_40_s(self, ingress, egress):
        sides = [
            self.windows(point, packets, nat=False)[:4] + self.windows(point, packets)[4:]
            for point, packets in {"a/in": ingress, "b/out": egress}.items()
        ]
        return run([sides[0]], [sides[1]])

    def test_loss_shows_in_the_first_window_after_nat_was_set(self, sent):
        left, lost = losing(sent, 0.1, among=(at(40) <= sent.time) & (sent.time < at(50)))
        report = self.with_nat_from_40_s(sent, left)[-1]
        assert report.loss.lost_packets == pytest.approx(lost, rel=0.01)

    def test_the_windows_from_before_nat_was_set_leave_the_figures(self, sent):
        left, _ = losing(sent, 0.1, among=sent.time < at(30))
        reports = self.with_nat_from_40_s(sent, left)
        assert reports[3].state == "losing"
        last = reports[-1]
        assert (last.state, last.loss.added_packets, last.seconds) == ("healthy", 0, 20)
