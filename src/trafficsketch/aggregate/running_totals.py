"""A group's exact counters, and its memory of what it has counted.

Counters follow each point's running totals and not the sum of its summaries, so a summary that
comes twice, late or never cannot make them wrong.

A point's *run* lasts from its start to its end, and numbers its windows from 0. Each summary
states the run's totals up to and including its window. For each run, the counters hold one
unbroken range of windows. A summary outside that range extends it, and adds the difference between
its running totals and those at the range's edge. That takes in the windows in between, whether or
not they ever come. A summary inside the range adds nothing.

Two things may keep traffic out of the counters:

- It is from before the group started, and from a sender that is much older than the group.
  Prometheus has counted that before, and would see it as a burst.
- Another run under the same name has covered the same time. Two daemons then share a name.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from trafficsketch.aggregate.refusals import Reason, RefusedError
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.windows.window import Contribution
from trafficsketch.units import SECOND

MAX_POINTS = 65_536
MAX_RUNS = 8  # remembered for each point

# A sender that started at most this long before the group counts from its own start, so the order
# in which daemons start does not matter.
STARTED_TOGETHER = 300 * SECOND

_REMEMBERED_WINDOWS = 2048  # more than any horizon has
_ALL_REMEMBERED = (1 << _REMEMBERED_WINDOWS) - 1
_SILENT_TOO_LONG = 24 * 3600 * SECOND


class Verdict(Enum):
    """This says whether a point's window is new to a group."""

    NEW = auto()
    REPEAT = auto()
    CLASH = auto()  # with a namesake's window


class _Stretch(NamedTuple):
    since: int
    until: int

    def overlaps(self, other: "_Stretch") -> bool:
        return max(self.since, other.since) < min(self.until, other.until)

    def joined(self, other: "_Stretch") -> "_Stretch":
        return _Stretch(min(self.since, other.since), max(self.until, other.until))


class _Increase(NamedTuple):
    totals: Totals
    time: _Stretch


def _time_of(contribution: Contribution) -> _Stretch:
    return _Stretch(contribution.span.since, contribution.span.until)


@dataclass
class _Run:
    """The range of a run's windows that is accounted for, by their sequence numbers."""

    first: int
    last: int
    before_first: Totals
    after_last: Totals
    last_until: int
    seen: int = 0  # bit n is set once the window `last` - n is in the group's sums
    counted: _Stretch | None = None  # the time whose traffic is in the counters
    via: str = ""  # the view that its windows last came in

    @classmethod
    def from_its_start(cls, contribution: Contribution) -> "_Run":
        """Gives an empty range at the run's start, so that all of the run will be counted."""
        return cls(
            first=0,
            last=-1,
            before_first=Totals(),
            after_last=Totals(),
            last_until=contribution.run,
        )

    @classmethod
    def from_this_window(cls, contribution: Contribution) -> "_Run":
        """Gives an empty range just before this window, so that nothing earlier is counted."""
        before = contribution.running - contribution.totals
        first = contribution.sequence
        return cls(
            first=first,
            last=first - 1,
            before_first=before,
            after_last=before,
            last_until=contribution.span.since,
        )

    def has_seen(self, sequence: int) -> bool:
        age = self.last - sequence
        if age >= _REMEMBERED_WINDOWS:
            return True  # there is no telling, and counting it twice would be worse
        return age >= 0 and bool(self.seen >> age & 1)

    def mark_seen(self, sequence: int) -> None:
        age = self.last - sequence
        if age < _REMEMBERED_WINDOWS:
            self.seen |= 1 << age

    def extend_to(self, contribution: Contribution) -> _Increase:
        if contribution.sequence > self.last:
            return self._extend_forward(contribution)
        if contribution.sequence < self.first:
            return self._extend_back(contribution)
        return _Increase(Totals(), _time_of(contribution))

    def _extend_forward(self, contribution: Contribution) -> _Increase:
        span = contribution.span
        time = _Stretch(min(self.last_until, span.since), span.until)
        increase = _Increase(contribution.running - self.after_last, time)
        steps = min(contribution.sequence - self.last, _REMEMBERED_WINDOWS)
        self.seen = (self.seen << steps) & _ALL_REMEMBERED
        self.last = contribution.sequence
        self.after_last = contribution.running
        self.last_until = span.until
        return increase

    def _extend_back(self, contribution: Contribution) -> _Increase:
        before = contribution.running - contribution.totals
        increase = _Increase(self.before_first - before, _time_of(contribution))
        self.first = contribution.sequence
        self.before_first = before
        return increase


