"""The sum of a view's last closed windows."""

from collections import deque

from trafficsketch.traffic.layout import Layout
from trafficsketch.traffic.packing import add_packed
from trafficsketch.traffic.summary import Summary
from trafficsketch.traffic.window import Window


class Horizon:
    """Keeps one running sum. A window waits compressed, and is subtracted when its time is up."""

    def __init__(self, layout: Layout, length: int) -> None:
        self.summary = Summary(layout)
        self._length = length
        self._windows: deque[Window] = deque()

    @property
    def end(self) -> int | None:
        return self._windows[-1].span.end if self._windows else None

    @property
    def covered(self) -> int:
        return sum(window.span.covered for window in self._windows)

    def add(self, window: Window) -> None:
        # Windows from the future are left from before the clock stepped back.
        while self._windows and self._windows[-1].span.end >= window.span.end:
            self._remove(self._windows.pop())
        while self._windows and self._windows[0].span.start < window.span.end - self._length:
            self._remove(self._windows.popleft())
        self._windows.append(window)
        add_packed(self.summary, window.sections)
        self.summary.totals += window.totals

    def _remove(self, window: Window) -> None:
        add_packed(self.summary, window.sections, sign=-1)
        self.summary.totals -= window.totals
