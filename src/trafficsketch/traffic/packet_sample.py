"""A few packets with their times, chosen by hash so that every point picks the same ones.

It tells how long packets take from one point to another, clock offset included. Each cell is a rank
and a time; the last holds the size of the largest packet. Samples merge, but do not subtract.
"""

from typing import NamedTuple

import numpy as np

from trafficsketch.sketches._arguments import Counts


def merge_samples(ours: Counts, theirs: Counts) -> Counts:
    """The higher rank wins. A packet that both have is marked as repeated, as the core does."""
    merged: Counts = np.where(theirs[:, :1] > ours[:, :1], theirs, ours)
    both = (ours[:, 0] == theirs[:, 0]) & (ours[:, 0] != 0)
    both[-1] = False  # the largest packet has no time
    merged[both, 1] = ~np.minimum(_first_times(ours), _first_times(theirs))[both]
    return merged


def _first_times(sample: Counts) -> Counts:
    return np.where(sample[:, 1] < 0, ~sample[:, 1], sample[:, 1])


def largest_packet(sample: Counts) -> int:
    """Its size behind the IP headers."""
    return int(sample[-1, 0])


class Delays(NamedTuple):
    """Egress time less ingress time, in nanoseconds."""

    sure: Counts  # of packets that each side saw once
    of_first_copies: Counts

    @classmethod
    def between(cls, ingress: Counts, egress: Counts) -> "Delays":
        ingress, egress = ingress[:-1], egress[:-1]
        same = (ingress[:, 0] == egress[:, 0]) & (ingress[:, 0] != 0)
        once = (ingress[:, 1] >= 0) & (egress[:, 1] >= 0)
        delays = _first_times(egress) - _first_times(ingress)
        return cls(delays[same & once], delays[same & ~once])


def forward_share(delays: Counts) -> float:
    """Of the packets that straddle a moment: 1 if all are seen at ingress first, -1 if none is."""
    total = np.abs(delays).sum(dtype=float)
    return float(delays.sum(dtype=float) / total) if total else 1.0
