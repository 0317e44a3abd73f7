"""A path fed window by window: 10 s each, with a horizon of six."""

from ipaddress import IPv4Address
from typing import NamedTuple

import numpy as np
import pytest

from tests.support.packets import LAYOUT
from tests.support.senders import Sender, at
from tests.support.traces import between, delayed, joined, losing, select, traffic
from trafficsketch.aggregate.group import Arrival
from trafficsketch.aggregate.path import Path
from trafficsketch.config.model import Settings
from trafficsketch.inputs.demo.synthetic import build_frames

WINDOWS = 8
GRACE = {"grace": "7s"}


@pytest.fixture(scope="module")
def sent():
    return traffic(count=1_000_000, seconds=10 * WINDOWS + 40, start=at(-20))


@pytest.fixture(scope="module")
def bursty():
    return traffic(count=1_000_000, seconds=10 * WINDOWS + 40, start=at(-20), bursty=True)


def windows_of(point, packets, count=WINDOWS, **faults):
    """`faults` has, by the number of a window, more arguments for it."""
    sender = Sender(point)
    return [
        sender.window(
            build_frames(between(packets, 10 * i, 10 * i + 10)), **faults.get(f"w{i}", {})
        )
        for i in range(count)
    ]


def arrival(window):
    return Arrival(window.contributions[0].point, window, LAYOUT)


def run(ingress, egress, late=(), offsets=None):
    """The report after each window. The sides are lists of the points' windows."""
    sides = {"ingress": ingress, "egress": egress}
    names = {side: [w[0].contributions[0].point for w in points] for side, points in sides.items()}
    settings = Settings.model_validate(
        {"broker": {}, "secret_file": "s", "paths": {"p": names | GRACE}}
    )
    path = Path(settings.plan, "p", LAYOUT, at(0))
    reports = []
    count = len(ingress[0])
    for i in range(count):
        for side, points in sides.items():
            for window in filter(None, (windows[i] for windows in points)):
                path.groups[side].receive(arrival(window))
        if i == count - 1:
            for window in late:
                path.groups["egress"].receive(arrival(window))
        path.advance(at(10 * i + 17), offsets or {})
        reports.append(path.report)
    return reports


def simple(ingress, egress, **options):
    return run([windows_of("a/in", ingress)], [windows_of("b/out", egress)], **options)


def invalid(report):
    return {reason: count for reason, count in report.invalid_windows.items() if count}


@pytest.mark.parametrize("shape", ["sent", "bursty"])
@pytest.mark.parametrize(("delay", "jitter"), [(0, 0), (0.25, 0.1), (-0.25, 0), (-0.5, 1), (4, 0)])
def test_a_healthy_path_never_shows_loss(request, shape, delay, jitter):
    packets = request.getfixturevalue(shape)
    reports = simple(packets, delayed(packets, delay, jitter))
    assert [report.valid for report in reports] == [False] * 2 + [True] * 6
    for report in reports[2:]:
        loss = report.loss
        assert (loss.lost_packets, loss.added_packets, loss.losing) == (0, 0, [])
    assert (reports[-1].seconds, invalid(reports[-1])) == (60, {})


@pytest.mark.parametrize(("share", "tolerance"), [(0, 0), (0.001, 0.02), (0.01, 0.01), (0.5, 0.01)])
def test_one_window_of_a_million_packets(share, tolerance):
    packets = traffic(count=3_100_000, seconds=31, start=at(-0.5))
    left = losing(packets, share)[0]
    loss = loss_in_one_window(packets, delayed(left, 0.055))
    truth = count_between(packets, 10, 20) - count_between(left, 10, 20)
    assert loss.lost_packets == pytest.approx(truth, rel=tolerance)
    assert loss.floor_ratio < 0.0003 + share / 50


@pytest.mark.parametrize("delay", [1, -1])
def test_bursts_in_flight_do_not_skew_loss_or_take_the_blame(bursty, delay):
    victim = bursty.source_port == 1025
    kept, _ = losing(bursty, 0.02, among=victim)
    left = joined(kept, traffic(2, 3000, 120, start=at(-20)))
    for i, report in list(enumerate(simple(bursty, delayed(left, delay))))[4:]:
        compared = (max(10, 10 * i - 60), 10 * i)
        truth = count_between(bursty, *compared) - count_between(kept, *compared)
        assert report.loss.lost_packets == pytest.approx(truth, rel=0.045)
        assert {pair.source for pair in report.loss.losing} <= {source_of(bursty, victim)}


