"""Every setting and its default. config/trafficsketch.yaml explains them."""

import socket
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, Field, create_model, field_validator, model_validator

from trafficsketch._core import MAX_DEPTH
from trafficsketch.aggregate.incidents.rule import ATTACKS
from trafficsketch.aggregate.members import Members
from trafficsketch.aggregate.plan import GroupPlan, PathPlan, Plan, spread_of
from trafficsketch.config.points import PointSettings
from trafficsketch.config.rules import MAX_RULES, RuleSettings
from trafficsketch.config.sums import GroupSettings, PathSettings
from trafficsketch.errors import UsageError
from trafficsketch.inputs.input import PointContext
from trafficsketch.inputs.interface.options import Direction
from trafficsketch.inputs.interface.point import InterfaceInput
from trafficsketch.inputs.table import INPUTS
from trafficsketch.naming.settings import NameSettings
from trafficsketch.outputs.actions.settings import MAX_ACTIONS, ActionSettings
from trafficsketch.outputs.history.settings import HistorySettings
from trafficsketch.outputs.http.settings import HttpSettings
from trafficsketch.outputs.mqtt.settings import BrokerSettings
from trafficsketch.outputs.output import Output
from trafficsketch.outputs.table import OUTPUTS
from trafficsketch.schema.redaction import Place, redact
from trafficsketch.schema.section import Section, SettingError, nearest
from trafficsketch.schema.values import (
    Address,
    Duration,
    FilePath,
    HostAndPort,
    Name,
    Share,
    as_name,
)
from trafficsketch.sketches._internal import check_threshold
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.networks import Networks
from trafficsketch.traffic.summary.layout import MIN_WIDTH, STRIDES, Shape
from trafficsketch.traffic.summary.sample_sizes import (
    DEFAULT_SAMPLE_SIZE,
    MAX_SAMPLE_SIZE,
    MIN_SAMPLE_SIZE,
)
from trafficsketch.traffic.windows.span import DEFAULT_WINDOW, check_window
from trafficsketch.units import SECOND, format_duration, round_up

MAX_POINTS = 256
MAX_GROUPS = 256  # and as many paths
MAX_HORIZON_WINDOWS = 1440

# For a summary to cross the network and the broker, once it is its sender's turn.
_TIME_TO_ARRIVE = 2 * SECOND


class SketchSettings(Section):
    """The section `sketch`."""

    width: int = Field(default=Shape().width, ge=MIN_WIDTH)
    depth: int = Field(default=Shape().depth, ge=1, le=MAX_DEPTH)
    stride: int = Shape().stride

    @property
    def shape(self) -> Shape:
        return Shape(self.width, self.depth, self.stride)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stride not in STRIDES:
            raise SettingError(f"use 1, 2, 4 or 8, not {self.stride}", "stride")
        self.shape.check()
        return self


# A new output gets a field for its section by itself, though a type checker cannot know of that.
# These have theirs written out in `Settings`, since other code reads them.
_WRITTEN_OUT = ("http", "history", "broker", "actions")
if TYPE_CHECKING:

    class OutputSections(Section): ...

else:
    OutputSections = create_model(
        "OutputSections",
        __base__=Section,
        **{
            kind.setting: (kind.section | None, None)
            for kind in OUTPUTS
            if kind.setting and kind.setting not in _WRITTEN_OUT
        },
    )


