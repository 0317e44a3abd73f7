"""The hints that come from how a path is set up, and not from its figures."""

from collections.abc import Collection, Iterator

from trafficsketch.aggregate.plan import PathPlan
from trafficsketch.errors import some_of
from trafficsketch.hints import Hint
from trafficsketch.traffic.loss.causes import BOTH_DIRECTIONS
from trafficsketch.traffic.loss.difference import Side

_POINTS_NAMED = 3

PATTERN_HINT = Hint(
    "pattern",
    "Egress is a group with a pattern, so a router that it has not met looks like loss. "
    "Check that all its routers report, or list them by name in that group.",
)


def _listed(points: Collection[str]) -> str:
    return some_of(sorted(points), _POINTS_NAMED)


def hints_of_plan(plan: PathPlan) -> Iterator[Hint]:
    if plan.two_way_points:
        yield Hint(
            BOTH_DIRECTIONS,
            f"Both directions count at {_listed(plan.two_way_points)}, so what is lost on the way "
            "back counts as added. For a router, use `through`. Otherwise set `direction` there.",
        )


def gone_hint(points: Collection[str]) -> Hint:
    return Hint(
        "point_gone",
        f"A group no longer expects {_listed(points)}, whose packets would look lost or added. "
        "Bring that daemon back. If the router is gone for good, reload this one.",
    )


def down_hint(points: Collection[str]) -> Hint:
    return Hint(
        "point_down",
        f"The interface of {_listed(points)} is down or not there, and no window is valid "
        "meanwhile. Bring it up, correct its name, or take it out of the path. For one that comes "
        'and goes, put a pattern such as "ppp*" into `through`.',
    )


def one_sided_nat_hint(lacking: Side) -> Hint:
    return Hint(
        "nat_on_one_side",
        f"`nat` has no effect, because not all of {lacking} has it. Set it on every point of the "
        "path, and upgrade any collector on the way that is older than that setting.",
    )