def test_several_points_on_each_side(sent):
    left = delayed(losing(sent, 0.01)[0], 0.05)
    ingress = [windows_of(f"a{i}/in", select(sent, sent.serial % 2 == i)) for i in range(2)]
    egress = [windows_of(f"b{i}/out", select(left, left.serial % 3 == i)) for i in range(3)]
    assert run(ingress, egress)[-1].loss.loss_ratio == pytest.approx(0.01, rel=0.01)


def test_loss_leaves_the_horizon(sent):
    left = delayed(losing(sent, 0.1, among=(sent.time > at(11)) & (sent.time < at(19)))[0], 0.05)
    reports = run([windows_of("a/in", sent, 9)], [windows_of("b/out", left, 9)])
    assert [report.loss.lost_packets > 0 for report in reports[2:]] == [True] * 6 + [False]


@pytest.mark.parametrize(
    ("reason", "fault"),
    [("drops", {"dropped": 1}), ("partial", {"until": at(33)}), ("missing", None)],
)
def test_an_invalid_window_is_never_loss_and_spoils_no_neighbour(sent, reason, fault):
    arrived = delayed(sent, 0.25)
    seen = joined(between(arrived, -20, 30), between(arrived, 35, 36), between(arrived, 40, 100))
    egress = windows_of("b/out", seen, w3=fault or {})
    if fault is None:
        egress[3] = None
    reports = run([windows_of("a/in", sent)], [egress])
    assert [report.reason for report in reports] == [None] * 3 + [reason] + [None] * 4
    assert [report.valid for report in reports[2:]] == [True, False, True, True, True, True]
    assert {report.loss.lost_packets for report in reports[2:]} == {0}
    assert (invalid(reports[-1]), reports[-1].seconds) == ({reason: 1}, 30)


def test_a_late_summary_mends_its_window(sent):
    egress = windows_of("b/out", delayed(sent, 0.25))
    late = egress[3]
    egress[3] = None
    report = run([windows_of("a/in", sent)], [egress], late=[late])[-1]
    assert (report.seconds, report.loss.lost_packets) == (60, 0)


@pytest.mark.parametrize(("offset", "told"), [(7, {}), (-13, {}), (19, {}), (0, {"b": 6.0})])
def test_a_clock_that_is_too_far_off_is_never_loss(sent, offset, told):
    reports = simple(sent, delayed(sent, offset), offsets=told)
    assert [report.loss for report in reports] == [None] * WINDOWS
    assert reports[-1].reason == "clock"


def test_an_egress_that_sees_nothing_has_lost_everything(sent):
    report = simple(sent, between(sent, 0, 0))[-1]
    assert (report.valid, report.loss.loss_ratio, report.loss.added_packets) == (True, 1, 0)


def test_sides_with_nothing_in_common_say_so(sent):
    report = simple(sent, sent._replace(source=sent.source * 0 + 1))[-1]
    assert (report.valid, report.reason, report.loss) == (False, "unrelated", None)
    assert invalid(report) == {"unrelated": 8}


def test_an_idle_path_is_valid(sent):
    report = simple(between(sent, 0, 0), between(sent, 0, 0))[-1]
    assert (report.valid, report.loss.loss_ratio, report.loss.floor_ratio) == (True, 0, 0)


def test_unrelated_windows_do_not_show_as_loss_afterwards(sent):
    translated = sent._replace(source=np.where(sent.time < at(40), 1, sent.source))
    reports = simple(sent, translated)
    assert [report.reason for report in reports] == ["unrelated"] * 4 + [None] * 4
    assert [report.loss.lost_packets for report in reports if report.loss] == [0, 0]


def test_a_blackhole_beside_other_traffic_is_loss(sent):
    report = simple(sent, traffic(2, 120_000, 120, start=at(-20)))[-1]
    assert report.loss.loss_ratio == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("share", [0, 0.3])
