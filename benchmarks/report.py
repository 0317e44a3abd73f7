"""How long one view's report takes at threshold 0.001, on traffic built to make its search long.

As many keys as can be are just heavy, in every field at once. Their addresses part at the first
level of the trees, and the sketch's collisions add more. Light packets fill the samples.
"""

import json
import time

import numpy as np

from benchmarks.measure import Targets
from trafficsketch.aggregate.view import View
from trafficsketch.config.model import Settings
from trafficsketch.inputs.demo.synthetic import Packets, build_frames
from trafficsketch.metrics import Counters
from trafficsketch.outputs.prometheus import render_metrics
from trafficsketch.outputs.report import Report
from trafficsketch.traffic.protocols import TCP
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.summary.layout import PUBLIC_SECRET, Layout
from trafficsketch.traffic.windows.span import Span
from trafficsketch.traffic.windows.window import PackedWindow

MOST_SECONDS = 0.5
PACKETS = 200_000


def window_of(layout: Layout, version: int, flows: int, each: int) -> PackedWindow:
    random = np.random.default_rng(1)
    flow = np.concatenate(
        [np.arange(flows).repeat(each), flows + np.arange(PACKETS - flows * each)]
    )
    ports = random.integers(1, 65536, (2, PACKETS))[:, flow]
    packets = Packets(np.zeros(PACKETS, np.int64), 0, 0, TCP, *ports, length=100, serial=0)
    frames = build_frames(packets, version)
    addresses = slice(26, 34) if version == 4 else slice(22, 54)
    drawn = random.integers(0, 256, (PACKETS, addresses.stop - addresses.start))
    frames.buffer.reshape(PACKETS, -1)[:, addresses] = drawn[flow]
    accumulator = Accumulator(layout)
    accumulator.count(frames)
    return PackedWindow(Span(0, 10**10, 0, 10**10), *accumulator.finish_packed())


def report_on(version: int, flows: int, each: int) -> tuple[float, Report]:
    settings = Settings.model_validate({"threshold": "0.001"})
    layout = Layout(settings.sketch.shape, PUBLIC_SECRET)
    window, times = window_of(layout, version, flows, each), []
    for _ in range(3):
        view = View("wan", settings.plan, layout)
        began = time.process_time()
        view.add(window)
        report = Report("", settings.plan, layout.shape, (view.report(Counters()),))
        render_metrics(report)
        json.dumps(report.as_json())
        times.append(time.process_time() - began)
    return sorted(times)[1], report


def main() -> None:
    targets = Targets()
    print("| Traffic | Report | Search |\n| --- | --- | --- |")
    for version in (4, 6):
        # Each just heavy, and heavy where two share a counter.
        for flows, each in [(1000, 200), (2000, 100)]:
            seconds, report = report_on(version, flows, each)
            outcome = "complete" if report.views[0].horizon.search_complete else "cut short"
            name = f"IPv{version}, {flows:,} flows of {each / PACKETS:.3%}"
            print(f"| {name} | {seconds:.2f} s | {outcome} |", flush=True)
            targets.require(seconds < MOST_SECONDS, f"{name} in under {MOST_SECONDS} s")
    targets.exit()


if __name__ == "__main__":
    main()
