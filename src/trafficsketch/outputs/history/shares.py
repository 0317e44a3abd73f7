"""How a history's size is shared out, and how far back that reaches.

Nothing gives way while there is room. Then the tier that is furthest over its share loses what was
written first. So no clock decides what is deleted, and a young history keeps all its minutes.

A minute gives way in two steps. Its sketches are most of its size, and its hour has their sum, so
they go first. Its totals and its flow sample still answer every question, and stay much longer.
"""

from typing import NamedTuple

from trafficsketch.traffic.history.pieces import DAY, HOUR, MINUTE
from trafficsketch.traffic.summary.layout import Shape
from trafficsketch.traffic.summary.sample_sizes import DEFAULT_SAMPLE_SIZE
from trafficsketch.units import MEBIBYTE

DEFAULT_SIZE = 2048 * MEBIBYTE
SIZE_IN_MEMORY = 32 * MEBIBYTE
MIN_SIZE = MEBIBYTE

_MOST_RESERVE = 48 * MEBIBYTE
_SHARE_OF_INCIDENTS = 0.02
_BYTES_AN_INCIDENT = 600


class Tier(NamedTuple):
    """A tier is the pieces of one length, or just their sketches."""

    length: int
    is_sketches: bool = False


MINUTE_SKETCHES = Tier(MINUTE, is_sketches=True)
SHARES = {MINUTE_SKETCHES: 0.05, Tier(MINUTE): 0.10, Tier(HOUR): 0.54, Tier(DAY): 0.31}

# With the default settings, on an IPv4 link of a million packets a second. docs/performance.md
_BUSY_SAMPLE_BYTES = 125_000
_BUSY_SKETCH_BYTES = {MINUTE: 925_000, HOUR: 1_175_000, DAY: 1_405_000}


def reserve_of(size: int, has_log: bool) -> int:
    """Gives how much the pieces leave free: for the next write, and on disk for SQLite's log."""
    return min(size // (3 if has_log else 8), _MOST_RESERVE)


def most_incidents(size: int) -> int:
    return int(size * _SHARE_OF_INCIDENTS / _BYTES_AN_INCIDENT)


def reach_of(room: int, views: int, shape: Shape, sample_size: int) -> dict[int, int]:
    """Gives how long the pieces of each length last, if every view is a busy IPv4 link."""
    sample = _BUSY_SAMPLE_BYTES * sample_size / DEFAULT_SAMPLE_SIZE
    scale = shape.most_cells / Shape().most_cells
    reach = {}
    for length, sketches in _BUSY_SKETCH_BYTES.items():
        piece = sample if length == MINUTE else sample + scale * sketches
        reach[length] = length * int(room * SHARES[Tier(length)] / (views * piece))
    return reach
