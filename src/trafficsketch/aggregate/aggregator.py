"""All of one daemon's views, groups and paths, and the way of a summary to those that want it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from trafficsketch.aggregate.group import Arrival, Group
from trafficsketch.aggregate.path import Path
from trafficsketch.aggregate.plan import Plan
from trafficsketch.aggregate.refusals import RefusedError, as_refusal
from trafficsketch.aggregate.view import View
from trafficsketch.traffic.history.path_records import PathRecord
from trafficsketch.traffic.summary.compression import FormatError
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.window import PackedWindow


class GroupWindow(NamedTuple):
    """A sum that a group hands over."""

    group: str
    window: PackedWindow


class PathResult(NamedTuple):
    """What a path has found in the stretch of time from `start`."""

    path: str
    start: int
    record: PathRecord


@dataclass
class Receipt:
    """What the groups made of one summary."""

    repeats: int = 0
    refusals: list[RefusedError] = field(default_factory=list)


class Aggregator:
    """`now` is by the wall clock, which may step. `uptime` is by a steady one."""

    def __init__(self, plan: Plan, layout: Layout, now: int) -> None:
        self.plan = plan
        self.groups = {name: Group(plan, own, layout, now) for name, own in plan.groups.items()}
        self.paths = {name: Path(plan, name, layout, now) for name in plan.paths}
        self.views = {name: View(name, plan, layout) for name in (*plan.points, *plan.groups)}
        self._layout = layout
        self._ended_paths: list[tuple[str, Path]] = []  # whose last results have not been taken
        self._uptime_at_start = dict.fromkeys(self._groups_and_sides(), 0)

    def configure(self, plan: Plan, now: int, uptime: int) -> list[GroupWindow]:
        """What has not changed goes on as it is, and the rest starts afresh.

        Gives the last sums of the groups that end here.
        """
        old = self.plan
        kept_points = set(old.points) & set(plan.points)
        kept_groups = {name for name, own in old.groups.items() if plan.groups.get(name) == own}
        last_sums = self._last_sums([name for name in old.groups if name not in kept_groups])

        self.groups = {name: self._group_for(plan, name, now) for name in plan.groups}
        old_paths = self.paths
        self.paths = {name: self._path_for(plan, name, now) for name in plan.paths}
        self._ended_paths = [each for each in old_paths.items() if each not in self.paths.items()]
        self.views = {
            name: self._view_for(plan, name, is_kept=name in kept_points | kept_groups)
            for name in (*plan.points, *plan.groups)
        }
        self._uptime_at_start = {
            group: self._uptime_at_start.get(group, uptime) for group in self._groups_and_sides()
        }
        self.plan = plan
        return last_sums

    def _group_for(self, plan: Plan, name: str, now: int) -> Group:
        running = self.groups.get(name)
        if running and self.plan.groups[name] == plan.groups[name]:
            running.set_horizon(plan.horizon)
            return running
        group = Group(plan, plan.groups[name], self._layout, now)
        if running:
            group.take_over(running)
        return group

    def _path_for(self, plan: Plan, name: str, now: int) -> Path:
        running = self.paths.get(name)
        if running is None:
            return Path(plan, name, self._layout, now)
        running.forget_gone_points()
        if self.plan.paths[name] == plan.paths[name] and self.plan.horizon == plan.horizon:
            return running
        path = Path(plan, name, self._layout, now)
        path.take_over(running)
        return path

    def _view_for(self, plan: Plan, name: str, is_kept: bool) -> View:
        if not is_kept:
            return View(name, plan, self._layout)
        self.views[name].configure(plan)
        return self.views[name]

    def _groups_and_sides(self) -> list[Group]:
        sides = [side for path in self.paths.values() for side in path.groups.values()]
        return [*self.groups.values(), *sides]

    def set_clock(self, now: int, uptime: int) -> None:
        """Each group must know when it started, even if the clock has been set since."""
        for group, uptime_at_start in self._uptime_at_start.items():
            group.started_at(now - (uptime - uptime_at_start))

    def add_to_point(self, point: str, window: PackedWindow) -> None:
        """A window of one of this daemon's points enters that point's own view."""
        [contribution] = window.contributions
        view = self.views[point]
        view.rewind(window.span.end)
        view.add(window)
        view.totals = contribution.running

    def add_to_groups(self, view: str, window: PackedWindow, is_own: bool = False) -> Receipt:
        """A window of NAME/VIEW, from this daemon or another, enters the groups and the paths."""
        groups = [group for group in self._groups_and_sides() if view in group.members]
        for_loss = any(group.needs_packet_sketches for group in groups)
        arrival = Arrival(view, window, self._layout, is_own, for_loss)
        receipt = Receipt()
        for group in groups:
            try:
                if not group.receive(arrival):
                    receipt.repeats += 1
            except (FormatError, RefusedError) as error:
                receipt.refusals.append(as_refusal(error))
        return receipt

    def advance_groups(self, now: int) -> list[GroupWindow]:
        """Gives the windows that have closed."""
        closed = []
        for name, group in self.groups.items():
            view = self.views[name]
            view.rewind(now + self.plan.window)
            for window in group.advance(now):
                view.add(window)
                closed.append(GroupWindow(name, window))
            view.totals = group.totals
        return closed

    def advance_paths(self, now: int, clock_offsets: Mapping[str, float]) -> bool:
        """Whether any has a new report."""
        changed = [path.advance(now, clock_offsets) for path in self.paths.values()]
        return any(changed)

    def take_path_results(self) -> list[PathResult]:
        """Gives the last results of the paths that have ended, and then the others' new ones."""
        results = [
            PathResult(name, start, record)
            for name, path in self._ended_paths
            for start, record in path.take_results(is_ending=True)
        ]
        self._ended_paths = []
        for name, path in self.paths.items():
            results += [PathResult(name, start, record) for start, record in path.take_results()]
        return results

    def finish(self) -> list[GroupWindow]:
        """The last sums of all groups, once they have been given the points' last windows."""
        self._ended_paths = list(self.paths.items())
        return self._last_sums(self.groups)

    def _last_sums(self, names: Iterable[str]) -> list[GroupWindow]:
        return [
            GroupWindow(name, total) for name in names for total in self.groups[name].last_sums()
        ]
