"""Keeps the daemon's memory level, and says what its ceiling is."""

import ctypes

from trafficsketch._core import FLOW
from trafficsketch.config.model import Settings
from trafficsketch.traffic.summary.layout import CELL_SIZE
from trafficsketch.units import MEBIBYTE

# The options of mallopt(3).
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8

_LARGEST_ON_THE_HEAP = 4 * MEBIBYTE
_MOST_KEPT_FREE = 16 * MEBIBYTE

_libc = ctypes.CDLL(None)

# Of a compressed window whose counters are all large: about 2 bytes for packets and 3 for bytes.
_PACKED_BYTES_A_CELL = 5
_PACKED_BYTES_A_FLOW = 40  # of IPv6

# A view merges a few samples at a time. The rules keep five more: three recent windows, and two of
# the usual traffic.
_SAMPLES_A_VIEW = 9
_SAMPLES_A_WORKER = 3  # it cuts its sample from one of twice the size


def use_one_heap() -> None:
    """glibc gives each thread a heap, and each would keep the most that it ever needed."""
    if hasattr(_libc, "malloc_trim"):
        _libc.mallopt(_M_ARENA_MAX, 1)
        # Each batch of records and each summary needs the same few megabytes as the one before.
        # They stay until the next report, or else the kernel would have to clear them each time.
        _libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_ON_THE_HEAP)
        _libc.mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_FREE)


def give_back_free_memory() -> None:
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)


def sketch_memory(settings: Settings) -> int:
    """Gives about how many bytes the daemon's summaries come to, once a flood has filled them."""
    of_history = 0 if settings.history.directory else settings.history.size_or_default
    return _memory_of_cells(settings) + _memory_of_flow_samples(settings) + of_history


def _memory_of_cells(settings: Settings) -> int:
    views = _view_count(settings)
    workers = _worker_count(settings)
    # A view has the horizon's sum, an open window and one that is being compressed.
    unpacked = 3 * views
    unpacked += workers - len(settings.points)  # each but a point's first has its own open window
    unpacked += len(settings.points) + len(settings.groups)  # the history's open minutes
    bytes_a_cell = (
        unpacked * CELL_SIZE
        + workers * CELL_SIZE // 2  # a worker counts into cells of half the size
        + views * _window_count(settings) * _PACKED_BYTES_A_CELL
    )
    return bytes_a_cell * settings.sketch.shape.most_cells


def _memory_of_flow_samples(settings: Settings) -> int:
    views = _view_count(settings)
    unpacked = views * _SAMPLES_A_VIEW + _worker_count(settings) * _SAMPLES_A_WORKER
    packed = views * _window_count(settings)
    return settings.sample_size * (unpacked * FLOW.itemsize + packed * _PACKED_BYTES_A_FLOW)


def _view_count(settings: Settings) -> int:
    """Each side of a path is summed like a view."""
    return len(settings.points) + len(settings.groups) + 2 * len(settings.paths)


def _worker_count(settings: Settings) -> int:
    return sum(point.feed_count for point in settings.points.values())


def _window_count(settings: Settings) -> int:
    return settings.whole_horizon // settings.window
