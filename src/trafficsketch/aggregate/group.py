"""Adds up the summaries of a group's members, window by window.

A window closes once all members have reported, or when the grace is up. A summary that comes after
that is not lost: latecomers are added up in turn, and handed over as a second sum for the same
window, which the horizon or the next tier adds to the first.

A sum cannot be taken apart, which matters when a published group restarts or changes. The senders
repeat their last windows for its successor, which publishes them again, summed in other ways. One
tier up, a sum of which some points have come before is left out of the gauges. That is no fault if
they came from the same group. The group's own daemon cannot repeat its points, so a group that ends
hands over what it has of those, in sums of their own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from trafficsketch.aggregate.members import Members
from trafficsketch.aggregate.membership import Membership, MemberStatus
from trafficsketch.aggregate.plan import GroupPlan, Plan
from trafficsketch.aggregate.refusals import Reason, RefusedError
from trafficsketch.aggregate.running_totals import RunningTotals, Verdict
from trafficsketch.metrics import Counters, define
from trafficsketch.traffic.format.checking import unpack
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.summary.packing import Piece
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.windows.span import CLOCK_STEP, Span, window_start
from trafficsketch.traffic.windows.window import Contribution, OpenWindow, PackedWindow
from trafficsketch.units import SECOND

# Sums beyond this many wait packed, however many windows have not closed.
MAX_OPEN = 8

REPORTING = define("group_points_reporting", "Points in the group's latest closed window.")
MISSING = define("group_points_missing", "Points that the group's latest closed window lacks.")
PARTIAL = define(
    "group_points_partial", "Points that saw only a part of the group's latest closed window."
)
POINT_MISSING = define("group_point_missing", "Always 1; the label names a missing point.")


@dataclass
class Arrival:
    """A view's summary on its way to the groups that have it. It is unpacked once at most."""

    view: str  # NAME/VIEW
    window: PackedWindow
    layout: Layout
    is_own: bool = False  # whether it is of one of this daemon's points
    for_loss: bool = True  # whether any of those groups needs its packet sketches

    @cached_property
    def cells(self) -> list[Piece]:
        """Raises FormatError if they are not sound."""
        window = self.window
        return unpack(self.layout, window.sections, window.totals, window.gaps, self.for_loss)


