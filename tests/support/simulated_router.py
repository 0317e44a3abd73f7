"""The daemon's own pipeline on generated traffic and a made-up clock, scraped as by Prometheus.

The router has two points, a group and a path, so each packet is in three views. The clock starts
at 0, as promtool's does.
"""

from collections import defaultdict

from tests.support.daemon import Metrics
from tests.support.packets import LAYOUT
from tests.support.promtool import DAEMON, selector
from trafficsketch.config.model import Settings
from trafficsketch.daemon.pipeline import Pipeline
from trafficsketch.daemon.point import capture_counters
from trafficsketch.daemon.service import reload_counters
from trafficsketch.metrics import Counters
from trafficsketch.outputs.prometheus import render_metrics
from trafficsketch.traffic.windows.merge_workers import WorkerMerger
from trafficsketch.traffic.windows.windowing import Windower
from trafficsketch.units import SECOND


class _Point:
    failed = False
    gives_flow_records = False

    def __init__(self, name, window, capacity):
        self.name = name
        self.windower = Windower(LAYOUT, window, 0)
        self._merger = WorkerMerger(f"edge1/{name}", run=0)
        self._merger.capacity = capacity

    def counters(self):
        return capture_counters(up=True, dropped_windows=0, of_feed=Counters())

    def take_windows(self):
        return self._merger.add(self, self.windower.take_closed())


class Router:
    def __init__(self, window_seconds, capacity=None):
        settings = {
            "name": "edge1",
            "window": f"{window_seconds}s",
            "points": {name: {"interface": name, "direction": "in"} for name in ("wan", "lan")},
            "groups": {"border": {"points": ["wan"]}},
            "paths": {"router": {"ingress": "wan", "egress": "lan"}},
        }
        plan = Settings.model_validate(settings).plan
        self.now = 0
        self.interval = f"{window_seconds}s"
        self.scrapes = [Metrics("")]
        self._window = plan.window
        self._points = [_Point(name, plan.window, capacity) for name in plan.points]
        self._pipeline = Pipeline(plan, LAYOUT, self._points, now=0)

    def forward(self, batches):
        """Passes one window, whose frames are given, and scrapes the metrics after it."""
        self.now += self._window
        for point in self._points:
            for frames in batches:
                point.windower.count(frames, self.now - 1)
            point.windower.advance(self.now)
        self._pipeline.advance(self.now + SECOND, self.now + SECOND, {})
        page = render_metrics(self._pipeline.report([reload_counters(None)]))
        self.scrapes.append(Metrics(page.decode()))

    def input_series(self):
        """All scrapes, in promtool's notation. Prometheus marks a series that has gone as stale."""
        values = defaultdict(lambda: ["stale"] * len(self.scrapes))
        for place, scrape in enumerate(self.scrapes):
            values[selector("up", DAEMON)][place] = "1"
            for sample in scrape.samples:
                values[selector(sample.name, DAEMON | sample.labels)][place] = f"{sample.value:f}"
        return [{"series": name, "values": " ".join(own)} for name, own in values.items()]
