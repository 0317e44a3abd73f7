"""Sums windows into minutes, and holds those until they have been written. It does no I/O."""

import json
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from trafficsketch.outputs.history.notes import SEEN_WINDOWS, NoteKey, Notes
from trafficsketch.outputs.history.store import Minute
from trafficsketch.outputs.history.tables import Kind, Topic
from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.traffic.history.path_records import PathRecord
from trafficsketch.traffic.history.pieces import MINUTE
from trafficsketch.traffic.history.records import RecordSum, ViewRecord
from trafficsketch.traffic.history.repeats import SeenWindows
from trafficsketch.traffic.history.short_windows import ShortWindows
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.span import window_start
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import MEBIBYTE

MAX_UNWRITTEN_BYTES = 64 * MEBIBYTE
SHORT_WINDOWS_SIZE = 16 * MEBIBYTE
_MAX_OPEN_MINUTES = 3  # of each view: the present one, and two that latecomers have come for


class ClosedMinute(NamedTuple):
    """A minute that waits to be written, and the notes that must be written together with it."""

    minute: Minute
    notes: Notes

    @property
    def size(self) -> int:
        return self.minute.size + sum(map(len, self.notes.values()))


@dataclass
class _View:
    seen: SeenWindows
    minutes: dict[int, RecordSum] = field(default_factory=dict)


class Recorder:
    """A view has its present minute open, and a few earlier ones for windows that came late.

    They all close together, when the present one ends.
    """

    def __init__(self, layout: Layout) -> None:
        self.dropped = 0  # windows and minutes that will not be in the history
        self.layout = layout
        self.short_windows = ShortWindows(SHORT_WINDOWS_SIZE)
        self._views: dict[str, _View] = {}
        self._seen_before: Mapping[str, bytes] = {}
        self._closed: deque[ClosedMinute] = deque()
        self._closed_bytes = 0

    def remember(self, seen_by_view: Mapping[str, bytes]) -> None:
        """Takes the notes that an earlier run has written."""
        self._seen_before = seen_by_view

    def add_window(self, name: str, window: PackedWindow) -> None:
        view = self._view(name)
        span = window.span
        seen = view.seen.count_among(window.contributions)
        if seen:  # a sum cannot be taken apart, so one that repeats any point is left out
            if seen < len(window.contributions):  # and the other points' traffic with it
                self.dropped += 1
            return
        if not (span.covered or window.totals.packets or window.missing):
            return
        start = window_start(span.start, MINUTE)
        if start not in view.minutes:
            if not window.is_late or len(view.minutes) >= _MAX_OPEN_MINUTES:
                self._close(name)
            view.minutes[start] = RecordSum(self.layout)
        record = ViewRecord.of(window, Coverage.of(window))
        view.minutes[start].add(record)
        self.short_windows.add(name, span.start, span.end, record)
        view.seen.note(window.contributions)
        if not window.is_late and span.end >= start + MINUTE:
            self._close(name)

    def add_path_result(self, name: str, start: int, record: PathRecord) -> None:
        self._hold(Minute(Topic(Kind.PATH, name), window_start(start, MINUTE), record), {})

    def close_all_but(self, views: Collection[str] = ()) -> None:
        for name in [name for name in self._views if name not in views]:
            self._close(name)

    def topics(self) -> set[Topic]:
        with_open_minutes = (name for name, view in self._views.items() if view.minutes)
        return {
            *(minute.topic for minute, _ in self._closed),
            *(Topic(Kind.VIEW, name) for name in with_open_minutes),
        }

    def minutes_of(self, topic: Topic) -> list[Minute]:
        minutes = [minute for minute, _ in self._closed if minute.topic == topic]
        if topic.kind is Kind.VIEW and topic.name in self._views:
            minutes += self._open_minutes(topic.name)
        return minutes

    def next_to_write(self) -> ClosedMinute | None:
        return self._closed[0] if self._closed else None

    @property
    def waiting(self) -> int:
        return len(self._closed)

    def note_written(self) -> None:
        self._forget_oldest()

    def _forget_oldest(self) -> None:
        self._closed_bytes -= self._closed.popleft().size

    def _view(self, name: str) -> _View:
        if name not in self._views:
            stored = self._seen_before.get(name)
            seen = SeenWindows.from_json(json.loads(stored)) if stored else SeenWindows()
            self._views[name] = _View(seen)
        return self._views[name]

    def _open_minutes(self, name: str) -> Iterator[Minute]:
        for start, total in sorted(self._views[name].minutes.items()):
            yield Minute(Topic(Kind.VIEW, name), start, total.record())

    def _close(self, name: str) -> None:
        """Each minute takes along the note of all seen windows. So a crash counts nothing twice."""
        view = self._views[name]
        for minute in self._open_minutes(name):
            self._hold(
                minute, {NoteKey(SEEN_WINDOWS, name): json.dumps(view.seen.as_json()).encode()}
            )
        view.minutes = {}

    def _hold(self, minute: Minute, notes: Notes) -> None:
        closed = ClosedMinute(minute, notes)
        self._closed.append(closed)
        self._closed_bytes += closed.size
        while self._closed_bytes > MAX_UNWRITTEN_BYTES and len(self._closed) > 1:
            self._forget_oldest()
            self.dropped += 1
