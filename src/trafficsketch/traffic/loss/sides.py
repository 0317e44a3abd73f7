"""What the two sides of a path saw in one window."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from trafficsketch.sketches._internal import Counts
from trafficsketch.traffic.loss.difference import PAIR_SAMPLE, Difference, Side
from trafficsketch.traffic.loss.nat import has_nat_ids, with_one_kind_of_id
from trafficsketch.traffic.summary.layout import DISTINCT_SECTIONS, PACKET_SAMPLE, Layout
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.windows.window import PackedWindow

# Loss reads none of these sections, so they are not kept.
_NOT_NEEDED = {"source_port", "destination_port", "service", "flow", "sizes"}
_NOT_NEEDED |= DISTINCT_SECTIONS - {PAIR_SAMPLE}


@dataclass(eq=False)
class Sides:
    """These are both sides' summaries of one window. A side has several if some came late."""

    nat: bool = False  # which kind of packet id is compared
    without_nat_ids: set[Side] = field(default_factory=set)
    _windows: dict[Side, list[PackedWindow]] = field(
        default_factory=lambda: {side: [] for side in Side}
    )

    def add(self, side: Side, window: PackedWindow, layout: Layout) -> None:
        self._windows[side].append(window.only(lambda name: name not in _NOT_NEEDED))
        if not has_nat_ids(window, layout):
            self.without_nat_ids.add(side)

    def windows(self, side: Side) -> list[PackedWindow]:
        return [with_one_kind_of_id(window, self.nat) for window in self._windows[side]]

    def packets(self, side: Side) -> int:
        return sum(window.totals.ip_packets for window in self._windows[side])

    @property
    def are_both_busy(self) -> bool:
        return all(self.packets(side) for side in Side)

    def add_to(self, difference: Difference, sign: int = 1) -> None:
        for side in Side:
            for window in self.windows(side):
                difference.add(side, window, sign)


def difference_of(layout: Layout, windows: Iterable[Sides]) -> Difference:
    difference = Difference(layout)
    for sides in windows:
        sides.add_to(difference)
    return difference


def packet_sample_of(layout: Layout, windows: Iterable[PackedWindow]) -> Counts:
    """Merges the windows' packet samples, without unpacking anything else."""
    summary = Summary(layout)
    for window in windows:
        window.only(lambda name: name == PACKET_SAMPLE).add_to(summary)
    return summary.packet_sample