def test_windows_beside_invalid_ones_still_tell_loss_from_none(bursty, share):
    left = delayed(losing(bursty, share)[0], 0.05)
    egress = windows_of("b/out", left, w0={"dropped": 1}, w3={"dropped": 1}, w6={"dropped": 1})
    reports = run([windows_of("a/in", bursty)], [egress])[2:]
    assert [r.loss.loss_ratio for r in reports] == pytest.approx([share] * 6, rel=0.01)


@pytest.mark.parametrize("delay", [0.01, 0.25])
@pytest.mark.parametrize("kinds", [1, 200, 5000])
@pytest.mark.parametrize("beginning", [-20, 25])
def test_repeated_packets_in_flight_are_not_loss(sent, kinds, delay, beginning):
    which = np.random.default_rng(1).integers(kinds, size=len(sent.time))
    repeated = between(select(sent, which)._replace(time=sent.time), beginning, 100)
    for packets in (repeated, joined(repeated, traffic(2, 200_000, 120, start=at(-20)))):
        assert {r.loss.lost_packets for r in simple(packets, delayed(packets, delay))[2:]} == {0}


def test_windows_from_before_the_start_are_valid_only_once_every_point_has_repeated_them(sent):
    sides = {"ingress": ["a/in"], "egress": ["b0/out", "b1/out"]}
    settings = Settings.model_validate(
        {"broker": {}, "secret_file": "s", "paths": {"p": sides | GRACE}}
    )
    path = Path(settings.plan, "p", LAYOUT, at(50))
    path.advance(at(67), {})
    arrivals = [("ingress", "a/in", sent)]
    arrivals += [("egress", f"b{i}/out", select(sent, sent.serial % 2 == i)) for i in range(2)]
    lost = []
    for second, (side, point, packets) in enumerate(arrivals, 68):
        for window in windows_of(point, packets, 5):
            path.groups[side].receive(arrival(window))
        path.advance(at(second), {})
        lost.append(path.report.loss and path.report.loss.lost_packets)
    assert lost == [None, None, 0]


@pytest.fixture(scope="module")
def light():
    return traffic(count=100_000, seconds=10 * WINDOWS + 20, start=at(-10))


def loss_in_one_window(ingress, egress):
    """The window is the one from 10 s to 20 s."""
    reports = run([windows_of("a/in", ingress, 3)], [windows_of("b/out", egress, 3)])
    return reports[-1].loss


def count_between(packets, start, end):
    return len(between(packets, start, end).time)


class Trial(NamedTuple):
    error: int
    lost: int
    floor: float


@pytest.fixture(scope="module")
def trials():
    """As many packets are added as lost, so the exact counts cannot tell the loss."""
    trials = []
    for seed in range(40):
        sent = traffic(seed, count=15_000, seconds=30)
        left, _ = losing(sent, 0.2, seed=100 + seed)
        added = traffic(200 + seed, count=3000, seconds=30)
        loss = loss_in_one_window(sent, delayed(joined(left, added), 2))
        lost = count_between(sent, 10, 20) - count_between(left, 10, 20)
        trials.append(Trial(loss.lost_packets - lost, lost, loss.floor_packets))
    return trials


def test_loss_has_no_bias(trials):
    bias = sum(trial.error for trial in trials) / sum(trial.lost for trial in trials)
    assert abs(bias) < 0.005


def test_the_floor_is_four_standard_deviations_of_the_real_error(trials):
    # Forty trials give a standard deviation to about 11%.
    deviation = np.std([trial.error for trial in trials])
    floor = np.mean([trial.floor for trial in trials])
    assert 3 < floor / deviation < 5
    assert all(abs(trial.error) < trial.floor for trial in trials)


def test_a_sender_whose_clock_is_too_far_behind_makes_the_path_invalid(light):
    assert simple(light, light, offsets={"b": -4.0})[-1].valid
    assert simple(light, light, offsets={"b": -6.0})[-1].reason == "clock"


@pytest.mark.parametrize(("slow_share", "reason"), [(0.03, None), (0.3, "clock")])
def test_a_path_is_invalid_if_over_a_tenth_of_the_packets_take_half_a_window(
    light, slow_share, reason
):
    slow = light.serial % 100 < 100 * slow_share
    arrived = joined(select(light, ~slow), delayed(select(light, slow), 6))
    assert simple(light, arrived)[-1].reason == reason


