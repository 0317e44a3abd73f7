"""PREFIX/summaries/NAME/VIEW carries summaries, and PREFIX/collectors/NAME announcements.

RabbitMQ takes a dot in a topic for a slash. It delivers `edge1.example.net/wan` as
`edge1/example/net/wan`, which `+/wan` does not match. Senders publish the same topics on every
broker, and collectors make up for it: they subscribe to the longer topics too, and put the dots
back.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from trafficsketch.aggregate.members import is_pattern
from trafficsketch.aggregate.plan import Plan
from trafficsketch.schema.values import MAX_NAME_LENGTH

# In a topic filter: one level, and all further levels.
_ANY = "+"
_REST = "#"
_MOST_LEVELS = MAX_NAME_LENGTH // 2  # of a name such as a.b.c


def remote_members(plan: Plan) -> list[str]:
    """Gives the members of groups and paths that may be other daemons' views."""
    return [member for member in plan.wanted_views if member.partition("/")[0] != plan.name]


@dataclass(frozen=True)
class Topics:
    """The topics under one prefix."""

    prefix: str
    splits_dots: bool = False  # whether the broker is known to take dots for slashes

    def summaries(self, view: str) -> str:
        return f"{self.prefix}/summaries/{view}"

    def view_in(self, topic: str) -> str:
        """Gives the view of a summary's topic. Any other topic comes back as it is."""
        return topic.removeprefix(self.summaries(""))

    def announcements(self, name: str) -> str:
        if self.splits_dots:
            name = name.replace(".", "_")  # senders listen to one level
        return f"{self.prefix}/collectors/{name}"

    def echoes(self, name: str, token: str) -> str:
        """Gives the topic of a test message, which no daemon hears."""
        return f"{self.prefix}/checks/{name}/{token}"

    def subscriptions(self, plan: Plan, wildcards: bool) -> list[str]:
        """Gives the filters for all that a daemon has to hear."""
        members = remote_members(plan)
        if not wildcards:
            return self.filters_for(member for member in members if not is_pattern(member))
        filters = self.filters_for(members)
        if plan.published_views:
            filters.append(self.announcements(_ANY))
        return filters

    def filters_for(self, members: Iterable[str]) -> list[str]:
        """Gives the members' filters, with as little overlap as can be: each match is a copy."""
        wanted = {
            tuple(_ANY if is_pattern(half) else half for half in member.split("/"))
            for member in members
        }
        filters = []
        for name, view in wanted:
            wider = {(_ANY, _ANY), (_ANY, view), (name, _ANY)} - {(name, view)}
            if wanted.isdisjoint(wider):
                filters += self._filters_of(name, view)
        return sorted(filters)

    def spellings(self, delivered: str) -> list[str]:
        """Gives the topics that a broker may have delivered as this one, the likeliest first."""
        split_prefix = self.prefix.replace(".", "/")
        if delivered.startswith(f"{split_prefix}/"):
            delivered = self.prefix + delivered.removeprefix(split_prefix)
        view = self.view_in(delivered)
        levels = view.split("/")
        if view == delivered or len(levels) <= 2 or len(view) > 2 * MAX_NAME_LENGTH + 1:
            return [delivered]
        # One of the slashes is the real one. Names have dots more often than views do.
        return [
            self.summaries(f"{'.'.join(levels[:slash])}/{'.'.join(levels[slash:])}")
            for slash in range(len(levels) - 1, 0, -1)
        ]

    def _filters_of(self, name: str, view: str) -> list[str]:
        if self.splits_dots and view == _ANY:
            return [self.summaries(f"{name}/{_REST}")]
        if self.splits_dots and name == _ANY:
            # No wildcard stands for several levels in the middle, so each depth has its filter.
            depths = range(1, _MOST_LEVELS + 1)
            return [self.summaries(f"{_ANY}/" * depth + view) for depth in depths]
        return [self.summaries(f"{name}/{view}")]
