"""One simulated daemon, from its start to its end."""

from collections import Counter

from trafficsketch.aggregate.aggregator import Aggregator
from trafficsketch.config.model import Settings
from trafficsketch.inputs.demo.synthetic import build_frames
from trafficsketch.traffic.format.encoding import Labelled, decode, encode
from trafficsketch.traffic.summary.layout import Layout, Shape
from trafficsketch.traffic.windows.merge_workers import WorkerMerger
from trafficsketch.traffic.windows.windowing import Windower
from trafficsketch.units import SECOND

WINDOW = 10 * SECOND
HORIZON = 6 * WINDOW
POINT = "link"
# The sketches for loss do not depend on the shape, and a small one is quicker.
LAYOUT = Layout(Shape(width=512, depth=2), b"the secret of the simulation")


def plan_of(name, **settings):
    return Settings.model_validate(
        {"name": name, "broker": {}, "secret_file": "s", **settings}
    ).plan


class Daemon:
    """All times that it is given are true ones. Its own clock is `offset` ahead of those."""

    def __init__(self, plan, offset, now, publish):
        self.aggregator = Aggregator(plan, LAYOUT, now + offset)
        self.run = now + offset
        self.captured = 0
        self.in_gauges = Counter()  # the packets that each group has handed to its view
        self.refusals = []
        self._offset = offset
        self._started = now
        self._publish = publish
        self._windower = Windower(LAYOUT, WINDOW, self.run)
        self._merger = WorkerMerger(plan.full_name(POINT), self.run)

    @property
    def plan(self):
        return self.aggregator.plan

    def capture(self, packets, now):
        self.captured += len(packets.time)
        frames = build_frames(packets._replace(time=packets.time + self._offset))
        self._windower.count(frames, now + self._offset)
        self._windower.advance(now + self._offset)

    def receive(self, view, data):
        self._add(view, decode(data, LAYOUT).window, is_own=False)

    def advance(self, now):
        self.aggregator.set_clock(now + self._offset, uptime=now - self._started)
        for window in self._take_own_windows():
            self.aggregator.add_to_point(POINT, window)
        for group, window in self.aggregator.advance_groups(now + self._offset):
            self.in_gauges[group] += window.totals.packets
            self._send(group, window)
        return self.aggregator.advance_paths(now + self._offset, {})

    def reload(self, plan, now):
        for group, window in self.aggregator.configure(
            plan, now + self._offset, now - self._started
        ):
            self._send(group, window)

    def stop(self, now):
        self._windower.stop(now + self._offset)
        self._take_own_windows()
        for group, window in self.aggregator.finish():
            self._send(group, window)

    def _take_own_windows(self):
        if not self.plan.points:
            return []
        windows = [each.packed() for each in self._merger.add("only", self._windower.take_closed())]
        for window in windows:
            self._send(POINT, window)
            self._add(self.plan.full_name(POINT), window, is_own=True)
        return windows

    def _add(self, view, window, is_own):
        receipt = self.aggregator.add_to_groups(view, window, is_own)
        self.refusals += [f"{view} {refusal}" for refusal in receipt.refusals]

    def _send(self, view, window):
        if view in self.plan.published_views:
            data = encode(Labelled(self.plan.name, view, window), LAYOUT)
            self._publish(self.plan.full_name(view), window, data)
