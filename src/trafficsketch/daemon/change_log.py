"""Logs when a group begins or ceases to miss points, and when a path changes its state."""

import logging
import time

from trafficsketch.aggregate.aggregator import Aggregator
from trafficsketch.aggregate.group import Group
from trafficsketch.aggregate.path_report import PathReport, State
from trafficsketch.aggregate.path_window import EXPLANATIONS, Invalid
from trafficsketch.units import SECOND

log = logging.getLogger(__name__)

_NAMES_IN_A_LINE = 10

_SETTLE_WINDOWS = 3
# Trouble within this time of a recovery is a relapse. No recovery has to last longer than this.
_RELAPSE_TIME = 3600 * SECOND


class ChangeLog:
    """Remembers what was last said of each group and path. A path's name outlasts a reload."""

    def __init__(self) -> None:
        self._missing: dict[Group, tuple[str, ...]] = {}
        self._paths: dict[str, PathLog] = {}

    def update(self, aggregator: Aggregator) -> None:
        self._missing = {
            group: self._log_group(name, group) for name, group in aggregator.groups.items()
        }
        self._paths = {name: self._paths.get(name) or PathLog() for name in aggregator.paths}
        for name, path in aggregator.paths.items():
            self._paths[name].update(path.report, aggregator.plan.window, time.monotonic_ns())

    def _log_group(self, name: str, group: Group) -> tuple[str, ...]:
        before = self._missing.get(group, ())
        status = group.status
        missing = status.missing if status else ()
        if missing and missing != before:
            shown = ", ".join(missing[:_NAMES_IN_A_LINE])
            if len(missing) > _NAMES_IN_A_LINE:
                shown += f" and {len(missing) - _NAMES_IN_A_LINE} more"
            log.warning(f"{name} is missing {shown}.")
        elif before and not missing:
            log.info(f"{name} has all its points.")
        return missing


class PathLog:
    """Chooses which of a path's changes of state to log. Times are by a steady clock.

    Trouble lasts until the path has been well for some time, and each kind is logged once in it.
    That time doubles with each relapse, so a path that flaps soon stays in trouble, and is quiet.
    """

    def __init__(self) -> None:
        self._logged: set[State | Invalid] = set()  # in the present trouble
        self._condition: State | Invalid | None = None  # None while it is well
        self._since = 0  # when that condition began
        self._windows_to_recover = _SETTLE_WINDOWS
        self._recovered: int | None = None  # when the last recovery was logged

    def update(self, report: PathReport, window: int, now: int) -> None:
        condition = State.LOSING if report.state is State.LOSING else report.reason
        if condition is not self._condition:
            self._condition = condition
            self._since = now
        lasted = now - self._since

        if condition is None:
            if self._logged and lasted >= min(self._windows_to_recover * window, _RELAPSE_TIME):
                self._log_recovery(report, now)
            return
        # Every path begins with a partial window, which is no news.
        is_starting = condition is Invalid.PARTIAL and lasted < _SETTLE_WINDOWS * window
        if condition not in self._logged and not is_starting:
            self._log_trouble(report, now)
            self._logged.add(condition)

    def _log_trouble(self, report: PathReport, now: int) -> None:
        if not self._logged and self._recovered is not None:
            is_relapse = now - self._recovered < _RELAPSE_TIME
            self._windows_to_recover = (
                2 * self._windows_to_recover if is_relapse else _SETTLE_WINDOWS
            )
        if (loss := report.loss) and loss.lost_packets:
            share = f"{loss.lost_packets:,} of {loss.ingress_packets:,}"
            log.warning(
                f"The path {report.name} is losing packets: {share} in {report.seconds:g} s."
            )
        elif report.reason:
            log.warning(f"The path {report.name} is invalid: {EXPLANATIONS[report.reason]}.")

    def _log_recovery(self, report: PathReport, now: int) -> None:
        self._logged.clear()
        self._recovered = now
        if report.state is State.HEALTHY:
            log.info(f"The path {report.name} is healthy.")
        else:
            log.info(f"The path {report.name} shows no fault now, but has little to compare.")
