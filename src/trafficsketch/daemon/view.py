"""A view's state between reports."""

from trafficsketch.config import Settings
from trafficsketch.daemon.report import HorizonReport
from trafficsketch.traffic.horizon import Horizon
from trafficsketch.traffic.layout import Layout
from trafficsketch.traffic.totals import Totals
from trafficsketch.traffic.window import Window


class View:
    def __init__(self, layout: Layout, settings: Settings) -> None:
        self.totals = Totals()
        self.horizon = Horizon(layout, settings.whole_horizon)
        self._settings = settings
        self._report: HorizonReport | None = None
        self._stale = False

    def add(self, window: Window) -> None:
        self.horizon.add(window)
        self._stale = True

    def horizon_report(self) -> HorizonReport | None:
        if self._stale:
            self._report, self._stale = HorizonReport.of(self.horizon, self._settings), False
        return self._report
