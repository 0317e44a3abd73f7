"""The points that each side of a path has had.

A side may be another daemon's group, which chooses its points by a pattern. That group forgets a
router whose daemon has died, at the latest when it restarts, and then calls its sum complete. The
router goes on forwarding, and all its packets would look lost. So a path keeps its own list of
every point that it has met, and expects each from the moment at which that point started.
"""

from collections.abc import Collection

from trafficsketch.aggregate.running_totals import MAX_POINTS
from trafficsketch.traffic.windows.window import PackedWindow


class KnownPoints:
    """These are the points that one side has had, each with the time at which it started."""

    def __init__(self) -> None:
        self.by_pattern = False  # whether there may be others, which no group has met
        self._started: dict[str, int] = {}

    def note(self, window: PackedWindow) -> None:
        self.by_pattern |= window.by_pattern
        for contribution in window.contributions:
            point = contribution.point
            if point in self._started or len(self._started) < MAX_POINTS:
                started = self._started.get(point, contribution.run)
                self._started[point] = min(started, contribution.run)

    def absent(self, present: Collection[str], window_end: int) -> set[str]:
        return {
            point
            for point, started in self._started.items()
            if started < window_end and point not in present
        }

    def forget(self, points: Collection[str]) -> None:
        for point in points:
            self._started.pop(point, None)
