"""Counts the packets that only one side saw, from the tug-of-war rows of a difference.

In ingress minus egress, a packet that both sides saw cancels, a lost one is +1 and an added one is
-1. Call the number of packets that remain in a row its size. The sum of the squared counters
estimates that, unless some packets are identical.

A packet in flight at a boundary of the compared time also remains, as +1 on one side of the
boundary and -1 on the other. So it is in the sizes of both rows, but not in the size of their sum.
A lost packet has no such partner. For two neighbouring rows a and b:

    crossing between them = (size(a) + size(b) - size(a + b)) / 2
    unmatched in a        = (size(a) + size(a + b) - size(b)) / 2

For sums of squares, these are the inner products -<a, b> and <a, a + b>. An inner product <x, y>
that is read from a row of w counters has a variance of about (size(x) size(y) + <x, y>²) / w.
"""

import math
from typing import NamedTuple

import numpy as np

from trafficsketch.sketches._internal import Counts
from trafficsketch.traffic.loss.duplicates import sum_of_magnitudes

# A sum of magnitudes is taken to be this many times as noisy as a sum of squares.
_MAGNITUDE_NOISE = 2


class Unmatched(NamedTuple):
    """This is what the rows tell of the compared time. Each noise is a standard deviation."""

    packets: float  # lost plus added
    noise: float
    crossing_start: float  # packets whose other sighting is just before that time
    crossing_end: float  # or just after it
    crossing_noise: float
    has_duplicates: bool
    overstated: float  # by so many, if duplicates are there but too few to be told from noise


def count_unmatched(before: Counts, during: Counts, after: Counts) -> Unmatched:
    has_duplicates = any(_has_duplicates(row) for row in (during, before, after))
    size = sum_of_magnitudes if has_duplicates else sum_of_squares

    neighbours = before + after
    own_size = size(during)
    joint_size = size(during + neighbours)
    neighbours_size = size(neighbours)

    crossing_start = (own_size + size(before) - size(during + before)) / 2
    crossing_end = (own_size + size(after) - size(during + after)) / 2
    unmatched = (own_size + joint_size - neighbours_size) / 2
    if has_duplicates:  # they may cancel against either neighbour alone
        unmatched = min(unmatched, own_size - crossing_start, own_size - crossing_end)

    # Packets that merely share a counter raise the sum of squares too. They are like duplicates.
    excess = max(0.0, own_size - sum_of_magnitudes(during))
    share_unmatched = max(0.0, unmatched) / own_size if own_size else 0.0

    scale = (_MAGNITUDE_NOISE if has_duplicates else 1) / math.sqrt(len(during))
    return Unmatched(
        packets=max(0.0, unmatched),
        noise=scale * math.sqrt(own_size * joint_size + unmatched**2),
        crossing_start=crossing_start,
        crossing_end=crossing_end,
        crossing_noise=scale * math.sqrt(own_size * neighbours_size),
        has_duplicates=has_duplicates,
        overstated=excess * share_unmatched,
    )


def sum_of_squares(row: Counts) -> float:
    return float(np.sum(row.astype(float) ** 2))


def _has_duplicates(row: Counts) -> bool:
    """Without duplicates the two sums are the same, but for their noise."""
    packets = sum_of_magnitudes(row)
    tolerance = 1 + 8 * packets / math.sqrt(len(row))
    return sum_of_squares(row) - packets > tolerance
