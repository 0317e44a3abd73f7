"""One window of a path, and whether it can be trusted."""

import math
from dataclasses import dataclass, field
from enum import StrEnum, auto

import numpy as np

from trafficsketch.aggregate.membership import MemberStatus
from trafficsketch.sketches._internal import Counts
from trafficsketch.traffic.loss.difference import Side
from trafficsketch.traffic.loss.estimate import similar_counts
from trafficsketch.traffic.loss.sides import Sides, packet_sample_of
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.summary.packet_sample import Delays, sampled_times
from trafficsketch.traffic.windows.window import PackedWindow

# With fewer packets on a side, having none in common is no sign of anything.
_LEAST_TO_BE_UNRELATED = 8
# Of a count of sampled packets, for an upper bound that seldom fails.
_DEVIATIONS = 4


class Invalid(StrEnum):
    """These are the reasons why a window may say nothing about loss."""

    CLOCK = auto()
    EXPORTS = auto()
    MISSING = auto()
    PARTIAL = auto()
    DROPS = auto()
    UNRELATED = auto()
    DIRECTION = auto()


EXPLANATIONS = {
    Invalid.CLOCK: "a clock is too far off, or packets take over half a window",
    Invalid.EXPORTS: "a point receives flow records, which do not tell one packet from another",
    Invalid.MISSING: "a point has not reported",
    Invalid.PARTIAL: "a point has started or stopped, or its interface was down",
    Invalid.DROPS: "a point's capture has dropped packets. Raise its buffer",
    Invalid.UNRELATED: (
        "its sides have almost no packet in common, as with NAT, a proxy, fragments, or an "
        "interface that it lacks"
    ),
    Invalid.DIRECTION: "it sees both directions, so loss on the way back counts as added",
}


@dataclass(eq=False)
class PathWindow:
    """This is what both sides have handed over for one window so far."""

    sides: Sides = field(default_factory=Sides)
    complete_sides: set[Side] = field(default_factory=set)
    points: dict[Side, set[str]] = field(default_factory=lambda: {side: set() for side in Side})
    gone: set[str] = field(default_factory=set)  # absent, though their groups do not miss them
    down: set[str] = field(default_factory=set)  # the points that could see nothing all along
    fault: Invalid | None = None  # one that no latecomer can mend
    mismatch: Invalid | None = None  # what the sides' packets showed when last matched
    delays: Delays = field(default_factory=lambda: Delays.joined([]))
    own_delays: Counts = field(default_factory=lambda: np.zeros(0, np.int64))  # none of them twice
    judged: bool = False  # whether it has been counted as valid or invalid

    def add(self, side: Side, window: PackedWindow, status: MemberStatus, layout: Layout) -> None:
        """`status` is what the side's group knows of the window as it hands over this sum."""
        self.sides.add(side, window, layout)
        self.points[side].update(contribution.point for contribution in window.contributions)
        self.down.update(each.point for each in window.contributions if not each.span.covered)
        if status.missing:
            self.complete_sides.discard(side)
        else:
            self.complete_sides.add(side)
        if any(contribution.exports for contribution in window.contributions):
            self.fault = Invalid.EXPORTS
        if any(contribution.span.is_partial for contribution in window.contributions):
            self.fault = self.fault or Invalid.PARTIAL
        if window.totals.dropped:
            self.fault = self.fault or Invalid.DROPS

    @property
    def reason(self) -> Invalid | None:
        """This is why the window is invalid, or None if it is valid."""
        if Invalid.CLOCK in (self.fault, self.mismatch):
            return Invalid.CLOCK
        if self.fault:
            return self.fault
        if self.gone or self.complete_sides != set(Side):
            return Invalid.MISSING
        # A point has been given `nat` since, which is as good as a new start.
        if self.sides.nat and self.sides.without_nat_ids:
            return Invalid.PARTIAL
        return self.mismatch

    def match(self, layout: Layout, previous: "PathWindow | None", length: int) -> None:
        """Learns the delays from the packets that both sides have sampled, here or just before."""
        earlier = previous.sides if previous else Sides()
        ingress, egress = (
            packet_sample_of(layout, earlier.windows(side) + self.sides.windows(side))
            for side in Side
        )
        self.delays = Delays.between(ingress, egress)
        own_ingress, own_egress = (
            packet_sample_of(layout, self.sides.windows(side)) for side in Side
        )
        self.own_delays = Delays.between(ingress, own_egress).sure
        self.mismatch = None
        if self._takes_longer_than(length // 2):
            self.mismatch = Invalid.CLOCK
            return

        entered = self.sides.packets(Side.INGRESS)
        left = self.sides.packets(Side.EGRESS)
        if not similar_counts(entered, left, _LEAST_TO_BE_UNRELATED):
            return
        both_ways = (*Delays.between(own_ingress, egress), *Delays.between(ingress, own_egress))
        matches = sum(len(delays) for delays in both_ways)
        if matches <= len(sampled_times(own_ingress)) // 100:
            self.mismatch = Invalid.UNRELATED

    def _takes_longer_than(self, limit: int) -> bool:
        """Whether a tenth of the packets take longer than this from one side to the other."""
        if not self.delays.known:
            return False
        return bool(np.quantile(np.abs(self.delays.sure), 0.9, method="lower") > limit)

    def most_packets_near(self, layout: Layout, moment: int, reach: int, length: int) -> float:
        """Bounds the packets within `reach` of a moment. The sample's times allow for bursts."""
        most = 0.0
        for side in Side:
            times = sampled_times(packet_sample_of(layout, self.sides.windows(side)))
            near = np.sum(np.abs(times - moment) <= reach)
            near_at_most = near + _DEVIATIONS * math.sqrt(near) + _DEVIATIONS
            share_by_sample = near_at_most / max(1, len(times))
            share_by_time = 2 * reach / length
            most += self.sides.packets(side) * min(1.0, max(share_by_sample, share_by_time))
        return most
