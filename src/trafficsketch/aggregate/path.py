"""Ingress minus egress over the horizon, from the windows that can be trusted.

A packet may enter in one window and leave in the next. It then looks lost in the first and added
in the second, and only the two together show that it is neither. So a window is compared only with
the help of both its neighbours, and the figures end one window before the latest.

A valid window between two valid ones is *inner*, and gives the sharpest estimate. A valid window
beside an invalid one is at the *fringe*: what was in flight towards the invalid window cannot be
followed, and raises the floor. Fringe windows are used only if they show loss above that floor,
or if there are no inner ones.

Windows are known by their starts.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from trafficsketch.aggregate.group import Group
from trafficsketch.aggregate.path_hints import (
    PATTERN_HINT,
    down_hint,
    gone_hint,
    hints_of_plan,
    one_sided_nat_hint,
)
from trafficsketch.aggregate.path_points import KnownPoints
from trafficsketch.aggregate.path_report import PathReport
from trafficsketch.aggregate.path_window import Invalid, PathWindow
from trafficsketch.aggregate.plan import Plan
from trafficsketch.hints import Hint, one_of_each
from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.traffic.history.intervals import Interval, united
from trafficsketch.traffic.history.path_records import PathRecord, Quantile
from trafficsketch.traffic.history.pieces import MINUTE
from trafficsketch.traffic.loss.causes import (
    BOTH_DIRECTIONS,
    FRAGMENTED,
    NAT,
    Setup,
    loss_hints,
    nat_hint,
)
from trafficsketch.traffic.loss.delay import SampledDelays, delay_quantiles, with_margin
from trafficsketch.traffic.loss.difference import Difference, Side
from trafficsketch.traffic.loss.estimate import Flight, Loss, estimate_loss
from trafficsketch.traffic.loss.sides import Sides, difference_of
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.summary.packet_sample import Delays
from trafficsketch.traffic.windows.span import window_start
from trafficsketch.units import SECOND

# These faults put the packets of the neighbouring windows in doubt too.
_SPOILS_NEIGHBOURS = (Invalid.CLOCK, Invalid.EXPORTS, Invalid.UNRELATED)
# Sides whose counts differ by less than this share lack no point that matters.
_BALANCED = 0.01
_MAX_RESULTS_WAITING = 64


class PathResult(NamedTuple):
    """These are a path's figures for one minute, for the history."""

    start: int  # of its first window
    record: PathRecord


class _Estimate(NamedTuple):
    loss: Loss | None
    windows: set[int]  # those that it covers


