"""What some targets receive and send, now and usually."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.vectors import HOST, Lengths
from trafficsketch.sketches._internal import Words
from trafficsketch.traffic.addresses import End, IpPrefix

Choice = Callable[[Observation, End], Observation]  # of the flows with a target at that end


@dataclass(frozen=True)
class Exchange:
    """The traffic of the chosen targets. Each direction is picked out only if it is needed."""

    everything: Observation
    choices: tuple[Choice, ...] = ()

    @cached_property
    def received(self) -> Observation:
        return self._chosen(End.DESTINATION)

    @cached_property
    def sent(self) -> Observation:
        """This is empty where a point sees just one direction."""
        return self._chosen(End.SOURCE)

    def _chosen(self, end: End) -> Observation:
        chosen = self.everything
        for choose in self.choices:
            chosen = choose(chosen, end)
        return chosen


@dataclass(frozen=True)
class Scene:
    now: Exchange
    usual: Exchange
    knows_usual: bool  # if not, because the view is new, `usual` is empty

    @classmethod
    def of(cls, now: Observation, usual: Observation | None) -> "Scene":
        if usual is None:
            return cls(Exchange(now), Exchange(now.nothing()), knows_usual=False)
        return cls(Exchange(now), Exchange(usual), knows_usual=True)

    def at(self, target: IpPrefix) -> "Scene":
        return self._narrowed(lambda flows, end: flows.within(end, target))

    def without(self, targets: Words, lengths: Lengths = HOST) -> "Scene":
        if not len(targets):
            return self
        return self._narrowed(lambda flows, end: flows.without(end, targets, lengths))

    def _narrowed(self, choice: Choice) -> "Scene":
        choices = (*self.now.choices, choice)
        now = Exchange(self.now.everything, choices)
        return Scene(now, Exchange(self.usual.everything, choices), self.knows_usual)