@dataclass
class _Point:
    """The latest runs under one name, by the times at which they started."""

    runs: dict[int, _Run] = field(default_factory=dict)
    forgotten: int = 0  # nothing is remembered of runs that ended before this

    @property
    def last_heard(self) -> int:
        return max(run.last_until for run in self.runs.values())

    def counted_in_another_run(self, own: int, time: _Stretch) -> bool:
        return any(
            run.counted is not None and run.counted.overlaps(time)
            for started, run in self.runs.items()
            if started != own
        )

    def make_room_for_a_run(self) -> None:
        if len(self.runs) >= MAX_RUNS:
            oldest = min(self.runs, key=lambda started: self.runs[started].last_until)
            self.forgotten = max(self.forgotten, self.runs.pop(oldest).last_until)


class RunningTotals:
    """This is the sum of the running totals of a group's points.

    For each of a point's windows, call `judge`, `count` and then `mark_seen`.
    """

    def __init__(self, now: int) -> None:
        self.totals = Totals()
        self.started = now
        self.started_together = STARTED_TOGETHER
        self._forgotten = 0  # the latest time of any point that had to make room
        self._points: dict[str, _Point] = {}  # the one that was heard least recently first

    def judge(self, contribution: Contribution) -> Verdict:
        point = self._points.get(contribution.point)
        if point is None:
            return Verdict.NEW
        if run := point.runs.get(contribution.run):
            is_repeat = run.has_seen(contribution.sequence)
        else:
            is_repeat = contribution.span.until <= point.forgotten
        if is_repeat:
            return Verdict.REPEAT
        if point.counted_in_another_run(contribution.run, _time_of(contribution)):
            return Verdict.CLASH
        return Verdict.NEW

    def count(self, contribution: Contribution) -> None:
        """Brings the counters up to date. What a namesake has covered is passed over for good."""
        point = self._point_of(contribution)
        run = self._run_of(contribution, point)
        is_past = self._is_past(contribution)
        if is_past and contribution.sequence < run.first:
            return

        increase = run.extend_to(contribution)
        own_time = _time_of(contribution)
        if point.counted_in_another_run(contribution.run, own_time):
            return
        if is_past:
            increase = _Increase(Totals(), increase.time)
        elif point.counted_in_another_run(contribution.run, increase.time):
            # A namesake has covered some of the windows in between.
            increase = _Increase(contribution.totals, own_time)

        # Counters never fall, whatever a sender claims.
        self.totals += Totals(*(max(0, value) for value in increase.totals.values()))
        run.counted = run.counted.joined(increase.time) if run.counted else increase.time

    def mark_seen(self, contribution: Contribution, view: str) -> None:
        """From now on, this window is a repeat."""
        if run := self._points[contribution.point].runs.get(contribution.run):
            run.mark_seen(contribution.sequence)
            run.via = view

    def came_another_way(self, contribution: Contribution, view: str) -> bool:
        """Whether a repeat first came in some other view than this one."""
        run = self._points[contribution.point].runs.get(contribution.run)
        return run is not None and run.via != view

    def _is_past(self, contribution: Contribution) -> bool:
        is_old_sender = contribution.run < self.started - self.started_together
        return is_old_sender and contribution.span.until <= self.started

    def _point_of(self, contribution: Contribution) -> _Point:
        name = contribution.point
        if name not in self._points and len(self._points) >= MAX_POINTS:
            self._make_room_for_a_point(now=contribution.span.until)
        point = self._points.pop(name, None) or _Point()
        self._points[name] = point
        return point

    def _make_room_for_a_point(self, now: int) -> None:
        name, quietest = next(iter(self._points.items()))
        if quietest.last_heard > now - _SILENT_TOO_LONG:
            raise RefusedError(
                Reason.TOO_MANY_POINTS, f"would take a group past {MAX_POINTS:,} points."
            )
        self._forgotten = max(self._forgotten, quietest.last_heard)
        del self._points[name]

    def _run_of(self, contribution: Contribution, point: _Point) -> _Run:
        if contribution.run not in point.runs:
            point.make_room_for_a_run()
            # Some of a run that began before this time may have been counted already.
            uncounted = max(self.started - self.started_together, self._forgotten, point.forgotten)
            if contribution.run >= uncounted:
                point.runs[contribution.run] = _Run.from_its_start(contribution)
            else:
                point.runs[contribution.run] = _Run.from_this_window(contribution)
        return point.runs[contribution.run]
