import numpy as np
import pytest

from tests.support.packets import LAYOUT, Flow, frames_of, summarise
from trafficsketch.traffic.summary.packing import pack
from trafficsketch.traffic.windows.horizon import Horizon
from trafficsketch.traffic.windows.merge_workers import WorkerMerger
from trafficsketch.traffic.windows.span import Span
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.traffic.windows.windowing import Windower
from trafficsketch.units import SECOND


def at(*seconds):
    return frames_of([Flow().frame()] * len(seconds), time=[s * SECOND for s in seconds])


def closed(windower):
    """Each window's start, covered seconds and packets."""
    return [
        (window.span.start / SECOND, window.span.covered / SECOND, window.summary.totals.packets)
        for window in windower.take_closed()
    ]


def windower_at(seconds):
    return Windower(LAYOUT, 10 * SECOND, now=seconds * SECOND)


def test_windows_are_aligned_and_the_first_is_covered_in_part():
    windower = windower_at(1004)
    windower.count(at(1005, 1010, 1009, 1019, 1020), now=1021 * SECOND)
    assert closed(windower) == [(1000, 6, 2), (1010, 10, 2)]


def test_a_window_closes_without_a_packet():
    windower = windower_at(1000)
    windower.advance(1010 * SECOND - 1)
    assert closed(windower) == []
    windower.advance(1010 * SECOND)
    assert closed(windower) == [(1000, 10, 0)]


def test_a_straggler_counts_in_the_open_window():
    windower = windower_at(1010)
    windower.count(at(1009), now=1011 * SECOND)
    windower.advance(1020 * SECOND)
    assert closed(windower) == [(1010, 10, 1)]


def test_running_totals_include_every_window_and_the_drops():
    windower = windower_at(0)
    windower.count_dropped(5, SECOND)
    windower.count(at(1, 11, 12, 21), now=22 * SECOND)
    whole = WorkerMerger("edge/wan", run=0).add("only", windower.take_closed())
    running = [window.contributions[0].running for window in whole]
    assert [(totals.packets, totals.dropped) for totals in running] == [(1, 5), (3, 5)]


def test_a_window_waits_for_every_worker_unless_one_has_skipped_it_or_hangs():
    merger, windowers = WorkerMerger("edge/wan", run=0), {name: windower_at(0) for name in "ab"}
    merger.expect("ab")

    def whole_after(worker, *seconds):
        windowers[worker].count(at(*seconds), now=seconds[-1] * SECOND)
        whole = merger.add(worker, windowers[worker].take_closed())
        return [
            (w.span.start // SECOND, w.summary.totals.packets, w.contributions[0].sequence)
            for w in whole
        ]

    assert whole_after("a", 1, 11, 21, 31) == []
    assert whole_after("b", 2, 22) == [(0, 2, 0)]
    assert whole_after("b", 32) == [(10, 1, 1), (20, 2, 2)]
    assert whole_after("a", 51, 61) == []
    assert whole_after("b", 42, 52, 62) == [(30, 2, 3), (40, 1, 4), (50, 2, 5)]
    assert whole_after("a", 71, 81, 91, 101, 111, 121) == []
    assert whole_after("b", 72, 82, 92) == [(80, 2, 8)]
    assert (merger.dropped, merger._running.packets) == (2, 16)


def test_drops_go_to_the_windows_in_which_they_may_have_happened():
    windower = windower_at(0)
    windower.count_dropped(0, 12 * SECOND)
    windower.count_dropped(100, 35 * SECOND)
    windower.count(at(1, 11, 21, 31, 41), now=45 * SECOND)
    assert [w.summary.totals.dropped for w in windower.take_closed()] == [0, 1, 1, 98]


def test_time_in_which_capture_is_down_is_not_covered():
    windower = windower_at(0)
    windower.set_up(False, 3 * SECOND)
    windower.advance(10 * SECOND)
    windower.advance(20 * SECOND)
    windower.set_up(True, 26 * SECOND)
    windower.advance(30 * SECOND)
    for up, seconds in [(False, 31), (True, 35), (False, 36), (True, 39)]:
        windower.set_up(up, seconds * SECOND)
    windower.advance(40 * SECOND)
    assert closed(windower) == [(0, 3, 0), (10, 0, 0), (20, 4, 0), (30, 3, 0)]


def test_windows_follow_a_clock_that_steps():
    windower = windower_at(5000)
    windower.count(at(5001), now=5001 * SECOND)
    windower.count(at(5002, 103), now=103 * SECOND)
    windower.count(at(10**9), now=10**9 * SECOND)
    assert [(start, packets) for start, _, packets in closed(windower)] == [(5000, 1), (100, 2)]


def window(index, flows):
    summary = summarise(frames_of([flow.frame() for flow in flows]))
    start, end = index * SECOND, (index + 1) * SECOND
    return PackedWindow(Span(start, end, start, end), summary.totals, pack(summary))


def test_the_horizon_is_exactly_the_sketch_of_its_last_windows():
    traffic = [[Flow(f"10.0.{i}.1"), Flow(f"2001:db8::{i}", "::1")] * (i + 1) for i in range(6)]
    horizon = Horizon(LAYOUT, 3 * SECOND)
    for index, flows in enumerate(traffic):
        horizon.add(window(index, flows))
    expected = summarise(frames_of([flow.frame() for flows in traffic[3:] for flow in flows]))
    linear = slice(LAYOUT.flow_tug.cells.stop)  # what follows is for paths
    assert np.array_equal(horizon.summary.cells[linear], expected.cells[linear])
    assert (horizon.summary.totals, horizon.covered) == (expected.totals, 3 * SECOND)


def test_a_long_horizon_has_just_the_samples_of_its_windows_whatever_comes_late():
    horizon = Horizon(LAYOUT, 16 * SECOND)
    added = []
    for number, second in enumerate([*range(22), 13, 22, 23, 17, 24]):
        added.append((second, Flow(f"10.0.0.{number}")))
        horizon.add(window(second, [added[-1][1]]))
        horizon.renew_samples()
        since = max(second for second, _ in added) - 15
        expected = summarise(frames_of([flow.frame() for second, flow in added if second >= since]))
        assert len(horizon.summary.flow_sample.flows) == expected.totals.packets
        for _, cells in LAYOUT.distinct.values():
            assert np.array_equal(horizon.summary.cells[cells], expected.cells[cells])


def test_the_horizon_forgets_by_time_and_not_by_number():
    horizon = Horizon(LAYOUT, 3 * SECOND)
    horizon.add(window(0, [Flow()]))
    horizon.add(window(100, []))
    assert not horizon.summary.cells.any()
    assert horizon.covered == SECOND


@pytest.mark.parametrize("order", [("steady", "paused"), ("paused", "steady")])
def test_a_window_is_covered_only_as_well_as_by_its_worst_worker(order):
    windowers = {worker: windower_at(0) for worker in order}
    windowers["paused"].set_up(False, 3 * SECOND)
    windowers["paused"].set_up(True, 7 * SECOND)
    merger = WorkerMerger("edge/wan", run=0)
    merger.expect(order)
    whole = []
    for worker, windower in windowers.items():
        windower.advance(10 * SECOND)
        whole += merger.add(worker, windower.take_closed())
    assert [window.span.covered for window in whole] == [6 * SECOND]
