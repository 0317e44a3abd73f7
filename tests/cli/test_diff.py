"""`diff` on traces of a million packets, as captures and as sketch files."""

import gzip
from collections import Counter
from ipaddress import IPv4Address

import numpy as np
import pytest

from tests.support import needs
from tests.support.commands import refusal, run, run_json
from tests.support.packets import Flow, pcap
from tests.support.traces import between, delayed, joined, losing, select, traffic, write_capture
from trafficsketch.cli.diff_files import compare_files
from trafficsketch.cli.inputs import Inputs
from trafficsketch.errors import UserError
from trafficsketch.inputs.files.sketch_writing import write_sketch_file
from trafficsketch.units import SECOND

NO_LOSS = 0.0003


@pytest.fixture(scope="module")
def smooth():
    return traffic()


@pytest.fixture(scope="module")
def bursty():
    return traffic(bursty=True)


def as_sketch_file(capture, window):
    inputs = Inputs([str(capture)])
    path = capture.with_suffix(".sketch")
    write_sketch_file(str(path), inputs.windows(window), inputs.layout, window)
    return path


@pytest.fixture
def compare(tmp_path):
    def compare(ingress, egress, window=None):
        paths = [
            write_capture(tmp_path / f"{i}.pcap", side) for i, side in enumerate([ingress, egress])
        ]
        paths = [as_sketch_file(path, window) if window else path for path in paths]
        return compare_files(*map(str, paths), None, None)

    yield compare
    for path in tmp_path.iterdir():
        path.unlink()


@pytest.fixture(params=[None, SECOND], ids=["captures", "sketch files"])
def diff(request, compare):
    return lambda ingress, egress: compare(ingress, egress, request.param).loss


def assert_healthy(loss):
    assert (loss.lost_packets, loss.added_packets, loss.losing) == (0, 0, [])
    assert loss.ingress_packets > 400_000


@pytest.mark.parametrize("shape", ["smooth", "bursty"])
@pytest.mark.parametrize(
    ("delay", "jitter"), [(0, 0), (0.055, 0), (0.25, 0), (-0.25, 0), (0.2, 0.05), (-0.02, 0.04)]
)
def test_delay_offset_and_reordering_are_not_loss(request, diff, shape, delay, jitter):
    sent = request.getfixturevalue(shape)
    # Both captures stop and start at the same moments, so packets are in flight at both ends.
    loss = diff(between(sent, 0.5, 9.5), between(delayed(sent, delay, jitter), 0.5, 9.5))
    assert_healthy(loss)
    assert loss.floor_ratio < 3 * NO_LOSS


def test_captures_that_start_and_end_seconds_apart(compare):
    sent = traffic(count=1_500_000, seconds=15)
    ingress = between(sent, 0, 11.3)
    egress = between(delayed(sent, 0.055, 0.01), 3.2, 15)
    for window in (None, SECOND):
        result = compare(ingress, egress, window)
        assert_healthy(result.loss)
        assert 7 * SECOND <= result.compared <= 8.2 * SECOND
        assert result.left_out["ingress"] + result.loss.ingress_packets == len(ingress.time)
        assert result.delay / SECOND == pytest.approx(0.06, abs=0.002)


@pytest.mark.parametrize("shape", ["smooth", "bursty"])
@pytest.mark.parametrize(
    ("share", "tolerance"), [(0.001, 0.01), (0.01, 0.005), (0.1, 0.001), (0.5, 0.001)]
)
def test_loss_is_measured(request, diff, shape, share, tolerance):
    sent = request.getfixturevalue(shape)
    left, lost = losing(sent, share)
    loss = diff(sent, delayed(left, 0.055, 0.005))
    assert loss.loss_ratio == pytest.approx(lost / len(sent.time), rel=tolerance)
    assert loss.added_packets == 0


@pytest.mark.parametrize("shape", ["smooth", "bursty"])
@pytest.mark.parametrize("window", [None, SECOND], ids=["captures", "sketch files"])
def test_loss_does_not_hide_behind_added_packets(request, compare, window, shape):
    sent = request.getfixturevalue(shape)
    arrived = delayed(joined(losing(sent, 0.01)[0], traffic(2, 10_000)), 0.055)
    result = compare(sent, arrived, window)
    added = 1000 * result.compared / SECOND
    assert result.loss.loss_ratio == pytest.approx(0.01, rel=0.025)
    assert result.loss.added_packets == pytest.approx(added, rel=0.025)


def test_all_loss_on_one_pair(diff, smooth):
    victim = smooth.source_port == 1024 + 7
    left, lost = losing(smooth, 0.3, among=victim)
    loss = diff(smooth, delayed(left, 0.055))
    lost *= loss.ingress_packets / len(smooth.time)
    pair = [str(IPv4Address(int(side[victim][0]))) for side in (smooth.source, smooth.destination)]
    assert loss.losing[0] == (*pair, pytest.approx(lost, rel=0.005))
    assert loss.l2_distance == pytest.approx(lost, rel=0.005)


def test_loss_spread_over_all_names_the_pairs_that_lose_most(compare, smooth):
    left, _ = losing(smooth, 0.02)
    exact = Counter(smooth.source.tolist()) - Counter(left.source.tolist())
    named = compare(smooth, delayed(left, 0.01)).loss.losing
    assert [p.source for p in named[:5]] == [str(IPv4Address(a)) for a, _ in exact.most_common(5)]
    assert all(
        p.lost_packets == pytest.approx(exact[int(IPv4Address(p.source))], rel=0.02) for p in named
    )


