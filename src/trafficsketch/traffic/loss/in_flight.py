"""Works out how the packets in flight shift the two sides' counts.

A packet *crosses* an end of the compared time if its two sightings lie on either side of that end.
Usually it comes to ingress first. If a clock is off by more than the delay, it comes to egress
first, and shifts the counts the other way. The difference tells how many packets cross, but not
which way.

While all sampled delays have one sign, that is the way. With several points on a side, some clocks
may be ahead and some behind, and each burst then goes the way of its own point. The average of the
delays would be far off. But a packet that is +1 in the compared difference D, and that egress
saw in a neighbouring time, is counted by the inner product of D with that time's egress row. That
gives the packets that cross forward at the end, and those that cross backward at the start.
"""

import math
from typing import NamedTuple

import numpy as np

from trafficsketch.sketches._internal import Counts
from trafficsketch.traffic.loss.difference import Difference, Side
from trafficsketch.traffic.loss.unmatched import Unmatched, sum_of_squares
from trafficsketch.traffic.summary.packet_sample import Delays


class Crossing(NamedTuple):
    """So many packets were in flight at each end of the compared time."""

    start: float
    end: float


class Shift(NamedTuple):
    """Packets in flight put ingress this far ahead of egress."""

    packets: float
    noise: float  # a standard deviation, from not knowing their way


def clamp(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def crossing_of(unmatched: Unmatched, differences: tuple[Difference, ...]) -> Crossing:
    """Both sides see a packet in flight, so there were no more than the quieter side saw."""
    most = min(sum(each.totals[side].identified for each in differences) for side in Side)
    return Crossing(
        start=clamp(unmatched.crossing_start, -most, most),
        end=clamp(unmatched.crossing_end, -most, most),
    )


def shift_of(
    crossing: Crossing, differences: tuple[Difference, ...], delays: Delays, has_duplicates: bool
) -> Shift:
    """What is in flight at the end has yet to leave, and what was at the start entered earlier."""
    on_average = delays.forward_share * (crossing.end - crossing.start)
    if not delays.go_both_ways:
        return Shift(on_average, noise=0)
    if has_duplicates:  # which an inner product would count many times over
        return Shift(on_average, noise=math.inf)

    before, during, after = differences
    start = max(crossing.start, 0)
    end = max(crossing.end, 0)
    backward_at_start = clamp(_inner_product(during.packets, before.egress_packets), 0, start)
    forward_at_end = clamp(_inner_product(during.packets, after.egress_packets), 0, end)
    net_at_start = (start - backward_at_start) - backward_at_start
    net_at_end = forward_at_end - (end - forward_at_end)

    # See `unmatched` for the variance of an inner product. Each enters the shift twice.
    neighbours_size = sum(sum_of_squares(each.egress_packets) for each in (before, after))
    own_size = sum_of_squares(during.packets)
    variance = (own_size * neighbours_size + start**2 + end**2) / len(during.packets)
    return Shift(net_at_end - net_at_start, noise=2 * math.sqrt(variance))


def _inner_product(row: Counts, other: Counts) -> float:
    return float(np.sum(row.astype(float) * other))
