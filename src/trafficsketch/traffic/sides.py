"""What the two sides of a path saw in one window."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from trafficsketch.sketches._arguments import Counts
from trafficsketch.traffic.layout import DISTINCT_RUNS, PACKET_SAMPLE, SAMPLE_SIZE, Layout
from trafficsketch.traffic.loss import Difference, Side
from trafficsketch.traffic.packet_sample import merge_samples
from trafficsketch.traffic.packing import unpack_lazily
from trafficsketch.traffic.window import Window

_NOT_NEEDED = {"source_port", "destination_port", "service", "flow", "sizes"}
_NOT_NEEDED |= {f"distinct_{name}" for name in DISTINCT_RUNS}


@dataclass(eq=False)
class Sides:
    """A side has more than one summary if some came late."""

    windows: dict[Side, list[Window]] = field(default_factory=lambda: {side: [] for side in Side})

    def add(self, side: Side, window: Window) -> None:
        self.windows[side].append(window.only(lambda name: name not in _NOT_NEEDED))

    def add_to(self, difference: Difference, sign: int = 1) -> None:
        for side, windows in self.windows.items():
            for window in windows:
                difference.add(side, window, sign)


def difference_of(layout: Layout, some: Iterable[Sides]) -> Difference:
    difference = Difference(layout)
    for sides in some:
        sides.add_to(difference)
    return difference


def sample_of(layout: Layout, windows: Iterable[Window]) -> Counts:
    sample = np.zeros((SAMPLE_SIZE + 1, 2), np.int64)
    for window in windows:
        sections = window.only(lambda name: name == PACKET_SAMPLE).sections
        for _, occupied, values in unpack_lazily(layout, sections):
            theirs = np.zeros_like(sample)
            theirs[occupied] = values
            sample = merge_samples(sample, theirs)
    return sample
