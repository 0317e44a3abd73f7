"""The latest windows by themselves, for a chart or a question that is finer than a minute.

They repeat what the minutes have, with only their totals and their flow sample. A reader takes them
in place of a minute only if their totals add up to that minute's, so any of them may give way.
"""

from collections import deque
from typing import NamedTuple

from trafficsketch.traffic.history.pieces import MINUTE
from trafficsketch.traffic.history.records import ViewRecord

_BYTES_A_WINDOW = 2000  # beside its sections


class ShortWindow(NamedTuple):
    """Some traffic of a view. Several may have the same time, and then they add up."""

    view: str
    start: int
    end: int
    record: ViewRecord

    @property
    def size(self) -> int:
        return _BYTES_A_WINDOW + sum(map(len, self.record.sections.values()))


class ShortWindows:
    """These are the latest windows of all views, in bounded memory. The oldest give way."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._bytes = 0
        self._windows: deque[ShortWindow] = deque()

    def add(self, view: str, start: int, end: int, record: ViewRecord) -> None:
        """A window that does not divide a minute is not kept."""
        length = end - start
        if length >= MINUTE or MINUTE % length:
            return
        window = ShortWindow(view, start, end, record.only(None))
        self._windows.append(window)
        self._bytes += window.size
        while self._bytes > self._most_bytes:
            self._bytes -= self._windows.popleft().size

    def of(self, view: str) -> list[ShortWindow]:
        return [window for window in self._windows if window.view == view]
