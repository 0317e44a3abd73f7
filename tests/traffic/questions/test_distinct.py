from collections import Counter

import numpy as np
import pytest

from tests.core.test_counting import random_flows
from tests.support import reference
from tests.support.packets import LAYOUT, SECRET, Flow, frames_of, summarise
from tests.support.senders import Sender, many_flows
from trafficsketch.inputs.demo.synthetic import Packets, build_frames
from trafficsketch.sketches import DistinctSample
from trafficsketch.traffic.protocols import TCP
from trafficsketch.traffic.questions.distinct import Diversity
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.windows.horizon import Horizon
from trafficsketch.traffic.windows.window import OpenWindow
from trafficsketch.units import SECOND


def summary_of(flows):
    return summarise(frames_of([flow.frame() for flow in flows]))


@pytest.mark.parametrize("count", [100, 4095, 5000, 100_000, 10_000_000])
@pytest.mark.parametrize("version", [4, 6])
def test_distinct_counts_are_within_five_percent_and_exact_while_there_is_room(count, version):
    accumulator = Accumulator(LAYOUT, for_loss=False)
    for first in range(0, count, 500_000):
        flow = np.arange(first, min(first + 500_000, count))
        packets = Packets(flow * 0, flow // 2, flow % 50, TCP, flow % 2, 80, 100, 0)
        accumulator.count(build_frames(packets, version))
    found = Diversity.of(accumulator.finish(), 0.01).distinct
    for name, exact in {"flows": count, "sources": (count + 1) // 2, "destinations": 50}.items():
        assert found[name] == pytest.approx(exact, rel=0.05 if exact >= 4096 else 0)


def test_the_cores_sample_is_that_of_the_written_rule():
    flows = list(random_flows(10_000, seed=3))
    flows += flows[:3000]
    ranks = Counter()
    seed = reference.seed_of(SECRET, "distinct_sources")
    for flow in flows:
        ranks[reference.address_rank(seed, flow.source)] += 1
    sample = summary_of(flows).distinct("sources")
    assert isinstance(sample, DistinctSample)
    assert sample._entries.view(np.uint64).tolist() == list(map(list, sorted(ranks.items())[:4096]))


def test_full_samples_merge_bit_for_bit_across_routers():
    flows = list(random_flows(15_000, seed=4))
    parts = [flows[:9000], flows[6000:], flows[::7]]
    windows = [Sender(f"r{i}/wan").window(part) for i, part in enumerate(parts)]
    total = OpenWindow.empty(LAYOUT, windows[0].span.start, windows[0].span.end)
    for window in windows:
        total.add(window)
    whole = Sender("all/wan").window([flow for part in parts for flow in part])
    merged = total.packed().sections
    assert merged.keys() == whole.sections.keys()
    # With more flows than it holds, the flow sample alone adds up only statistically.
    assert [name for name in merged if merged[name] != whole.sections[name]] == ["flow_sample"]


def test_the_horizon_merges_its_windows_and_forgets_the_old():
    sender = Sender("a/wan")
    horizon = Horizon(LAYOUT, 20 * SECOND)
    flows = many_flows(300)
    for some in (flows[:100], flows[100:200], flows[150:]):
        horizon.add(sender.window(some))
        horizon.renew_samples()
    diversity = Diversity.of(horizon.summary, 0.01)
    assert (diversity.distinct["flows"], diversity.single_packet_flow_ratio) == (200, 0.75)


def test_scanners_and_victims_are_named_in_both_versions():
    flows = [Flow("0.0.0.1", f"10.0.0.{i}", source_port=port) for i in range(40) for port in (1, 2)]
    flows += [Flow("::1", f"2001:db8::{i}") for i in range(30)]
    flows += [Flow(f"ffff::{i}", "ffff:ffff::ffff") for i in range(20)]
    diversity = Diversity.of(summary_of(flows), 0.01)
    assert diversity.source_fanout == [("0.0.0.1", 40), ("::1", 30)]
    assert diversity.destination_fanin == [("ffff:ffff::ffff", 20)]
    assert diversity.fanout_m2 == 40**2 + 30**2 + 20


def test_an_offloaded_frame_counts_in_the_sizes_of_its_segments():
    frames = frames_of([Flow().frame(bytes(3100))], segment_size=1000, segment_protocol=17)
    assert summarise(frames).packet_sizes().heavy_hitters(0.1) == {1042: 3, 142: 1}
