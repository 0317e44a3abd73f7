"""What a part of the past knows of itself: when it could see packets, and whom it lacked."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from trafficsketch.traffic.history.intervals import Intervals, at_most, length_of, united, without
from trafficsketch.traffic.windows.window import PackedWindow

MAX_INTERVALS = 256
MAX_MISSING = 64  # points that are named
_MAX_ABSENCES = 32  # of each
OTHER_POINTS = "other points"


@dataclass(frozen=True)
class Coverage:
    """Coverages add up like the traffic, but time that two of them share counts once."""

    intervals: Intervals = ()
    paused: int = 0  # time inside them that is not covered, at moments which are not known
    missing: Mapping[str, Intervals] = field(default_factory=dict)  # a group's points
    # Where a point's many absences have been joined: the time between them, in which it reported.
    reported: Mapping[str, int] = field(default_factory=dict)
    # The points that came after their window had closed. Wherever this is added, it mends that.
    late: Mapping[str, Intervals] = field(default_factory=dict)

    @classmethod
    def of(cls, window: PackedWindow) -> "Coverage":
        span = window.span
        whole = ((span.start, span.end),)
        return cls(
            intervals=united([(span.since, span.until)]),
            paused=0 if window.is_late else span.paused,
            missing=with_few_names(dict.fromkeys(window.missing, whole)),
            late={each.point: whole for each in window.contributions if window.is_late},
        )

    @property
    def covered(self) -> int:
        return max(0, length_of(self.intervals) - self.paused)

    @property
    def missing_times(self) -> dict[str, int]:
        """Says for how long each point was missing."""
        times = {
            point: length_of(absences) - self.reported.get(point, 0)
            for point, absences in self.missing.items()
        }
        return {point: time for point, time in times.items() if time > 0}

    def __add__(self, other: "Coverage") -> "Coverage":
        exact = united([*self.intervals, *other.intervals])
        intervals = at_most(MAX_INTERVALS, exact)
        late = _joined(self.late, other.late)
        absences = with_few_names(
            {
                point: without(times, late.get(point, ()))
                for point, times in _joined(self.missing, other.missing).items()
            }
        )
        missing = {point: at_most(_MAX_ABSENCES, times) for point, times in absences.items()}
        reported = Counter(self.reported) + Counter(other.reported)
        for point in missing:
            reported[point] += length_of(missing[point]) - length_of(absences[point])
        return Coverage(
            intervals=intervals,
            paused=self.paused + other.paused + length_of(intervals) - length_of(exact),
            missing=missing,
            reported={point: reported[point] for point in missing if reported[point]},
            late=late,
        )

    def as_json(self) -> dict[str, object]:
        return {
            "intervals": self.intervals,
            "paused": self.paused,
            "missing": self.missing,
            "reported": self.reported,
        }

    @classmethod
    def from_json(cls, stored: Any) -> "Coverage":
        return cls(
            intervals=_intervals_in(stored["intervals"]),
            paused=int(stored["paused"]),
            missing={point: _intervals_in(times) for point, times in stored["missing"].items()},
            reported={point: int(time) for point, time in stored["reported"].items()},
        )


def _intervals_in(stored: Any) -> Intervals:
    return tuple((int(start), int(end)) for start, end in stored)


def _joined(one: Mapping[str, Intervals], other: Mapping[str, Intervals]) -> dict[str, Intervals]:
    return {**one, **{point: united([*one.get(point, ()), *other[point]]) for point in other}}


def with_few_names(missing: Mapping[str, Intervals]) -> dict[str, Intervals]:
    """Keeps the first `MAX_MISSING` points by name, and joins the rest as `OTHER_POINTS`."""
    points = sorted(point for point in missing if missing[point] and point != OTHER_POINTS)
    kept = {point: missing[point] for point in points[:MAX_MISSING]}
    others = [missing.get(OTHER_POINTS, ()), *(missing[point] for point in points[MAX_MISSING:])]
    if any(others):
        kept[OTHER_POINTS] = united(interval for times in others for interval in times)
    return kept
