"""From the points' windows and other daemons' summaries to reports. Runs off the event loop."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from trafficsketch.aggregate.aggregator import Aggregator
from trafficsketch.aggregate.incidents.watch import Watch
from trafficsketch.aggregate.plan import Plan
from trafficsketch.aggregate.view import ViewReport
from trafficsketch.daemon.change_log import ChangeLog
from trafficsketch.daemon.point import Point
from trafficsketch.errors import UserError
from trafficsketch.metrics import Counters
from trafficsketch.outputs.guard import OutputGuard
from trafficsketch.outputs.output import Asking, Output, Page, RemoteSummaries, Reply
from trafficsketch.outputs.rejections import Rejections
from trafficsketch.outputs.report import Report
from trafficsketch.traffic.questions.subject import Reading, Subject
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.stretch import Stretch
from trafficsketch.traffic.windows.window import OpenWindow, PackedWindow

log = logging.getLogger(__name__)

# A backlog of summaries is worked off in turns this long, so that reports keep coming.
_TURN_SECONDS = 0.5


class Pipeline:
    """Takes windows from the points to the aggregator, and from there to the outputs."""

    def __init__(self, plan: Plan, layout: Layout, points: Sequence[Point], now: int) -> None:
        self.outputs: Sequence[Output[Any]] = ()
        self._aggregator = Aggregator(plan, layout, now)
        self._watch = Watch(layout)
        self._watch.configure(self._aggregator.views, plan.rules, plan.names)
        self._points = points
        self._shape = layout.shape
        self._version = version("trafficsketch")
        self._change_log = ChangeLog()
        self._guard = OutputGuard()
        self._local_rejections = Rejections()
        # A step that was cancelled goes on, on its thread.
        self._lock = threading.Lock()

    @property
    def remote(self) -> RemoteSummaries | None:
        return next((output.remote for output in self.outputs if output.remote), None)

    def configure(self, plan: Plan, points: Sequence[Point], now: int, uptime: int) -> None:
        with self._lock:
            self._points = points
            self._tell_of_windows(self._aggregator.configure(plan, now, uptime))
            self._tell_of_path_results()
            views = self._aggregator.views
            self._watch.configure(views, plan.rules, plan.names)
            self._tell_of_incidents()

    def advance(self, now: int, uptime: int, clock_offsets: Mapping[str, float]) -> bool:
        """Takes in the windows that have closed. Says whether there is anything new to report."""
        aggregator = self._aggregator
        with self._lock:
            aggregator.set_clock(now, uptime)
            for point, window in self._take_local_windows():
                aggregator.add_to_point(point, window)
                self._try_rules(point, window, uptime)
            self._take_remote_windows(now)
            for group, window in aggregator.advance_groups(now):
                self._tell_of_windows([(group, window)])
                self._try_rules(group, window, uptime)
            self._watch.end_those_of_silent_views(uptime, aggregator.plan.window)
            has_incidents = self._tell_of_incidents()
            has_new_loss = aggregator.advance_paths(now, clock_offsets)
            self._tell_of_path_results()
            self._change_log.update(aggregator)
            has_new_traffic = any(view.has_changed for view in aggregator.views.values())
            return has_new_traffic or has_new_loss or has_incidents

    def finish(self) -> None:
        """Tell the outputs what the points have seen since their last whole window."""
        with self._lock:
            # The views are left alone, since a report may still be reading them.
            for _ in self._take_local_windows():
                pass
            self._tell_of_windows(self._aggregator.finish())
            self._tell_of_path_results()
            self._watch.end_all()
            self._tell_of_incidents()

    def report(self, counters: Iterable[Counters] = ()) -> Report:
        """`counters` are those of the parts that have no view."""
        aggregator = self._aggregator
        return Report(
            version=self._version,
            plan=aggregator.plan,
            shape=self._shape,
            views=tuple(
                self._with_hints_of_rules(self._view_report(name)) for name in aggregator.views
            ),
            paths=tuple(path.report for path in aggregator.paths.values()),
            counters=(*counters, self._watch.counters(), self._guard.counters()),
        )

    def tell_of_report(self, report: Report, outputs: Iterable[Output[Any]]) -> dict[str, Page]:
        """Gives the outputs' pages. One that fails has none, since its old ones would mislead."""
        pages: dict[str, Page] = {}
        for output in outputs:
            with self._guard.around(output):
                output.on_report(report)
                pages.update(output.pages)
        return pages

    def ask(self, name: str | None, asking: Asking) -> Reply:
        with self._lock:
            views = self._aggregator.views
            if name is None and len(views) == 1:
                [name] = views
            if name not in views:
                raise UserError(f"Give one of this daemon's views: {', '.join(views)}.")
            horizon = views[name].horizon
            report = self._view_report(name)
            if report.horizon is None:
                raise UserError(f"{name} has no closed window in which it could see packets.")
            plan = self._aggregator.plan
            stretch = Stretch(*horizon.extent, horizon.covered)
            reading = Reading(horizon.summary, stretch, report.hints)
            return asking(Subject(reading, plan.names, plan.threshold))

    def _view_report(self, name: str) -> ViewReport:
        view = self._aggregator.views[name]
        if group := self._aggregator.groups.get(name):
            return view.report(group.counters(self._aggregator.plan.series_limit))
        [point] = [point for point in self._points if point.name == name]
        report = view.report(point.counters())
        # Without its thread a point's rates would freeze, and none is better than a wrong one.
        horizon = None if point.failed else report.horizon
        return replace(report, horizon=horizon, knows_drops=not point.gives_flow_records)

    def _with_hints_of_rules(self, view: ViewReport) -> ViewReport:
        hints = (*view.counters.hints, *self._watch.hints(view.name))
        return replace(view, counters=replace(view.counters, hints=hints))

    def _try_rules(self, view: str, window: PackedWindow, uptime: int) -> None:
        # Whatever traffic may trip up a rule, the counting must go on.
        with self._guard.around(self._watch):
            self._watch.add(view, window, uptime)
        self._tell_of_incidents()

    def _tell_of_incidents(self) -> bool:
        """Says whether there was anything to tell."""
        changes = self._watch.take_changes()
        for change in changes:
            if change.is_new or not change.incident.is_open:
                level = logging.WARNING if change.is_new else logging.INFO
                log.log(level, f"Rule {change.rule.name}: {change.incident.text}")
            for output in self.outputs:
                with self._guard.around(output):
                    output.on_incident(change)
        return bool(changes)

    def _take_local_windows(self) -> Iterator[tuple[str, PackedWindow]]:
        """Gives each window with its point's name, once the outputs and the groups have had it."""
        for point in self._points:
            full_name = self._aggregator.plan.full_name(point.name)
            # With `map`, no name holds on to the open window's ten megabytes.
            for window in map(OpenWindow.packed, point.take_windows()):
                self._tell_of_windows([(point.name, window)])
                self._add_to_groups(full_name, window, is_own=True)
                yield point.name, window

    def _take_remote_windows(self, now: int) -> None:
        remote = self.remote
        deadline = time.monotonic() + _TURN_SECONDS
        while remote and time.monotonic() < deadline and (taken := remote.take(now)):
            self._add_to_groups(*taken)

    def _add_to_groups(self, view: str, window: PackedWindow, is_own: bool = False) -> None:
        receipt = self._aggregator.add_to_groups(view, window, is_own)
        rejections = self.remote.rejections if self.remote else self._local_rejections
        rejections.record_repeats(receipt.repeats)
        for refusal in receipt.refusals:
            rejections.record(view, refusal)

    def _tell_of_path_results(self) -> None:
        for path, start, result in self._aggregator.take_path_results():
            for output in self.outputs:
                with self._guard.around(output):
                    output.on_path_result(path, start, result)

    def _tell_of_windows(self, closed: Iterable[tuple[str, PackedWindow]]) -> None:
        for view, window in closed:
            for output in self.outputs:
                with self._guard.around(output):
                    output.on_window(view, window)
