"""A day of the demo's past, made of flow records, since its packets would take minutes to make."""

import math
from collections.abc import Iterator

import numpy as np

from trafficsketch.inputs.demo.traffic import ENTRY, EXIT, ROUTERS, Talker, some_packets
from trafficsketch.traffic.frames import Frames, Records
from trafficsketch.traffic.history.pieces import DAY, HOUR, MINUTE
from trafficsketch.traffic.protocols import TCP
from trafficsketch.traffic.summary.accumulator import POINT_CACHE, Accumulator
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.span import Span, window_start
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import SECOND

# The further back, the longer the windows. Each length is used until so long before now.
_USED_UNTIL = {HOUR: 2 * HOUR, 5 * MINUTE: 10 * MINUTE, MINUTE: 0}
_FLOWS_EACH = 40  # of a talker in a window
_NIGHT = 0.3  # the traffic twelve hours ago, as a share of the present

_SPIKE_BEFORE_NOW = 11 * HOUR
_SPIKE = Talker(
    sources="192.0.2.23",
    destinations="100.64.7.7",
    protocol=TCP,
    source_port=40022,
    destination_port=22,
    length=1514,
    packets_per_second=40_000,
)


def past_windows(group: str, layout: Layout, now: int) -> Iterator[tuple[str, PackedWindow]]:
    """Gives the windows of the demo's points and of their `group`, oldest first."""
    random = np.random.default_rng(0)
    accumulator = Accumulator(layout, for_loss=False, cache=POINT_CACHE)
    for span in _spans_until(now):
        daylight = (1 + math.cos(2 * math.pi * (now - span.end) / DAY)) / 2
        level = _NIGHT + (1 - _NIGHT) * daylight
        records = {
            router: np.concatenate([_records(random, talker, span, level) for talker in talkers])
            for router, talkers in ROUTERS.items()
        }
        if span.start <= now - _SPIKE_BEFORE_NOW < span.end:
            spike = _records(random, _SPIKE, span, level=1)
            records[ENTRY] = np.concatenate([records[ENTRY], spike])
        records[group] = np.concatenate(list(records.values()))
        for view, own in records.items():
            accumulator.count(Frames(b"", own))
            window = PackedWindow(span, *accumulator.finish_packed())
            yield view, window
            if view == ENTRY:
                yield EXIT, window


def _spans_until(now: int) -> Iterator[Span]:
    start = window_start(now - DAY, HOUR)
    for length, before_now in _USED_UNTIL.items():
        while start + length <= now - before_now:
            yield Span(start, start + length, start, start + length)
            start += length
    if start < now:
        yield Span(start, start + MINUTE, start, now)


def _records(random: np.random.Generator, talker: Talker, span: Span, level: float) -> Records:
    records = talker.frames_of(some_packets(random, talker, _FLOWS_EACH)).parsed()
    seconds = span.covered / SECOND * len(talker.seconds) / 60
    packets = level * talker.packets_per_second * seconds * random.uniform(0.9, 1.1)
    records["packets"] = random.poisson(packets / _FLOWS_EACH, _FLOWS_EACH)
    records["bytes"] *= records["packets"]
    records["time"] = span.start
    return records
