"""What to add up and compare, as plain values. Times are in nanoseconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from trafficsketch.aggregate.incidents.rule import Rule
from trafficsketch.traffic.questions.names import Names
from trafficsketch.units import SECOND

DEFAULT_FORGET_AFTER = 3600 * SECOND


def spread_of(window: int) -> int:
    """Gives the time after the end of a window within which the senders take turns."""
    return min(window // 2, 5 * SECOND)


@dataclass(frozen=True)
class GroupPlan:
    """A sum of views."""

    members: tuple[str, ...]  # each NAME/VIEW, or a pattern of those
    grace: int  # how long after its end a window waits for its members
    forget_after: int = DEFAULT_FORGET_AFTER  # how long a pattern misses a view that it has met
    published: bool = False


@dataclass(frozen=True)
class PathPlan:
    """A difference of two sums."""

    ingress: GroupPlan
    egress: GroupPlan
    max_clock_offset: int  # beyond which a sender's clock makes the path invalid
    # What the settings of this daemon's own points tell:
    two_way_points: tuple[str, ...] = ()  # those that count both directions
    transit: bool = False  # whether ingress leaves out what is not passing through


@dataclass(frozen=True)
class Plan:
    """All of one daemon's views and paths."""

    name: str
    window: int
    horizon: int  # a whole number of windows
    threshold: float
    series_limit: int
    points: tuple[str, ...] = ()
    groups: Mapping[str, GroupPlan] = field(default_factory=dict)
    paths: Mapping[str, PathPlan] = field(default_factory=dict)
    rules: tuple[Rule, ...] = ()
    names: Names = field(default_factory=Names, compare=False)

    def full_name(self, view: str) -> str:
        return f"{self.name}/{view}"

    def ingress_point(self, path: str) -> str | None:
        """Gives one of this daemon's own points that sees what enters the path."""
        members = self.paths[path].ingress.members if path in self.paths else ()
        return next((point for point in self.points if self.full_name(point) in members), None)

    @property
    def wanted_views(self) -> list[str]:
        """These are the members of all groups and paths."""
        sums = list(self.groups.values())
        for path in self.paths.values():
            sums += [path.ingress, path.egress]
        return [member for group in sums for member in group.members]

    @property
    def published_views(self) -> list[str]:
        """These are the views that other daemons may collect, if there is a broker."""
        groups = [name for name, group in self.groups.items() if group.published]
        return [*self.points, *groups]