def test_a_late_summary_from_a_new_point_corrects_a_window_that_has_been_compared(light):
    rerouted = (at(30) <= light.time) & (light.time < at(40)) & (light.serial % 10 == 0)
    late = windows_of("c/out", select(light, rerouted))
    *_, before, after = simple(light, select(light, ~rerouted), late=late)
    assert before.loss.lost_packets == rerouted.sum()
    assert after.loss.lost_packets == 0
    assert after.seconds >= 50


def test_loss_beside_an_invalid_window_shows_although_other_windows_are_healthy(light):
    left, lost = losing(light, 0.3, among=(at(21) < light.time) & (light.time < at(29)))
    egress = windows_of("b/out", delayed(left, 0.05), w3={"dropped": 1})
    report = run([windows_of("a/in", light)], [egress])[-1]
    assert report.loss.lost_packets == pytest.approx(lost, rel=0.01)
    assert report.seconds == 50


def source_of(packets, which):
    return str(IPv4Address(int(packets.source[which][0])))


def test_a_losing_pair_is_named_although_its_subnet_gains_more_than_it_loses(light):
    victim = light.source_port == 1025
    left, _ = losing(light, 0.2, among=victim)
    neighbour = select(light, victim)
    neighbour = neighbour._replace(
        source=neighbour.source ^ 1, destination=neighbour.destination ^ 1024
    )
    loss = loss_in_one_window(light, joined(left, neighbour))
    lost = count_between(light, 10, 20) - count_between(left, 10, 20)
    assert [(pair.source, pair.lost_packets) for pair in loss.losing] == [
        (source_of(light, victim), lost)
    ]


def test_a_pair_with_under_a_hundredth_of_the_loss_is_not_named(light):
    blackholed = light.source_port == 1025
    lost = blackholed.copy()
    in_window = light.time > at(10)
    # The first pair loses about 1,800 packets in the window, and the others lose 30 and 10.
    for port, count in [(1026, 30), (1027, 10)]:
        lost[np.flatnonzero(in_window & (light.source_port == port))[:count]] = True
    loss = loss_in_one_window(light, select(light, ~lost))
    assert [pair.source for pair in loss.losing] == [
        source_of(light, blackholed),
        source_of(light, light.source_port == 1026),
    ]


def test_packets_that_the_egress_cannot_identify_are_not_loss(light):
    sender = Sender("b/out")
    egress = []
    for start in (0, 10, 20):
        frames = build_frames(between(light, start, start + 10))
        # These claim to be offloaded inside a tunnel, so their segments get no ids.
        tunnelled = np.flatnonzero(frames.records["length"] == 1514)[:100]
        frames.records["segment_size"][tunnelled] = 1000
        frames.records["segment_protocol"][tunnelled] = 6
        frames.records["segment_header"][tunnelled] = 84
        egress.append(sender.window(frames))
    assert egress[1].totals.unidentified >= 100
    report = run([windows_of("a/in", light, 3)], [egress])[-1]
    assert report.valid
    assert report.loss.lost_packets == 0


def test_results_for_the_history_never_overlap_even_across_a_restart(sent):
    ingress = windows_of("a/in", sent, 11)
    egress = windows_of("b/out", delayed(losing(sent, 0.1)[0], 0.05), 11)
    sides = {"ingress": ["a/in"], "egress": ["b/out"]}
    settings = Settings.model_validate({"broker": {}, "secret_file": "s", "paths": {"p": sides}})
    results = []
    # The second run has its senders repeat their horizon.
    for started, numbers in [(0, range(7)), (72, range(1, 11))]:
        path = Path(settings.plan, "p", LAYOUT, at(started))
        for i in numbers:
            path.groups["ingress"].receive(arrival(ingress[i]))
            path.groups["egress"].receive(arrival(egress[i]))
            path.advance(at(max(10 * i + 11, started + i)), {})
        results += [result for _, result in path.take_results(is_ending=True)]
    total = sum(results[1:], results[0])
    assert total.coverage.intervals == ((at(10), at(60)), (at(70), at(100)))
    assert sum(result.coverage.covered for result in results) == total.coverage.covered
    assert total.lost_packets == pytest.approx(0.1 * total.ingress_packets, rel=0.03)
