"""The time that files cover."""

from collections.abc import Collection

from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.history.intervals import Interval, Intervals, length_of, united
from trafficsketch.traffic.windows.stretch import Stretch
from trafficsketch.traffic.windows.window import PackedWindow


class Extent:
    """A capture does not say when it was running, so it covers its first packet to its last.

    A window from a history does say, and covers just that.
    """

    def __init__(self) -> None:
        self.first: int | None = None
        self.last: int | None = None
        self.paused = 0
        self.lacks_points = False
        self._live: list[Interval] = []

    def include_frames(self, frames: Frames) -> None:
        if len(frames.records):
            self._include(*frames.time_range())

    def include_window(self, window: PackedWindow) -> None:
        span = window.span
        if span.covered:
            self._include(span.since, span.until - 1)
        if window.is_live:
            self._live.append((span.since, span.until))
            self.paused += span.paused
            self.lacks_points |= bool(window.missing)

    @property
    def is_of_history(self) -> bool:
        return bool(self._live)

    def intervals(self, after_last: int = 0) -> list[Interval]:
        """The last packet is taken to last for `after_last`."""
        if self.first is None or self.last is None:
            return []
        return self._live or [(self.first, self.last + after_last)]

    def _include(self, first: int, last: int) -> None:
        self.first = first if self.first is None else min(self.first, first)
        self.last = last if self.last is None else max(self.last, last)


def times_of(extents: Collection[Extent]) -> Intervals:
    return united(interval for extent in extents for interval in extent.intervals(after_last=1))


def stretch_of(extents: Collection[Extent]) -> Stretch | None:
    """The time between two files is not covered, and the time that they share is covered once."""
    intervals = [interval for extent in extents for interval in extent.intervals()]
    if not intervals:
        return None
    first = min(start for start, _ in intervals)
    last = max(end for _, end in intervals)
    covered = length_of(united(intervals)) - sum(extent.paused for extent in extents)
    return Stretch(first, last, max(0, covered))
