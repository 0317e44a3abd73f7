"""A history of one view in memory, into which the windows of files go in any order."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.cli.parallel import MAX_THREADS
from trafficsketch.outputs.history.reader import Reader
from trafficsketch.outputs.history.store import Minute, Store
from trafficsketch.outputs.history.tables import Kind, Topic
from trafficsketch.traffic.history.pieces import MINUTE
from trafficsketch.traffic.history.records import RecordSum, ViewRecord
from trafficsketch.traffic.history.short_windows import ShortWindows
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.span import window_start
from trafficsketch.units import MEBIBYTE

STORE_SIZE = 256 * MEBIBYTE
SHORT_WINDOWS_SIZE = 64 * MEBIBYTE


class MemoryHistory:
    """One thread adds to it, while others read."""

    def __init__(self, view: str, layout: Layout) -> None:
        self.layout = layout
        self.short_windows = ShortWindows(SHORT_WINDOWS_SIZE)
        self.incidents: Sequence[Incident] = ()
        self._topic = Topic(Kind.VIEW, view)
        self._store = Store.in_memory(STORE_SIZE)
        self._open: dict[int, RecordSum] = {}  # by their start, the least recently used first
        self._lock = threading.Lock()

    def add(self, start: int, end: int, record: ViewRecord) -> None:
        """The record is of a window with these times."""
        minute = window_start(start, MINUTE)
        with self._lock:
            if end - start >= MINUTE:
                self._write(minute, record)
                return
            self.short_windows.add(self._topic.name, start, end, record)
            total = self._open.pop(minute, None) or RecordSum(self.layout)
            total.add(record)
            self._open[minute] = total
            # Each thread that reads a capture is in a minute of its own.
            if len(self._open) > MAX_THREADS:
                self._close(next(iter(self._open)))

    def close_all(self) -> None:
        with self._lock:
            for minute in sorted(self._open):
                self._close(minute)

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        with self._lock, self._store.tables.transaction():
            yield Reader(self._store.tables, self, self.incidents)

    def topics(self) -> set[Topic]:
        return {self._topic} if self._open else set()

    def minutes_of(self, topic: Topic) -> list[Minute]:
        return [Minute(topic, start, total.record()) for start, total in self._open.items()]

    def _close(self, minute: int) -> None:
        self._write(minute, self._open.pop(minute).record())

    def _write(self, minute: int, record: ViewRecord) -> None:
        self._store.add(Minute(self._topic, minute, record), self.layout)
        while self._store.roll_up_one_before(minute):
            pass