class Settings(OutputSections, NameSettings):
    """A whole settings file."""

    name: Name = Field(default_factory=lambda: as_name(socket.gethostname()) or "trafficsketch")
    listen: HostAndPort = Address("127.0.0.1", 10910)
    http: HttpSettings = Field(default_factory=HttpSettings)  # these two outputs always run
    history: HistorySettings = Field(default_factory=HistorySettings)
    user: Name | None = None
    window: Annotated[Duration, AfterValidator(check_window)] = DEFAULT_WINDOW
    horizon: Duration = 60 * SECOND
    threshold: Share = 0.01
    series_limit: int = Field(default=250, ge=1, le=10_000)
    sketch: SketchSettings = Field(default_factory=SketchSettings)
    sample_size: int = Field(default=DEFAULT_SAMPLE_SIZE, ge=MIN_SAMPLE_SIZE, le=MAX_SAMPLE_SIZE)
    secret_file: FilePath | None = None
    points: dict[Name, PointSettings] = Field(default_factory=dict, max_length=MAX_POINTS)
    broker: BrokerSettings | None = None  # groups and paths depend on this output
    groups: dict[Name, GroupSettings] = Field(default_factory=dict, max_length=MAX_GROUPS)
    paths: dict[Name, PathSettings] = Field(default_factory=dict, max_length=MAX_GROUPS)
    rules: dict[Name, RuleSettings] = Field(default_factory=dict, max_length=MAX_RULES)
    # This output runs without any too, since an action that is gone may still owe an `end`.
    actions: dict[Name, ActionSettings] = Field(default_factory=dict, max_length=MAX_ACTIONS)

    @property
    def whole_horizon(self) -> int:
        """The horizon, rounded up to whole windows."""
        return round_up(self.horizon, self.window)

    @property
    def outputs(self) -> dict[type[Output[Any]], Any]:
        """The outputs that these settings ask for, each with its own section."""
        sections: dict[type[Output[Any]], Any] = {}
        for kind in OUTPUTS:
            if kind.setting is None:  # it has no settings, and always runs
                sections[kind] = None
            elif (section := getattr(self, kind.setting)) is not None:
                sections[kind] = section
        return sections

    @property
    def files(self) -> list[Path]:
        """The databases, and the secrets and certificates, which are named like `token_file`."""
        of_outputs = [each for each in self.outputs.values() if isinstance(each, Section)]
        sections = [self, *of_outputs, *self.actions.values()]
        return self.databases + [
            value
            for section in sections
            for name, value in section
            if name.endswith("_file") and isinstance(value, Path)
        ]

    @property
    def plan(self) -> Plan:
        return Plan(
            name=self.name,
            window=self.window,
            horizon=self.whole_horizon,
            threshold=self.threshold,
            series_limit=self.series_limit,
            points=tuple(self.points),
            groups={name: self._group_plan(group) for name, group in self.groups.items()},
            paths={name: self._path_plan(name, path) for name, path in self.paths.items()},
            rules=tuple(rule.rule(name, self.networks) for name, rule in self.rules.items()),
        )

    def open_names(self) -> Names:
        """Also tries the rules' conditions, of which some need the databases."""
        names = super().open_names()
        for name, rule in self.rules.items():
            try:
                rule.check_conditions(names)
            except SettingError as error:
                raise UsageError(f"rules.{name}.where: {error}") from None
        return names

    def point_context(self, name: str) -> PointContext:
        for_loss = bool(self.broker) or name in self._points_in_paths()
        return PointContext(name, self.whole_horizon, for_loss)

    def _group_plan(self, group: GroupSettings) -> GroupPlan:
        members = self._full_names(group.points)
        max_clock_offset = self.broker.max_clock_offset if self.broker else 0
        grace = self._grace(group.grace, members, max_clock_offset)
        return GroupPlan(members, grace, group.forget_after, group.publish)

    def _path_plan(self, name: str, path: PathSettings) -> PathPlan:
        max_clock_offset = self.window // 2
        if self.broker:
            max_clock_offset = min(max_clock_offset, self.broker.max_clock_offset)
        sides = path.sides(name)
        ingress = self._full_names(sides["ingress"])
        egress = self._full_names(sides["egress"])
        grace = self._grace(path.grace, ingress + egress, max_clock_offset)
        interfaces = {
            self._full_name(view): point
            for view, point in self.points.items()
            if isinstance(point, InterfaceInput)
        }
        return PathPlan(
            ingress=GroupPlan(ingress, grace),
            egress=GroupPlan(egress, grace),
            max_clock_offset=max_clock_offset,
            two_way_points=tuple(
                member.partition("/")[2]
                for member in ingress + egress
                if member in interfaces and _counts_both_directions(interfaces[member])
            ),
            transit=all(member in interfaces and interfaces[member].transit for member in ingress),
        )

    def _grace(self, given: int | None, members: tuple[str, ...], max_clock_offset: int) -> int:
        """By default, the last sender to have its turn may also have the slowest clock allowed."""
        if given is not None:
            return given
        are_own = all(member.partition("/")[0] == self.name for member in members)
        return spread_of(self.window) + _TIME_TO_ARRIVE + (0 if are_own else max_clock_offset)

    def _full_name(self, view: str) -> str:
        return view if "/" in view else f"{self.name}/{view}"

    def _full_names(self, views: list[str]) -> tuple[str, ...]:
        return tuple(self._full_name(view) for view in views)

    def _points_in_paths(self) -> set[str]:
        members: set[str] = set()
        for name, path in self.paths.items():
            for side in path.sides(name).values():
                members.update(self._full_names(side))
        return {name for name in self.points if self._full_name(name) in members}

    @model_validator(mode="after")
    def _check_horizon_and_threshold(self) -> Self:
        window = format_duration(self.window)
        if self.horizon < self.window and "horizon" in self.model_fields_set:
            raise SettingError(f"this must be at least the window, {window}", "horizon")
        if self.horizon > MAX_HORIZON_WINDOWS * self.window:
            raise SettingError(f"use at most {MAX_HORIZON_WINDOWS} windows of {window}", "horizon")
        try:
            check_threshold(self.threshold, self.sketch.width)
        except ValueError as error:
            blamed = ("threshold",) if "threshold" in self.model_fields_set else ("sketch", "width")
            raise SettingError(str(error), *blamed) from None
        return self

    @model_validator(mode="after")
    def _add_points_of_paths(self) -> Self:
        for name, path in self.paths.items():
            for view, point in path.own_points(name).items():
                if view in self.points or view in self.groups:
                    problem = f"this makes a point named {view!r}. Give the other one another name"
                    raise SettingError(problem, "paths", name, "through")
                self.points[view] = point
            if len(self.points) > MAX_POINTS:
                problem = f"each interface makes two points, and there may be {MAX_POINTS} in all"
                raise SettingError(problem, "paths", name, "through")
        return self

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        for kind in INPUTS:
            points = {name: point for name, point in self.points.items() if isinstance(point, kind)}
            try:
                kind.check_together(points, self._points_in_paths())
            except SettingError as error:
                raise SettingError(str(error), "points", *error.location) from None
        return self

    @model_validator(mode="after")
    def _check_groups_and_paths(self) -> Self:
        if self.broker and not self.secret_file:
            raise SettingError(
                "this needs secret_file, with the same secret on every daemon. "
                "Make one with `openssl rand -hex 32`",
                "broker",
            )
        for name, group in self.groups.items():
            if name in self.points:
                raise SettingError("a point has this name. Choose another", "groups", name)
            if group.publish and not self.broker:
                raise SettingError("this needs a broker", "groups", name, "publish")
            self._check_sum(group.grace, {"points": group.points}, "groups", name)
        for name, path in self.paths.items():
            self._check_sum(path.grace, path.sides(name), "paths", name)
        return self

    @field_validator("rules", mode="before")
    @classmethod
    def _check_names_of_rules(cls, rules: object) -> object:
        if isinstance(rules, dict) and ATTACKS.name in rules:
            problem = "the built-in rule has this name. It has no settings, and never acts"
            raise SettingError(problem, ATTACKS.name)
        return rules

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        for name, rule in self.rules.items():
            try:
                rule.check_references([*self.points, *self.groups], self.actions)
                rule.rule(name, self.networks)
                if rule.where and not self.databases:
                    rule.check_conditions(Names(Networks(self.networks)))
            except SettingError as error:
                raise SettingError(str(error), "rules", name, *error.location) from None
        return self

    def _check_sum(self, grace: int | None, lists: dict[str, list[str]], *place: str) -> None:
        """Checks a group or a path. `lists` has its members, by the setting that lists them."""
        if grace is not None and grace > MAX_HORIZON_WINDOWS * self.window:
            raise SettingError(f"use at most {MAX_HORIZON_WINDOWS} windows", *place, "grace")
        listed = set()
        for setting, members in lists.items():
            for member in self._full_names(members):
                fault = "is listed twice" if member in listed else self._fault_of(member)
                if fault:
                    raise SettingError(f"{redact(member, Place.VALUE)} {fault}", *place, setting)
                listed.add(member)

    def _fault_of(self, member: str) -> str | None:
        """Says why this daemon could never get the member's windows, as the end of a sentence."""
        name, _, view = member.partition("/")
        if name != self.name and self.broker:
            return None
        if any(self._full_name(point) in Members([member]) for point in self.points):
            return None
        if name != self.name:
            return "is another daemon's, so this one needs a broker"
        if view in self.groups:
            return "is a group of this daemon. List its points instead"
        advice = (
            f"Did you mean {nearest(view, self.points)}?" if self.points else "Write NAME/POINT"
        )
        return f"is not one of this daemon's points. {advice}"


def _counts_both_directions(point: InterfaceInput) -> bool:
    """A filter may well choose one direction, and then only the figures can tell."""
    return point.direction is Direction.BOTH and not (point.filter or "").strip()
