"""From the points' windows to the pages that are served. Runs off the event loop."""

import json
from importlib.metadata import version
from typing import NamedTuple

from trafficsketch.config import Settings
from trafficsketch.daemon.metrics import render_metrics
from trafficsketch.daemon.point import Point
from trafficsketch.daemon.report import CaptureReport, Report, ViewReport
from trafficsketch.daemon.view import View
from trafficsketch.traffic.layout import Layout
from trafficsketch.traffic.packing import pack
from trafficsketch.traffic.window import Window


class Pages(NamedTuple):
    """One report, rendered once however often it is fetched."""

    metrics: bytes
    json: bytes


class Pipeline:
    def __init__(self, settings: Settings, layout: Layout, points: list[Point]) -> None:
        self._settings = settings
        self._version = version("trafficsketch")
        self._points = {point: View(layout, settings) for point in points}

    def step(self) -> Pages:
        for point, view in self._points.items():
            self._take_windows(point, view)
        report = Report(self._version, self._settings, tuple(map(self._report, self._points)))
        return Pages(render_metrics(report), json.dumps(report.as_json()).encode())

    def _take_windows(self, point: Point, view: View) -> None:
        for span, summary, running in point.take_windows():
            view.add(Window(span, summary.totals, pack(summary)))
            view.totals = running

    def _report(self, point: Point) -> ViewReport:
        view = self._points[point]
        return ViewReport(
            name=point.name,
            totals=view.totals,
            window_end=view.horizon.end,
            # Without its thread a point's rates would freeze, and none is better than a wrong one.
            horizon=None if point.failed else view.horizon_report(),
            capture=CaptureReport(point.up, point.dropped_windows),
        )