class Group:
    """The sums, the counters and the membership of a group, or of one side of a path."""

    def __init__(
        self, plan: Plan, own: GroupPlan, layout: Layout, now: int, is_side_of_path: bool = False
    ) -> None:
        self.members = Members(own.members)
        self._plan = own
        self._is_side_of_path = is_side_of_path
        self._layout = layout
        self._length = plan.window
        self._horizon = plan.horizon
        self._running = RunningTotals(now)
        # A path asks for the status of each window in its horizon, and of the window before.
        memory = plan.horizon + plan.window if is_side_of_path else 0
        self._membership = Membership(self.members, own.forget_after, memory)
        self._sums: dict[int, OpenWindow | PackedWindow] = {}  # the least recently used first
        self._own_in_sums: dict[int, list[PackedWindow]] = {}
        self._by_pattern = self.members.has_patterns  # here, or in a tier below
        # These three are starts of windows.
        self._next = window_start(now, plan.window)  # the first that has not closed
        self._latest: int | None = None  # the last that has
        self._unbroken_from = self._next  # all from here to the latest have closed in turn
        self._latecomers_due = 0

    @property
    def totals(self) -> Totals:
        return self._running.totals

    @property
    def needs_packet_sketches(self) -> bool:
        """Only a path reads them, but that may be at a daemon which collects this group."""
        return self._is_side_of_path or self._plan.published

    @property
    def closed_until(self) -> int:
        return self._next

    @property
    def status(self) -> MemberStatus | None:
        """Of the latest closed window, with the members that came late."""
        return None if self._latest is None else self.status_of(self._latest)

    def status_of(self, start: int) -> MemberStatus:
        return self._membership.status(start)

    def counters(self, series_limit: int) -> Counters:
        status = self.status
        if status is None:
            return Counters(fields={"kind": "group"})
        samples = (
            REPORTING.sample(status.reporting),
            MISSING.sample(len(status.missing)),
            PARTIAL.sample(len(status.partial)),
            *(POINT_MISSING.sample(1, point=point) for point in status.missing[:series_limit]),
        )
        return Counters(samples, {"kind": "group", "points": status._asdict()})

    def set_horizon(self, horizon: int) -> None:
        self._horizon = horizon

    def started_at(self, time: int) -> None:
        """By the clock as it is now, which may have been set since."""
        self._running.started = time

    def take_over(self, earlier: Self) -> None:
        """Goes on missing whom `earlier` missed, and counts nothing again that it has counted."""
        self._membership.take_over(earlier._membership)
        self._running.started_together = 0

    def receive(self, arrival: Arrival) -> bool:
        """False if the summary is a repeat. Raises RefusedError or FormatError if it is refused."""
        window = arrival.window
        verdicts = {each: self._running.judge(each) for each in window.contributions}
        unseen = [each for each, verdict in verdicts.items() if verdict is not Verdict.REPEAT]
        if not unseen:
            self._membership.note(arrival.view, window)
            return not window.contributions  # a group in which no point has reported

        self._membership.expect(arrival.view, window.span)  # so that it is missed if it is refused
        # Unpacking comes first, so that a summary with bad cells changes no counter.
        cells = arrival.cells if self._is_still_needed(window.span) else None
        for contribution in unseen:
            self._running.count(contribution)
        self._refuse_conflicts(arrival.view, verdicts)
        if len(unseen) < len(verdicts):
            return False
        for contribution in unseen:
            self._running.mark_seen(contribution, arrival.view)
        self._membership.note(arrival.view, window)
        self._by_pattern |= window.by_pattern
        if cells is not None:
            self._add(window, cells)
            if arrival.is_own:
                self._own_in_sums.setdefault(window.span.start, []).append(window)
        return True

    def advance(self, now: int) -> list[PackedWindow]:
        """The windows that have closed, and then the sums of what came late for earlier ones."""
        closed = []
        if now < self._next - CLOCK_STEP:
            closed += self._follow_clock_back(now)
        closed += self._close_due_windows(now)
        closed += self._close_latecomers(now)
        return closed

    def last_sums(self) -> list[PackedWindow]:
        """What this daemon's own points have put into the windows that have not closed."""
        sums = []
        for _, (first, *others) in sorted(self._own_in_sums.items()):
            total = first.opened(self._layout)
            for window in others:
                total.add(window, live=True)
            missing = self._membership.missing_from({each.point for each in total.contributions})
            sums.append(replace(total.packed(), missing=missing, by_pattern=self._by_pattern))
        return sums

    def _is_still_needed(self, span: Span) -> bool:
        # The history takes a latecomer of any age, and so does the next tier.
        if not self._is_side_of_path:
            return True
        # A path compares its horizon with the window before it and the window after it.
        return span.start >= self._next - self._horizon - 2 * self._length

    def _add(self, window: PackedWindow, cells: list[Piece]) -> None:
        span = window.span
        total = self._sums.pop(span.start, None)
        if total is None:
            total = OpenWindow.empty(self._layout, span.start, span.end)
        elif isinstance(total, PackedWindow):
            total = total.opened(self._layout)
        total.add(window, cells, live=True)
        self._sums[span.start] = total

        open_sums = [each for each in self._sums.values() if isinstance(each, OpenWindow)]
        for idle in open_sums[:-MAX_OPEN]:
            self._sums[idle.span.start] = idle.packed()

    def _follow_clock_back(self, now: int) -> list[PackedWindow]:
        closed = [self._close(start) for start in sorted(self._sums)]
        self._next = window_start(now, self._length)
        self._latest = None
        self._unbroken_from = self._next
        self._latecomers_due = 0
        self._membership.move_on_to(self._next)
        return closed

    def _close_due_windows(self, now: int) -> list[PackedWindow]:
        last_overdue = window_start(now - self._plan.grace - self._length, self._length)
        # After a pause or a step of the clock, all but the last empty window can be skipped.
        if last_overdue > self._next:
            self._next = last_overdue
            self._unbroken_from = last_overdue
        closed = []
        while self._next <= last_overdue or self._is_complete(self._next, now):
            self._membership.move_on_to(self._next)
            closed.append(self._close(self._next))
            self._latest = self._next
            self._next += self._length
        return closed

    def _is_complete(self, start: int, now: int) -> bool:
        return start + self._length <= now and self._membership.is_complete(start)

    def _close_latecomers(self, now: int) -> list[PackedWindow]:
        # They tend to come in crowds, and are worth gathering for a moment.
        if now < self._latecomers_due:
            return []
        self._latecomers_due = now + min(self._length, SECOND)
        late = [start for start in sorted(self._sums) if start < self._next]
        return [replace(self._close(start), is_late=True) for start in late]

    def _close(self, start: int) -> PackedWindow:
        self._own_in_sums.pop(start, None)
        total = self._sums.pop(start, None)
        if total is None:
            total = PackedWindow(Span.uncovered(start, start + self._length))
        elif isinstance(total, OpenWindow):
            total = total.packed()
        total = replace(total, by_pattern=self._by_pattern)
        # Whoever gets a window must hear once who is missing from it.
        has_closed_before = (
            self._latest is not None and self._unbroken_from <= start <= self._latest
        )
        if has_closed_before:
            return total
        return replace(total, missing=self.status_of(start).missing)

    def _refuse_conflicts(self, view: str, verdicts: dict[Contribution, Verdict]) -> None:
        for contribution, verdict in verdicts.items():
            point = contribution.point
            if verdict is Verdict.CLASH:
                raise RefusedError(
                    Reason.NAME_CLASH,
                    f"is refused, because two daemons send {point} for the same time. "
                    "Give each its own name.",
                )
            if verdict is Verdict.REPEAT and self._running.came_another_way(contribution, view):
                raise RefusedError(
                    Reason.OVERLAP,
                    f"is left out of a group's gauges, because it includes {point}, which the "
                    "group already has. Let each point reach a group by one way only.",
                )
