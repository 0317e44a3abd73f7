"""Ingress minus egress over the horizon, from the windows that can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto

import numpy as np

from trafficsketch.config import Settings
from trafficsketch.daemon.group import Group
from trafficsketch.sketches._arguments import Counts
from trafficsketch.traffic.layout import Layout
from trafficsketch.traffic.loss import Difference, Loss, Side, estimate_loss
from trafficsketch.traffic.packet_sample import forward_share
from trafficsketch.traffic.sides import Sides, delays_in, difference_of
from trafficsketch.traffic.window import Window
from trafficsketch.units import SECOND


class Invalid(StrEnum):
    """Why a window says nothing about loss."""

    CLOCK = auto()
    MISSING = auto()
    PARTIAL = auto()
    DROPS = auto()
    UNRELATED = auto()


EXPLANATIONS = {
    Invalid.CLOCK: "a clock is too far off, or packets take over half a window",
    Invalid.MISSING: "a point has not reported",
    Invalid.PARTIAL: "a point has started or stopped, or its interface was down",
    Invalid.DROPS: "a point's capture has dropped packets. Raise its buffer",
    Invalid.UNRELATED: "its sides have almost no packet in common, as behind NAT or a proxy",
}


@dataclass(frozen=True)
class PathReport:
    name: str
    reason: Invalid | None  # of the latest closed window
    invalid_windows: Mapping[Invalid, int]
    seconds: float  # compared
    loss: Loss | None

    @property
    def valid(self) -> bool:
        return self.reason is None and self.loss is not None

    def as_json(self) -> dict[str, object]:
        return {
            "valid": self.valid,
            "reason": self.reason,
            "invalid_windows": self.invalid_windows,
            "compared_seconds": self.seconds,
            "loss": self.loss and self.loss.as_json(),
        }


@dataclass(eq=False)
class _Window:
    sides: Sides = field(default_factory=Sides)
    missing: set[str] = field(default_factory=set)
    points: set[str] = field(default_factory=set)
    fault: Invalid | None = None  # one that no latecomer can mend
    delays: Counts = field(default_factory=lambda: np.zeros(0, np.int64))
    judged: bool = False

    def add(self, side: Side, window: Window) -> None:
        self.sides.add(side, window)
        self.missing.update(window.missing)
        self.points.update(one.point for one in window.contributions)
        if any(one.span.covered < one.span.length for one in window.contributions):
            self.fault = self.fault or Invalid.PARTIAL
        if window.totals.dropped:
            self.fault = self.fault or Invalid.DROPS

    @property
    def reason(self) -> Invalid | None:
        incomplete = self.missing - self.points or not all(self.sides.windows.values())
        return self.fault or (Invalid.MISSING if incomplete else None)


class Path:
    def __init__(self, settings: Settings, name: str, layout: Layout, now: int) -> None:
        self.groups = {
            side: Group(settings, settings.paths[name].side(side), layout, now) for side in Side
        }
        self._layout, self._length, self._horizon = layout, settings.window, settings.whole_horizon
        self._max_offset = settings.window // 2
        if settings.broker:
            self._max_offset = min(self._max_offset, settings.broker.max_clock_offset)
        self._windows: dict[int, _Window] = {}
        self._compared: dict[int, _Window] = {}  # exactly what is in `_during`
        self._during = Difference(layout)
        self.report = PathReport(name, None, dict.fromkeys(Invalid, 0), 0, None)

    def advance(self, now: int, clock_offsets: Mapping[str, float]) -> bool:
        """Whether there is a new report."""
        arrived = [(side, w) for side, group in self.groups.items() for w in group.advance(now)]
        if not arrived:
            return False
        for side, window in arrived:
            self._leave_out(window.span.start)
            self._windows.setdefault(window.span.start, _Window()).add(side, window)
        # The horizon ends a window early, and has one more before it, for packets in flight.
        closed, reach = min(group.closed_until for group in self.groups.values()), self._horizon
        oldest = closed - reach - 2 * self._length
        self._windows = {at: w for at, w in sorted(self._windows.items()) if oldest <= at <= now}
        new = [at for at, window in self._windows.items() if at < closed and not window.judged]
        for at in {*new, *(window.span.start for _, window in arrived)}:
            if at < closed and at in self._windows:
                self._check_clocks(at, clock_offsets)
        self._choose_compared(closed)
        self._renew_report(new, closed - self._length)
        return True

    def _check_clocks(self, at: int, clock_offsets: Mapping[str, float]) -> None:
        window = self._windows[at]
        pair = [self._windows[t].sides for t in (at - self._length, at) if t in self._windows]
        window.delays = delays_in(self._layout, pair).sure
        senders = {
            member.partition("/")[0]
            for group in self.groups.values()
            for member in group.members.named
        }
        # Packets tell the offset while the sides still share some; beyond that, messages do.
        slow = (
            len(window.delays) >= 3
            and np.quantile(np.abs(window.delays), 0.9, method="lower") > self._length // 2
        )
        if slow or any(
            abs(clock_offsets.get(name, 0)) * SECOND > self._max_offset for name in senders
        ):
            window.fault = Invalid.CLOCK

    def _leave_out(self, at: int) -> None:
        if window := self._compared.pop(at, None):
            window.sides.add_to(self._during, sign=-1)

    def _choose_compared(self, closed: int) -> None:
        """A window needs both its neighbours, or what was in flight between them looks lost."""
        valid = {at for at, window in self._windows.items() if at < closed and not window.reason}
        wanted = {at for at in valid if {at - self._length, at + self._length} <= valid}
        for at in self._compared.keys() - wanted:
            self._leave_out(at)
        for at in wanted - self._compared.keys():
            self._compared[at] = self._windows[at]
            self._windows[at].sides.add_to(self._during)

    def _estimate(self) -> Loss | None:
        if not self._compared:
            return None
        before, after = (
            difference_of(
                self._layout,
                (
                    self._windows[at + step].sides
                    for at in self._compared
                    if at + step not in self._compared
                ),
            )
            for step in (-self._length, self._length)
        )
        delays = np.concatenate([window.delays for window in self._compared.values()])
        return estimate_loss(before, self._during, after, forward_share(delays))

    def _renew_report(self, new: list[int], latest: int) -> None:
        loss = self._estimate()
        otherwise = Invalid.UNRELATED if loss and loss.unrelated else None
        counts = dict(self.report.invalid_windows)
        for at in new:
            self._windows[at].judged = True
            if reason := self._windows[at].reason or otherwise:
                counts[reason] += 1
        reason = self._windows[latest].reason if latest in self._windows else self.report.reason
        seconds = 0 if otherwise else len(self._compared) * self._length / SECOND
        self.report = PathReport(
            self.report.name, reason or otherwise, counts, seconds, None if otherwise else loss
        )