class Path:
    """A path is two groups, and the running difference of their inner windows."""

    def __init__(self, plan: Plan, name: str, layout: Layout, now: int) -> None:
        own = plan.paths[name]
        self.groups = {
            Side.INGRESS: Group(plan, own.ingress, layout, now, is_side_of_path=True),
            Side.EGRESS: Group(plan, own.egress, layout, now, is_side_of_path=True),
        }
        hints = tuple(hints_of_plan(own))
        self.report = PathReport(name, None, dict.fromkeys(Invalid, 0), 0, loss=None, hints=hints)
        self._plan = own
        self._layout = layout
        self._length = plan.window
        self._horizon = plan.horizon
        self._known_points = {side: KnownPoints() for side in Side}
        self._nat = False  # whether the packets are matched without their addresses and ports
        self._side_without_nat: Side | None = None  # if the other one has it
        self._windows: dict[int, PathWindow] = {}
        self._inner: dict[int, PathWindow] = {}  # exactly what is in `_difference`
        self._difference = Difference(layout)
        self._results: deque[PathResult] = deque(maxlen=_MAX_RESULTS_WAITING)
        # Senders repeat earlier windows for a new path, but its forerunner has had those.
        self._in_results_until = window_start(now, plan.window)

    def advance(self, now: int, clock_offsets: Mapping[str, float]) -> bool:
        """Takes in what the groups have closed, and says whether there is a new report.

        The offsets are in seconds, by sender.
        """
        changed = self._take_windows(now)
        if not changed:
            return False
        closed_until = min(group.closed_until for group in self.groups.values())
        # The horizon ends a window early, and has one more before it, for packets in flight.
        oldest = closed_until - self._horizon - 2 * self._length
        self._windows = {
            start: window
            for start, window in sorted(self._windows.items())
            if oldest <= start <= now
        }
        closed = {start: window for start, window in self._windows.items() if start < closed_until}

        self._mark_gone_points(closed)
        if self._choose_kind_of_id(closed):
            changed.update(closed)
        has_bad_clock = self._has_bad_clock(clock_offsets)
        for start, window in closed.items():
            if start in changed or not window.judged:
                window.match(self._layout, self._windows.get(start - self._length), self._length)
                if has_bad_clock:
                    window.fault = Invalid.CLOCK

        self._choose_inner(closed)
        self._renew_report(closed, latest=closed_until - self._length)
        self._make_results(is_ending=False)
        return True

    def take_results(self, is_ending: bool = False) -> list[PathResult]:
        """Gives the figures of each minute that is over. No two of them overlap."""
        if is_ending:
            self._make_results(is_ending)
        results = list(self._results)
        self._results.clear()
        return results

    def _make_results(self, is_ending: bool) -> None:
        """The horizon's figures slide, so the history gets its own, from the inner windows."""
        closed_until = min(group.closed_until for group in self.groups.values())
        if self._in_results_until > closed_until:  # the clock has stepped back
            self._in_results_until = 0
        # A window is inner or not only once the next one has closed.
        decided_until = closed_until - self._length
        waiting = sorted(start for start in self._inner if start >= self._in_results_until)
        for minute, own in groupby(waiting, key=lambda start: window_start(start, MINUTE)):
            starts = list(own)
            is_about_to_leave = starts[0] <= decided_until - self._horizon
            if not (is_ending or is_about_to_leave or minute + MINUTE <= decided_until):
                break
            self._in_results_until = starts[-1] + self._length
            if record := self._result_of(starts):
                self._results.append(PathResult(starts[0], record))

    def _result_of(self, starts: list[int]) -> PathRecord | None:
        windows = [self._windows[start] for start in starts]
        delays = Delays.joined([self._windows[start].delays for start in _valid(self._windows)])
        if set(starts) == self._inner.keys():
            difference = self._difference
        else:
            difference = difference_of(self._layout, [window.sides for window in windows])
        loss = self._estimate(set(starts), delays, difference)
        if _fault_shown_by(loss, self.report.hints):
            return None
        sampled = [
            SampledDelays(each.own_delays, each.sides.packets(Side.INGRESS)) for each in windows
        ]
        times = [(start, start + self._length) for start in starts]
        return _record_of(loss, delay_quantiles(sampled), times)

    def forget_gone_points(self) -> None:
        """Stops expecting gone points at a reload, unless the counts show they carry traffic."""
        lacking = [window for window in self._windows.values() if window.gone]
        ingress, egress = (sum(window.sides.packets(side) for window in lacking) for side in Side)
        if lacking and abs(ingress - egress) <= _BALANCED * ingress:
            for known in self._known_points.values():
                known.forget(lacking[-1].gone)

    def take_over(self, earlier: Self) -> None:
        """Goes on expecting the points that `earlier` knew, on each side that kept its members."""
        for side, group in self.groups.items():
            if earlier.groups[side].members.named <= group.members.named:
                self._known_points[side] = earlier._known_points[side]

    def _take_windows(self, now: int) -> set[int]:
        """Gives the windows that a side has closed or added to."""
        changed = set()
        for side, group in self.groups.items():
            for total in group.advance(now):
                start = total.span.start
                self._leave_out(start)
                window = self._windows.setdefault(start, PathWindow(Sides(self._nat)))
                window.add(side, total, group.status_of(start), self._layout)
                self._known_points[side].note(total)
                changed.add(start)
        return changed

    def _mark_gone_points(self, closed: Mapping[int, PathWindow]) -> None:
        for start, window in closed.items():
            window.gone = set()
            for side in window.complete_sides:
                end = start + self._length
                window.gone |= self._known_points[side].absent(window.points[side], end)

    def _choose_kind_of_id(self, closed: Mapping[int, PathWindow]) -> bool:
        """Goes by the latest window with traffic on both sides. Says whether the kind changed."""
        busy = [window.sides for window in closed.values() if window.sides.are_both_busy]
        if not busy:
            return False
        lacking = busy[-1].without_nat_ids
        self._side_without_nat = next(iter(lacking)) if len(lacking) == 1 else None
        nat = not lacking
        if nat == self._nat:
            return False
        for start, window in self._windows.items():
            self._leave_out(start)
            window.sides.nat = nat
        self._nat = nat
        return True

    def _has_bad_clock(self, clock_offsets: Mapping[str, float]) -> bool:
        """Packets tell the offset while the sides still share some. Beyond that, messages do."""
        for group in self.groups.values():
            for member in group.members.named:
                sender = member.partition("/")[0]
                if abs(clock_offsets.get(sender, 0)) * SECOND > self._plan.max_clock_offset:
                    return True
        return False

    def _between(self, starts: Iterable[int], neighbours: set[int]) -> set[int]:
        """Gives those of the windows that have one of the `neighbours` before and after them."""
        step = self._length
        return {start for start in starts if {start - step, start + step} <= neighbours}

    def _choose_inner(self, closed: Mapping[int, PathWindow]) -> None:
        valid = _valid(closed)
        inner = self._between(valid, valid)
        for start in self._inner.keys() - inner:
            self._leave_out(start)
        for start in inner - self._inner.keys():
            self._inner[start] = closed[start]
            closed[start].sides.add_to(self._difference)

    def _leave_out(self, start: int) -> None:
        if window := self._inner.pop(start, None):
            window.sides.add_to(self._difference, sign=-1)

    def _renew_report(self, closed: Mapping[int, PathWindow], latest: int) -> None:
        loss, compared = self._best_estimate(closed)
        hints = one_of_each(self._hints(loss, closed.get(latest)))
        fault_of_all = _fault_shown_by(loss, hints)
        if fault_of_all is Invalid.UNRELATED:
            loss = None
            compared = set()

        invalid_windows = dict(self.report.invalid_windows)
        for window in closed.values():
            if not window.judged and (reason := window.reason or fault_of_all):
                invalid_windows[reason] += 1
            window.judged = True

        entered = {start: window.sides.packets(Side.INGRESS) for start, window in closed.items()}
        latest_reason = closed[latest].reason if latest in closed else self.report.reason
        self.report = PathReport(
            name=self.report.name,
            reason=latest_reason or fault_of_all,
            invalid_windows=invalid_windows,
            seconds=len(compared) * self._length / SECOND,
            loss=loss,
            hints=hints,
            delay=delay_quantiles(
                [SampledDelays(closed[start].own_delays, entered[start]) for start in compared]
            ),
            invalid_packets=sum(entered[start] for start in closed.keys() - _valid(closed)),
        )

    def _hints(self, loss: Loss | None, latest: PathWindow | None) -> Iterator[Hint]:
        setup = Setup(transit=self._plan.transit, nat=self._nat)
        yield from hints_of_plan(self._plan)
        if latest and latest.gone:
            yield gone_hint(latest.gone)
        if latest and latest.down:
            yield down_hint(latest.down)
        if self._side_without_nat:
            yield one_sided_nat_hint(self._side_without_nat)
        is_unrelated = any(window.reason is Invalid.UNRELATED for window in self._windows.values())
        if not self._nat and (is_unrelated or (loss and loss.unrelated)):
            yield nat_hint(setup)
        elif loss:
            yield from loss_hints(loss, setup)
        if loss and loss.lost_packets and self._known_points[Side.EGRESS].by_pattern:
            yield PATTERN_HINT

    def _best_estimate(self, closed: Mapping[int, PathWindow]) -> _Estimate:
        """Estimates from the inner windows, or with the fringe too if that shows more loss."""
        valid = _valid(closed)
        delays = Delays.joined([closed[start].delays for start in valid])
        inner = set(self._inner)
        sharp = self._estimate(inner, delays, self._difference) if inner else None

        harmless = {start for start in closed if closed[start].reason not in _SPOILS_NEIGHBOURS}
        fringe = self._between(valid - inner, harmless)
        if not fringe or not delays.known:
            return _Estimate(sharp, inner)

        for start in fringe:
            closed[start].sides.add_to(self._difference)
        wide = self._estimate(inner | fringe, delays, self._difference)
        for start in fringe:
            closed[start].sides.add_to(self._difference, sign=-1)

        if sharp and wide.lost_packets <= sharp.lost_packets + wide.floor_packets:
            return _Estimate(sharp, inner)
        return _Estimate(wide, inner | fringe)

    def _estimate(self, compared: set[int], delays: Delays, difference: Difference) -> Loss:
        """The `difference` must hold exactly the compared windows."""
        before, doubt_before = self._neighbours(compared, -self._length, delays)
        after, doubt_after = self._neighbours(compared, self._length, delays)
        flight = Flight(
            delays,
            start_rate=before.rate(self._length),
            end_rate=after.rate(self._length),
            doubt=doubt_before + doubt_after,
        )
        return estimate_loss(before, difference, after, flight, self._nat)

    def _neighbours(
        self, compared: set[int], step: int, delays: Delays
    ) -> tuple[Difference, float]:
        """Gives the difference of the valid windows one `step` outside the compared ones.

        It also gives how many packets may be in flight towards the invalid ones.
        """
        valid = []
        doubt = 0.0
        for start in compared:
            if start + step in compared:
                continue
            neighbour = self._windows[start + step]
            if not neighbour.reason:
                valid.append(neighbour.sides)
                continue
            boundary = max(start, start + step)
            reach = with_margin(int(np.abs(delays.sure).max()))
            window = self._windows[start]
            doubt += window.most_packets_near(self._layout, boundary, reach, self._length)
        return difference_of(self._layout, valid), doubt


