"""What some targets receive and send, now and usually."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.vectors import HOST, PrefixLengths
from trafficsketch.sketches._internal import Words
from trafficsketch.traffic.addresses import End, IpPrefix

# It keeps the flows that have one of the targets at the given end.
TargetFilter = Callable[[Observation, End], Observation]


@dataclass(frozen=True)
class Directions:
    """This is what the targets receive and send. Each is picked out only if it is needed."""

    everything: Observation
    filters: tuple[TargetFilter, ...] = ()

    @cached_property
    def received(self) -> Observation:
        return self._chosen(End.DESTINATION)

    @cached_property
    def sent(self) -> Observation:
        """This is empty where a point sees just one direction."""
        return self._chosen(End.SOURCE)

    def _chosen(self, end: End) -> Observation:
        chosen = self.everything
        for keep in self.filters:
            chosen = keep(chosen, end)
        return chosen


@dataclass(frozen=True)
class TargetTraffic:
    """This is the targets' traffic, now and usually. At first, every address is a target."""

    now: Directions
    usual: Directions
    knows_usual: bool  # if not, because the view is new, `usual` is empty

    @classmethod
    def of(cls, now: Observation, usual: Observation | None) -> "TargetTraffic":
        if usual is None:
            return cls(Directions(now), Directions(now.nothing()), knows_usual=False)
        return cls(Directions(now), Directions(usual), knows_usual=True)

    def at(self, target: IpPrefix) -> "TargetTraffic":
        """Keeps just the targets inside this prefix."""
        return self._narrowed(lambda flows, end: flows.within(end, target))

    def without(self, targets: Words, lengths: PrefixLengths = HOST) -> "TargetTraffic":
        """Leaves out the targets that have these `prefix_keys`."""
        if not len(targets):
            return self
        return self._narrowed(lambda flows, end: flows.without(end, targets, lengths))

    def _narrowed(self, further: TargetFilter) -> "TargetTraffic":
        filters = (*self.now.filters, further)
        now = Directions(self.now.everything, filters)
        return TargetTraffic(now, Directions(self.usual.everything, filters), self.knows_usual)
