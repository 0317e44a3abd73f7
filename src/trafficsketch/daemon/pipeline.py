"""From the points' windows and the broker's summaries to reports. Runs off the event loop."""

import logging
import threading
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import NamedTuple

from trafficsketch.config import Settings
from trafficsketch.daemon.group import Group
from trafficsketch.daemon.mqtt.inbox import Inbox, as_refusal
from trafficsketch.daemon.path import Path
from trafficsketch.daemon.path_window import EXPLANATIONS, Invalid
from trafficsketch.daemon.point import Point
from trafficsketch.daemon.rejections import RefusedError, Rejections
from trafficsketch.daemon.report import BrokerReport, CaptureReport, Report, ViewReport
from trafficsketch.daemon.view import View
from trafficsketch.traffic.encoding import Labelled, encode
from trafficsketch.traffic.layout import Layout
from trafficsketch.traffic.packing import FormatError, pack
from trafficsketch.traffic.window import Contribution, Window

log = logging.getLogger(__name__)

# A backlog of summaries is worked off in turns this long, so that reports keep coming.
_TURN_SECONDS = 0.5
_NAMES_IN_A_LOG_LINE = 10


class Outgoing(NamedTuple):
    view: str  # NAME/VIEW
    data: bytes
    end: int


class Pipeline:
    def __init__(
        self,
        settings: Settings,
        layout: Layout,
        points: list[Point],
        run: int,
        inbox: Inbox | None = None,
    ) -> None:
        self.outgoing: deque[Outgoing] = deque()  # emptied by the event loop after each step
        self._settings, self._layout, self._points = settings, layout, points
        self._run, self._inbox = run, inbox
        self._rejections = Rejections() if inbox is None else inbox.rejections
        self._version = version("trafficsketch")
        self._groups = {
            name: Group(settings, group, layout, run) for name, group in settings.groups.items()
        }
        self._paths = [Path(settings, name, layout, run) for name in settings.paths]
        self._sums = [*self._groups.values(), *(g for p in self._paths for g in p.groups.values())]
        names = [*(point.name for point in points), *self._groups]
        self._views = {name: View(layout, settings) for name in names}
        self._missing = {name: tuple[str, ...]() for name in self._groups}
        self._repeats = 0
        self._lock = threading.Lock()

    def advance(self, now: int, uptime: int, clock_offsets: Mapping[str, float]) -> bool:
        """Whether a horizon has changed."""
        with self._lock:
            for group in self._sums:
                group.started_at(now - uptime)
            self._take_local_windows()
            self._take_remote_windows(now)
            for name, group in self._groups.items():
                view = self._views[name]
                view.rewind(now + self._settings.window)
                for window in group.advance(now):
                    view.add(window)
                    self._publish(name, window)
                view.totals = group.totals
                self._log_missing(name, group)
            changed = [self._advance_path(path, now, clock_offsets) for path in self._paths]
            return any(changed) or any(view.stale for view in self._views.values())

    def finish(self) -> None:
        """Publish what the points have seen since their last whole window."""
        with self._lock:
            windows = self._take_local_windows(last=True)
            local = {self._settings.full_name(point.name) for point in self._points}
            for name, group in self._groups.items():
                # What came through the broker is sent again to this daemon's next run. A sum with
                # some of it could not be added to that run's, one tier up.
                own = [w for w in windows if w.contributions[0].point in group.members]
                for window in group.flush() if local >= set(group.members.written) else own:
                    self._publish(name, window)

    def report(self, broker: BrokerReport | None = None) -> Report:
        views = [
            # Without its thread a point's rates would freeze, and none is better than a wrong one.
            self._view_report(
                point.name, CaptureReport(point.up, point.dropped_windows), point.failed
            )
            for point in self._points
        ]
        for name, group in self._groups.items():
            views.append(replace(self._view_report(name), roll=group.roll))
        if broker:
            broker = replace(
                broker,
                rejected=self._rejections.counts(),
                repeated_summaries=broker.repeated_summaries + self._repeats,
            )
        return Report(
            self._version,
            self._settings,
            tuple(views),
            tuple(path.report for path in self._paths),
            broker,
        )

    def _view_report(
        self, name: str, capture: CaptureReport | None = None, failed: bool = False
    ) -> ViewReport:
        view = self._views[name]
        horizon = None if failed else view.horizon_report()
        return ViewReport(name, view.totals, view.horizon.end, horizon, capture)

    def _take_local_windows(self, last: bool = False) -> list[Window]:
        windows = []
        for point in self._points:
            view, full_name = self._views[point.name], self._settings.full_name(point.name)
            for span, summary, running, sequence in point.take_windows():
                own = Contribution(full_name, self._run, sequence, span, summary.totals, running)
                window = Window(span, summary.totals, pack(summary), (own,))
                del (
                    summary
                )  # ten megabytes, which the steps below should not have to come on top of
                windows.append(window)
                self._publish(point.name, window)
                self._add_to_groups(full_name, window)
                if not last:  # a report may still be reading the horizon
                    view.rewind(span.start)
                    view.add(window)
                    view.totals = running
        return windows

    def _take_remote_windows(self, now: int) -> None:
        deadline = time.monotonic() + _TURN_SECONDS
        while self._inbox and time.monotonic() < deadline and (taken := self._inbox.take(now)):
            self._add_to_groups(*taken)

    def _add_to_groups(self, view: str, window: Window) -> None:
        for group in self._sums:
            if view in group.members:
                try:
                    self._repeats += not group.receive(view, window)
                except (FormatError, RefusedError) as error:
                    self._rejections.record(view, as_refusal(error))

    def _publish(self, name: str, window: Window) -> None:
        if name in self._settings.published_views:
            data = encode(Labelled(self._settings.name, name, window), self._layout)
            self.outgoing.append(Outgoing(self._settings.full_name(name), data, window.span.end))

    def _advance_path(self, path: Path, now: int, clock_offsets: Mapping[str, float]) -> bool:
        before = path.report
        changed = path.advance(now, clock_offsets)
        # Every path begins with a partial window, which is no news.
        if (reason := path.report.reason) not in (before.reason, None, Invalid.PARTIAL):
            log.warning(f"The path {before.name} is invalid: {reason and EXPLANATIONS[reason]}.")
        return changed

    def _log_missing(self, name: str, group: Group) -> None:
        missing = roll.missing if (roll := group.roll) else ()
        if missing and missing != self._missing[name]:
            shown, more = missing[:_NAMES_IN_A_LOG_LINE], len(missing) - _NAMES_IN_A_LOG_LINE
            log.warning(f"{name} is missing {', '.join(shown)}{f' and {more} more' * (more > 0)}.")
        elif self._missing[name] and not missing:
            log.info(f"{name} has all its points.")
        self._missing[name] = missing