def _record_of(loss: Loss, delays: Mapping[float, float], times: Iterable[Interval]) -> PathRecord:
    return PathRecord(
        coverage=Coverage(united(times)),
        ingress_packets=loss.ingress_packets,
        egress_packets=loss.egress_packets,
        lost_packets=loss.lost_packets,
        added_packets=loss.added_packets,
        floor_packets=loss.floor_packets,
        delays={
            str(quantile): Quantile(seconds, loss.ingress_packets)
            for quantile, seconds in delays.items()
        },
        losing={(pair.source, pair.destination): pair.lost_packets for pair in loss.losing},
    )


def _valid(windows: Mapping[int, PathWindow]) -> set[int]:
    return {start for start, window in windows.items() if not window.reason}


def _fault_shown_by(loss: Loss | None, hints: Iterable[Hint]) -> Invalid | None:
    """Some faults show only in the figures of the whole horizon."""
    if loss is None:
        return None
    if loss.unrelated:  # with little traffic, no single window tells
        return Invalid.UNRELATED
    codes = {hint.code for hint in hints}
    if codes & {NAT, FRAGMENTED} and loss.has_nothing_in_common:  # however unlike the counts are
        return Invalid.UNRELATED
    if BOTH_DIRECTIONS in codes and loss.added_packets and not loss.lost_packets:
        return Invalid.DIRECTION
    return None
