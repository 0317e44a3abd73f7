"""Which of its points' windows a view's history already has.

A collector that restarts asks its senders to repeat their last windows, to fill its horizon. Its
groups then close those windows a second time. Each point numbers the windows of its run, so the
numbers that have been seen tell a repeat from a latecomer.
"""

from collections.abc import Iterable
from typing import Any

from trafficsketch.traffic.history.intervals import Intervals, united
from trafficsketch.traffic.windows.window import Contribution

MAX_POINTS = 65_536
_MAX_RUNS = 4  # of each point
_MAX_INTERVALS = 16  # of each run


class SeenWindows:
    """This remembers the numbers by point and run. What has been quiet for longest gives way."""

    def __init__(self) -> None:
        self._numbers: dict[str, dict[int, Intervals]] = {}

    def count_among(self, contributions: Iterable[Contribution]) -> int:
        """Returns how many of them have been seen."""
        return sum(
            first <= each.sequence < end
            for each in contributions
            for first, end in self._numbers.get(each.point, {}).get(each.run, ())
        )

    def note(self, contributions: Iterable[Contribution]) -> None:
        for each in contributions:
            runs = self._numbers.pop(each.point, {})
            numbers = united([*runs.pop(each.run, ()), (each.sequence, each.sequence + 1)])
            if len(numbers) > _MAX_INTERVALS:  # the oldest hole is the least likely to be filled
                (first, _), (_, end), *later = numbers
                numbers = ((first, end), *later)
            runs[each.run] = numbers
            self._numbers[each.point] = dict(list(runs.items())[-_MAX_RUNS:])
            if len(self._numbers) > MAX_POINTS:
                del self._numbers[next(iter(self._numbers))]

    def as_json(self) -> dict[str, object]:
        points = {point: list(runs.items()) for point, runs in self._numbers.items()}
        return {"points": points}

    @classmethod
    def from_json(cls, stored: Any) -> "SeenWindows":
        seen = cls()
        for point, runs in stored["points"].items():
            seen._numbers[point] = {
                int(run): tuple((int(first), int(end)) for first, end in numbers)
                for run, numbers in runs
            }
        return seen
