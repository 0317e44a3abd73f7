"""A small provider's router: a week in its history, and captures for it to play as the present.

Each question that the explorer is for has a planted answer here, and a decoy that a page with the
wrong stretch or the wrong condition would show instead.
"""

import math
from typing import NamedTuple

import numpy as np

from tests.support.databases import write_layout
from tests.support.history import History
from tests.support.packets import COOKED, SECRET, Flow, pcap
from tests.support.questions import number, records
from trafficsketch._core import Direction
from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.history.pieces import DAY, HOUR, MINUTE
from trafficsketch.traffic.summary.accumulator import POINT_CACHE, Accumulator
from trafficsketch.traffic.summary.layout import Layout, Shape
from trafficsketch.traffic.windows.span import Span, window_start
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import MILLISECOND, SECOND

LAYOUT = Layout(Shape(512, 3, 8), SECRET, sample_size=256)
NETWORKS = {"acme": "198.51.100.0/25", "globex": "198.51.100.128/25", "initech": "203.0.113.0/24"}
PACKET_SIZE = 1000

_TCP_SEQUENCE_NUMBER = 16 + 20 + 4  # its place in a cooked frame


class Talk(NamedTuple):
    """A flow at a steady rate, which begins and ends so long before the present hour."""

    flow: Flow
    megabits: float
    begins: int = 8 * DAY
    ends: int = -HOUR
    sleeps: bool = False  # whether it follows the time of day

    @property
    def direction(self):
        return Direction.IN if self.flow.source.startswith("192.0.2.") else Direction.OUT


# Both fall on the edges of windows, wherever in its hour the present is.
SPIKE = Talk(
    Flow("203.0.113.77", "192.0.2.200", 6, 50514, 873),
    megabits=400,
    begins=14 * HOUR,
    ends=14 * HOUR - 30 * MINUTE,
)
OUTAGE_BEGINS = 6 * HOUR
OUTAGE_ENDS = 5 * HOUR

TALKS = [
    SPIKE,
    # Over the day, these sent more than the spike's host, and acme used most.
    Talk(Flow("192.0.2.10", "198.51.100.20", 6, 443, 40001), 90, sleeps=True),
    Talk(Flow("192.0.2.130", "198.51.100.21", 17, 443, 40002), 45, sleeps=True),
    Talk(Flow("192.0.2.11", "198.51.100.140", 6, 443, 40003), 30, sleeps=True),
    Talk(Flow("198.51.100.25", "192.0.2.25", 6, 40004, 25), 20, sleeps=True),
    # Over the day, the spike's host did more of this than of what made the spike.
    Talk(Flow("203.0.113.77", "192.0.2.12", 6, 40005, 443), 10),
    Talk(Flow("192.0.2.53", "203.0.113.77", 17, 53, 40006), 2),
    # Over the week, this puts globex first.
    Talk(Flow("192.0.2.131", "198.51.100.141", 6, 22, 40007), 300, begins=5 * DAY, ends=2 * DAY),
]

# The present. The path between the two captures loses half of the second flow.
LARGE = Flow("192.0.2.10", "198.51.100.20", 6, 443, 40001)
LOSING = Flow("198.51.100.25", "192.0.2.25", 6, 40004, 25)
DELAY = 40 * MILLISECOND


class Provider:
    """Writes its files into a folder. `settings` are those of its daemon."""

    def __init__(self, folder, now):
        self.hour = window_start(now, HOUR)
        self._sent = []  # the start of a window, a flow, and its bytes
        self._write_history(folder / "history", window_start(now, 10 * MINUTE))
        (folder / "secret").write_bytes(SECRET)
        (folder / "wan.pcap").write_bytes(_capture(is_exit=False))
        (folder / "exit.pcap").write_bytes(_capture(is_exit=True))
        self.settings = {
            "name": "border",
            "sketch": {"width": 512, "depth": 3},
            "sample_size": 256,
            "secret_file": str(folder / "secret"),
            "history": {"directory": str(folder / "history")},
            "networks": NETWORKS,
            "databases": write_layout(folder),
            "points": {
                "wan": {"file": str(folder / "wan.pcap"), "capacity": "500M"},
                "wan-exit": {"file": str(folder / "exit.pcap")},
            },
            "paths": {"uplink": {"ingress": "wan", "egress": "wan-exit"}},
        }

    def time_of(self, before):
        """Gives the Unix time that is so long before the present hour."""
        return (self.hour - before) // SECOND

    def bytes_of(self, is_wanted, start=0, end=math.inf):
        """Adds up the flows that are wanted, between two Unix times."""
        return sum(
            size
            for time, flow, size in self._sent
            if start <= time // SECOND < end and is_wanted(flow)
        )

    def _write_history(self, directory, end):
        accumulator = Accumulator(LAYOUT, for_loss=False, cache=POINT_CACHE)
        with History(directory, layout=LAYOUT) as history:
            for span in self._spans(end):
                before = self.hour - span.start
                if OUTAGE_ENDS < before <= OUTAGE_BEGINS:
                    continue
                talks = [talk for talk in TALKS if talk.ends < before <= talk.begins]
                made = [self._record(talk, span) for talk in talks]
                accumulator.count(Frames(b"", np.concatenate(made)))
                history.add(PackedWindow(span, *accumulator.finish_packed()))

    def _spans(self, end):
        """Windows of a minute would take too long to write."""
        yesterday = self.hour - DAY - HOUR
        for first, last, length in (
            (self.hour - 6 * DAY, yesterday, HOUR),
            (yesterday, end, 10 * MINUTE),
        ):
            for start in range(first, last, length):
                yield Span(start, start + length, start, start + length)

    def _record(self, talk, span):
        daylight = 0.7 + 0.3 * math.cos(2 * math.pi * (self.hour - span.start) / DAY)
        megabits = talk.megabits * daylight if talk.sleeps else talk.megabits
        packets = round(megabits * 1e6 / 8 * span.covered / SECOND / PACKET_SIZE)
        flow = talk.flow
        self._sent.append((span.start, flow, packets * PACKET_SIZE))
        return records(
            [number(flow.source)],
            packets,
            PACKET_SIZE,
            number(flow.destination),
            span.start,
            protocol=flow.protocol,
            ports=flow.source_port << 16 | flow.destination_port,
            direction=talk.direction,
        ).records


def _capture(is_exit):
    """Gives three minutes with 100 large packets a second in, and 100 small ones out."""
    frames = []
    times = []
    for serial in range(18_000):
        both = [_numbered(LARGE.cooked_frame(bytes(944)), serial)]
        if not (is_exit and serial % 2 == 0):
            both.append(_numbered(LOSING.cooked_frame(bytes(44), outgoing=True), serial))
        frames += both
        # A file is played from its first packet on, so that one cannot be late.
        delay = DELAY if is_exit and serial > 0 else 0
        times += [serial * 10 * MILLISECOND + delay] * len(both)
    return pcap(frames, COOKED, times=times)


def _numbered(frame, serial):
    """Only packets that differ tell a path's delay."""
    return frame[:_TCP_SEQUENCE_NUMBER] + serial.to_bytes(4) + frame[_TCP_SEQUENCE_NUMBER + 4 :]
