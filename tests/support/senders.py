"""What another daemon would send, made with any clock."""

import itertools
import random
from ipaddress import IPv4Address

from tests.support.packets import LAYOUT, Flow, frames_of, summarise
from trafficsketch.config.model import Settings
from trafficsketch.outputs.mqtt.framing import PART_SIZE, Part, Signer, count_parts
from trafficsketch.traffic.format.encoding import Labelled, encode
from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.summary.packing import pack
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.windows.span import Span
from trafficsketch.traffic.windows.window import Contribution, PackedWindow
from trafficsketch.units import SECOND

ORIGIN = 1_700_000_000 * SECOND


def at(seconds):
    return ORIGIN + round(seconds * SECOND)


def collector_settings(*points, name="centre", **group):
    groups = {"all": {"points": list(points), **group}}
    return Settings.model_validate(
        {"name": name, "broker": {}, "secret_file": "s", "groups": groups}
    )


def many_flows(count, seed=1):
    choose = random.Random(seed)
    return [
        Flow(
            *(str(IPv4Address(choose.getrandbits(32))) for _ in "sd"),
            6,
            *choose.sample(range(65536), 2),
        )
        for _ in range(count)
    ]


class Sender:
    def __init__(self, point, started=ORIGIN, length=10 * SECOND, layout=LAYOUT, nat=False):
        self._nat = nat
        self.point, self.topic = point, f"trafficsketch/summaries/{point}"
        self._run, self._length, self._layout = started, length, layout
        self._since, self._running = started, Totals()
        self._sequences, self._serials = itertools.count(), itertools.count()

    def window(self, traffic=1, until=None, dropped=0):
        """The next one. `traffic` is frames, a list of flows, or a number of packets."""
        flows = [Flow()] * traffic if isinstance(traffic, int) else traffic
        frames = flows if isinstance(flows, Frames) else frames_of([flow.frame() for flow in flows])
        summary = summarise(frames, layout=self._layout, nat=self._nat)
        summary.totals += Totals(dropped=dropped)
        start = self._since - self._since % self._length
        span = Span(start, start + self._length, self._since, until or start + self._length)
        self._since, self._running = span.end, self._running + summary.totals
        sequence = next(self._sequences)
        own = Contribution(self.point, self._run, sequence, span, summary.totals, self._running)
        return PackedWindow(span, summary.totals, pack(summary), (own,))

    def messages(self, window, sent=None):
        data = encode(Labelled(*self.point.split("/"), window), self._layout)
        return self.sealed(data, window.span.end if sent is None else sent)

    def sealed(self, data, sent):
        serial, total, signer = next(self._serials), count_parts(len(data)), Signer(self._layout)
        pieces = (data[i : i + PART_SIZE] for i in range(0, len(data), PART_SIZE))
        parts = (Part(self._run, serial, i, total, sent, piece) for i, piece in enumerate(pieces))
        return [signer.seal(self.topic, part) for part in parts]
