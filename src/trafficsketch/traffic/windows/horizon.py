"""The sum of a view's last closed windows."""

import math
from collections import defaultdict
from dataclasses import replace

from trafficsketch.traffic.summary.adding import add_cells
from trafficsketch.traffic.summary.layout import (
    DISTINCT_SECTIONS,
    FLOW_SAMPLE,
    PACKET_SECTIONS,
    Layout,
)
from trafficsketch.traffic.summary.packing import unpack_lazily
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.windows.span import Span
from trafficsketch.traffic.windows.window import OpenWindow, PackedWindow

_SAMPLES = DISTINCT_SECTIONS | {FLOW_SAMPLE}
_MANY_WINDOWS = 16


class Horizon:
    """Keeps one running sum. A window waits compressed, and is subtracted when its time is up."""

    def __init__(self, layout: Layout, length: int) -> None:
        self.summary = Summary(layout)
        self.end: int | None = None
        self._length = length
        self._windows: dict[int, PackedWindow] = {}
        self._merged_blocks: dict[int, PackedWindow] = {}  # just their samples

    @property
    def covered(self) -> int:
        return sum(window.span.covered for window in self._windows.values())

    @property
    def extent(self) -> tuple[int, int]:
        """The first and the last moment at which packets could be seen, if there is any."""
        spans = [window.span for window in self._windows.values() if window.span.covered]
        return min(span.since for span in spans), max(span.until for span in spans)

    def add(self, window: PackedWindow) -> None:
        """In any order. What is added to a window that is already here merges with it."""
        span = window.span
        self.end = max(span.end, self.end or 0)
        self._keep_between(self.end - self._length, self.end)
        if span.start < self.end - self._length:
            return
        # The packet sketches serve only paths, which keep their own.
        window = window.only(lambda name: name not in PACKET_SECTIONS)
        window.linear().add_to(self.summary)
        self._merged_blocks.pop(self._block_of(span), None)
        if earlier := self._windows.get(span.start):
            both = earlier.opened(self.summary.layout)
            both.add(window, live=True)
            window = both.packed()
        self._windows[span.start] = replace(window, contributions=(), missing=())

    def resize(self, length: int) -> None:
        self._length = length
        self._merged_blocks = {}
        if self.end is not None:
            self._keep_between(self.end - length, self.end)

    def renew_samples(self) -> None:
        """Samples do not subtract, so they are merged afresh for each report.

        A horizon of many windows is taken in blocks. Only the first and the last block change from
        one report to the next, so the others are merged just once.
        """
        layout = self.summary.layout
        for _, cells in layout.distinct.values():
            self.summary.cells[cells] = 0
        self.summary.flow_samples.clear()
        earlier = self._merged_blocks
        self._merged_blocks = {}
        blocks = self._blocks()
        for number, windows in blocks.items():
            if min(blocks) < number < max(blocks):
                windows = [earlier.get(number) or self._merged_samples(windows)]
                self._merged_blocks[number] = windows[0]
            for window in windows:
                add_cells(self.summary, unpack_lazily(layout, _samples_of(window).sections))

    def _block_of(self, span: Span) -> int:
        """Numbers the block that a window is in.

        A report merges every block, and every window of the first and the last. That is least work
        when a block has the square root of the horizon's windows.
        """
        windows = self._length // span.length
        if windows < _MANY_WINDOWS:
            return 0
        return span.start // (span.length * math.isqrt(windows))

    def _blocks(self) -> dict[int, list[PackedWindow]]:
        blocks = defaultdict(list)
        for window in self._windows.values():
            blocks[self._block_of(window.span)].append(window)
        return blocks

    def _merged_samples(self, windows: list[PackedWindow]) -> PackedWindow:
        total = OpenWindow(windows[0].span, Summary(self.summary.layout))
        for window in windows:
            _samples_of(window).add_to(total.summary)
        return total.packed()

    def rewind(self, time: int) -> None:
        """Forget what ends after `time`. There is such a thing only if the clock stepped back."""
        if self.end is not None and self.end > time:
            self._keep_between(0, time)
            self.end = max((window.span.end for window in self._windows.values()), default=None)

    def _keep_between(self, start: int, end: int) -> None:
        for window in list(self._windows.values()):
            if window.span.start < start or window.span.end > end:
                del self._windows[window.span.start]
                self._merged_blocks.pop(self._block_of(window.span), None)
                window.linear().add_to(self.summary, sign=-1)


def _samples_of(window: PackedWindow) -> PackedWindow:
    return window.only(_SAMPLES.__contains__)
