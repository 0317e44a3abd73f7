"""Sets of times, such as those in which a view could see packets."""

from collections.abc import Iterable
from itertools import pairwise

Interval = tuple[int, int]  # the first number, and the one after the last
Intervals = tuple[Interval, ...]  # in order, and neither touching nor empty


def united(intervals: Iterable[Interval]) -> Intervals:
    result: list[Interval] = []
    for start, end in sorted(intervals):
        if result:
            last_start, last_end = result[-1]
            if start <= last_end:
                result[-1] = (last_start, max(end, last_end))
                continue
        if start < end:
            result.append((start, end))
    return tuple(result)


def length_of(intervals: Iterable[Interval]) -> int:
    return sum(end - start for start, end in intervals)


def gaps_between(intervals: Intervals) -> Intervals:
    return tuple((end, next_start) for (_, end), (next_start, _) in pairwise(intervals))


def without(intervals: Intervals, removed: Intervals) -> Intervals:
    result = []
    for start, end in intervals:
        for removed_start, removed_end in removed:
            if removed_start < end and removed_end > start:
                result.append((start, removed_start))
                start = removed_end
        result.append((start, end))
    return united(result)


def shared_by(intervals: Intervals, others: Intervals) -> Intervals:
    return without(intervals, without(intervals, others))


def at_most(count: int, intervals: Intervals) -> Intervals:
    """Closes the shortest gaps, until there are no more intervals than that."""
    if len(intervals) <= count:
        return intervals
    gaps = sorted(gaps_between(intervals), key=lambda gap: length_of([gap]))
    return united([*intervals, *gaps[: len(intervals) - count]])