@pytest.mark.parametrize("kinds", [1, 30, 2000])
def test_lost_copies_of_a_packet_count_once_each(diff, smooth, kinds):
    repeated = select(smooth, np.arange(len(smooth.time)) % kinds)._replace(time=smooth.time)
    left, lost = losing(repeated, 0.01)
    assert diff(repeated, delayed(left, 0.055)).loss_ratio == pytest.approx(lost / 10**6, rel=0.005)
    assert diff(repeated, delayed(repeated, 0.055)).loss_ratio < NO_LOSS


@pytest.mark.parametrize("kinds", [1, 200, 5000])
def test_repeated_packets_in_staggered_files_are_not_loss(diff, smooth, kinds):
    which = np.random.default_rng(1).integers(kinds, size=len(smooth.time))
    repeated = select(smooth, which)._replace(time=smooth.time)
    assert_healthy(diff(between(repeated, 0, 8.7), between(delayed(repeated, 0.25), 1.3, 10)))


@pytest.mark.parametrize(("share", "jitter"), [(0.001, 0.005), (0.01, 0.06)])
def test_sketch_files_of_one_window_with_a_delay_that_varies(compare, smooth, share, jitter):
    left, lost = losing(smooth, share)
    loss = compare(smooth, delayed(left, 0.05, jitter), 10 * SECOND).loss
    assert loss.lost_packets == pytest.approx(lost, rel=0.005)


def test_a_recording_that_starts_inside_a_burst(diff, bursty):
    assert_healthy(diff(bursty, select(bursty, slice(4000, None))))


def test_one_packet_that_recurs_is_not_taken_for_a_long_delay(compare):
    sent = traffic(count=300, seconds=1000)
    sent = select(sent, [*range(299), 0])._replace(time=sent.time)
    loss = compare(select(sent, slice(200)), select(sent, slice(100, None))).loss
    assert (loss.ingress_packets, loss.lost_packets) == (100, 0)


def test_lost_copies_among_other_traffic_and_added_packets(diff, smooth):
    copies = select(smooth, np.zeros(300_000, int))._replace(time=traffic(3, 300_000).time)
    left, lost = losing(copies, 0.01)
    loss = diff(joined(smooth, copies), delayed(joined(smooth, left, traffic(2, 3000)), 0.02))
    assert loss.loss_ratio == pytest.approx(lost / 1_300_000, rel=0.005)


@pytest.mark.parametrize("window", [None, 10 * SECOND])
def test_recordings_shorter_than_a_window(compare, window):
    sent = traffic(count=100_000, seconds=2)
    left, lost = losing(sent, 0.01)
    assert compare(sent, delayed(left, 0.03), window).loss.lost_packets == lost


def test_captures_may_be_hours_off_but_sketch_files_may_not(compare):
    sent = traffic(count=100_000)
    left, lost = losing(sent, 0.01)
    assert compare(sent, delayed(left, 7200)).loss.lost_packets == lost
    with pytest.raises(UserError, match="too long for windows of 10s"):
        compare(sent, delayed(left, 7200), 10 * SECOND)


def test_what_cannot_be_compared_is_said(compare):
    sent = traffic(count=50_000)
    with pytest.raises(UserError, match=r"almost no packet in common.*NAT"):
        compare(sent, sent._replace(source=sent.source + 1))
    with pytest.raises(UserError, match="no time in common"):
        compare(between(sent, 0, 4), between(sent, 5, 10))
    with pytest.raises(UserError, match="no whole window of 10s"):
        compare(between(sent, 0, 7), between(sent, 2, 10), 10 * SECOND)
    with pytest.raises(UserError, match=r"1\.pcap has no packets"):
        compare(sent, between(sent, 0, 0))
    merged = select(sent, slice(None, None, 20))
    with pytest.raises(UserError, match=r"0\.pcap has offloaded frames.*ethtool"):
        compare(merged._replace(length=merged.length + 28_000), sent)


@pytest.fixture
def small(tmp_path):
    """Ten packets, of which the fourth and the fifth are lost, and a ping at each end."""
    flow = Flow("2001:db8::1", "2001:db8::2")
    ping = Flow(protocol=1)
    packets = {i: (ping if i in (0, 11) else flow).frame(bytes([i])) for i in range(12)}
    for name, kept in {
        "in": packets.keys(),
        "out": packets.keys() - {4, 5},
        "none": {0, 11},
    }.items():
        delay = 0 if name == "in" else 1000
        times = [i * SECOND + delay for i in sorted(kept)]
        (tmp_path / name).write_bytes(pcap([packets[i] for i in sorted(kept)], times=times))
    return tmp_path


def test_the_command(small):
    piped = gzip.compress((small / "out").read_bytes())
    assert run_json("diff", small / "in", "-", stdin=piped) == {
        "ingress_packets": 12,
        "egress_packets": 10,
        "lost_packets": 2,
        "added_packets": 0,
        "loss_ratio": 2 / 12,
        "floor_ratio": pytest.approx(0, abs=0.01),
        "l2_distance": 2,
        "losing": [{"source": "2001:db8::1", "destination": "2001:db8::2", "lost_packets": 2}],
        "left_out": {"ingress_packets": 0, "egress_packets": 0},
        "compared_seconds": pytest.approx(11),
        "delay_seconds": 1e-6,
        "hints": [],
    }
    lines = run("diff", small / "in", as_sketch_file(small / "out", SECOND)).stdout.splitlines()
    assert lines[0].startswith("lost         2 packets, 16.667%")
    assert lines[-1].split() == ["2001:db8::1", "2001:db8::2", "2"]
    assert "only once" in refusal(2, "diff", "-", "-")


def test_an_egress_that_was_running_and_saw_nothing_has_lost_everything(small):
    needs.libpcap()
    result = run_json("diff", small / "in", small / "none", "--filter", "udp")
    assert (result["lost_packets"], result["loss_ratio"]) == (10, 1)
