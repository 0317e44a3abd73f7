"""Whom a group expects in each window, and who is missing. Groups and paths both go by this.

A named member is always expected. A pattern stands for the views that it has matched lately, and
is itself missing while it has matched none. A member may be another daemon's group. That group's
summary lists its points and whom it missed, so a point is missed through any number of tiers.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

from trafficsketch.aggregate.members import Members
from trafficsketch.traffic.windows.span import Span
from trafficsketch.traffic.windows.window import PackedWindow


class MemberStatus(NamedTuple):
    """How complete one window is."""

    reporting: int  # points
    missing: tuple[str, ...]
    partial: tuple[str, ...]  # points that saw only a part of the window


@dataclass
class _Received:
    """Who has reported for one window."""

    views: set[str] = field(default_factory=set)  # members, which may be groups
    points: set[str] = field(default_factory=set)
    partial: set[str] = field(default_factory=set)
    missing_below: set[str] = field(default_factory=set)  # whom those groups missed
    has_new_member: bool = False


class Membership:
    """This records who has reported, for the windows that are open or have closed lately."""

    def __init__(self, members: Members, forget_after: int, memory: int = 0) -> None:
        """Windows are remembered for `memory` before the latest closed one."""
        self._members = members
        self._forget_after = forget_after
        self._memory = memory
        self._matched: dict[str, int] = {}  # the end of the latest window of each view
        self._windows: dict[int, _Received] = {}
        self._oldest = 0

    def take_over(self, earlier: Self) -> None:
        """Goes on expecting the views that `earlier` has met, if they still match a pattern."""
        self._matched = {
            view: end
            for view, end in earlier._matched.items()
            if view in self._members and view not in self._members.named
        }

    def expect(self, view: str, span: Span) -> None:
        """Notes that the view exists, whether or not its summary can be used."""
        if view in self._members.named:
            return
        if view not in self._matched:
            self._received(span).has_new_member = True
        self._matched[view] = max(span.end, self._matched.get(view, 0))

    def note(self, view: str, window: PackedWindow) -> None:
        """Notes that the view's summary is in the sum."""
        self.expect(view, window.span)
        received = self._received(window.span)
        received.views.add(view)
        received.missing_below.update(window.missing)
        for contribution in window.contributions:
            received.points.add(contribution.point)
            if contribution.span.is_partial:
                received.partial.add(contribution.point)

    def is_complete(self, start: int) -> bool:
        """Whether the window need wait for nobody else."""
        received = self._windows.get(start)
        # Where one new view has turned up, more may be on their way.
        if received is None or received.has_new_member:
            return False
        return not self._absent_members(received)

    def status(self, start: int) -> MemberStatus:
        received = self._windows.get(start, _Received())
        missing = self._absent_members(received) | _still_missing_below(received)
        return MemberStatus(
            reporting=len(received.points),
            missing=tuple(sorted(missing)),
            partial=tuple(sorted(received.partial)),
        )

    def missing_from(self, points: set[str]) -> tuple[str, ...]:
        """Gives the members that a sum of just these points would lack."""
        return tuple(sorted(self._absent_members(_Received(points=points))))

    def move_on_to(self, start: int) -> None:
        """Forgets what lies long before the window at `start`, which is closing."""
        self._oldest = start - self._memory
        self._windows = {at: record for at, record in self._windows.items() if at >= self._oldest}
        silent_since = start - self._forget_after
        self._matched = {view: end for view, end in self._matched.items() if end > silent_since}

    def _received(self, span: Span) -> _Received:
        if span.start < self._oldest:
            return _Received()  # too late for anyone to ask about
        return self._windows.setdefault(span.start, _Received())

    def _absent_members(self, received: _Received) -> set[str]:
        expected = self._matched.keys() | self._members.named
        absent = expected - received.views - received.points
        return absent | self._members.patterns_without(expected)


def _still_missing_below(received: _Received) -> set[str]:
    """A point that a lower tier missed may have come late, or by another way."""
    missed = Members(received.missing_below)
    came = received.points | received.views
    return {*(missed.named - came), *missed.patterns_without(came)}
