"""Keeps the daemon's memory level, and says what its ceiling is."""

import ctypes

from trafficsketch._core import FLOW
from trafficsketch.config import Settings
from trafficsketch.traffic.summary.layout import CELL_SIZE

_M_ARENA_MAX = -8
_libc = ctypes.CDLL(None)

# Of a compressed window whose counters are all large: about 2 bytes for packets and 3 for bytes.
_PACKED_BYTES_A_CELL = 5
_PACKED_BYTES_A_FLOW = 40  # of IPv6


def use_one_heap() -> None:
    """glibc gives each thread a heap, and each would keep the most that it ever needed."""
    if hasattr(_libc, "malloc_trim"):
        _libc.mallopt(_M_ARENA_MAX, 1)


def give_back_free_memory() -> None:
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)


def sketch_memory(settings: Settings) -> int:
    """About what the views' sketches come to once a flood has filled them."""
    windows = settings.whole_horizon // settings.window
    # The horizon's sum, an open window and one that is being compressed.
    a_view = 3 * CELL_SIZE + windows * _PACKED_BYTES_A_CELL
    views = len(settings.points) + len(settings.groups) + 2 * len(settings.paths)
    # Each worker has narrow cells, and each but the first has an open window of its own.
    workers = sum(point.feed_count for point in settings.points.values())
    more = workers * CELL_SIZE // 2 + (workers - len(settings.points)) * CELL_SIZE
    # Each view merges a few samples at a time, and each worker cuts one of twice the size.
    # The rules keep five more: three recent windows, and two of the usual traffic.
    sampled_flows = (views * 9 + workers * 3) * settings.sample_size
    packed_flows = views * windows * settings.sample_size
    of_samples = sampled_flows * FLOW.itemsize + packed_flows * _PACKED_BYTES_A_FLOW
    # The history has an open minute for each point and group, and may be in memory itself.
    more += (len(settings.points) + len(settings.groups)) * CELL_SIZE
    of_history = 0 if settings.history.directory else settings.history.size_or_default
    return (views * a_view + more) * settings.sketch.shape.most_cells + of_samples + of_history
