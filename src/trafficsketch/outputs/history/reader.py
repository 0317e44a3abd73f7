"""Finds the pieces of a history that make up a stretch of time, and adds them up.

A running daemon also has minutes that it has not written yet, and its latest short windows. The
reader makes a piece for each of those, so that the code above it need not tell them from stored
ones. Such a piece has a negative id, by which the reader finds its record.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cache
from itertools import groupby
from typing import Protocol

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.errors import UserError
from trafficsketch.outputs.history.database import damaged
from trafficsketch.outputs.history.halves import in_halves
from trafficsketch.outputs.history.store import Minute
from trafficsketch.outputs.history.tables import (
    ALL_SKETCHES,
    NO_LAYOUT,
    Kind,
    Record,
    Tables,
    Topic,
    end_including,
)
from trafficsketch.times import Period, format_time
from trafficsketch.traffic.history.intervals import Intervals, shared_by, united
from trafficsketch.traffic.history.path_records import PathRecord
from trafficsketch.traffic.history.pieces import DAY, LENGTHS, MINUTE, Piece, choose
from trafficsketch.traffic.history.records import RecordSum, ViewRecord
from trafficsketch.traffic.history.short_windows import ShortWindow, ShortWindows
from trafficsketch.traffic.summary.compression import FormatError
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.windows.span import window_start

_UNSTORED_LAYOUT = -1


class Unwritten(Protocol):
    """A daemon's minutes that are not in its store yet."""

    layout: Layout
    short_windows: ShortWindows

    def topics(self) -> set[Topic]: ...

    def minutes_of(self, topic: Topic) -> list[Minute]: ...


class Reader:
    """Reads one state of a history, within a transaction."""

    def __init__(
        self, tables: Tables, unwritten: Unwritten | None = None, incidents: Sequence[Incident] = ()
    ) -> None:
        """`incidents` are newer than what the tables have of them."""
        self._newer_incidents = incidents
        self._tables = tables
        self._unwritten = unwritten
        stored_layout_id = tables.layout_id(unwritten.layout) if unwritten else None
        self._own_layout_id = stored_layout_id or _UNSTORED_LAYOUT
        self._unwritten_records: dict[int, Record] = {}  # by their piece's id
        self.layout = cache(self._read_layout)
        self.roots = cache(self._read_roots)
        self._children = cache(tables.children)

    def names(self, kind: Kind) -> list[str]:
        names = set(self._tables.oldest_pieces(kind))
        if self._unwritten:
            names.update(each.name for each in self._unwritten.topics() if each.kind is kind)
        return sorted(names)

    def topic(self, kind: Kind, name: str | None) -> Topic:
        """Without a name, it takes the only one."""
        names = self.names(kind)
        if name is None and len(names) == 1:
            [name] = names
        if not names:
            raise UserError(f"The history has no {kind} yet.")
        if name not in names:
            how = " On the command line, that is --view." if name is None and kind == "view" else ""
            raise UserError(f"Give one of the history's {kind}s: {', '.join(names)}.{how}")
        return Topic(kind, name)

    def oldest_times(self) -> dict[str, int]:
        """Gives the first moment that the store has of each view."""
        times = {}
        for view, piece in self._tables.oldest_pieces(Kind.VIEW).items():
            intervals = self._tables.coverage(piece).intervals
            times[view] = intervals[0][0] if intervals else piece.start
        return times

    def pieces(
        self, topic: Topic, period: Period, longest: int = DAY, needs_sketches: bool = False
    ) -> list[Piece]:
        def children_of(parent: Piece) -> list[Piece]:
            return self._children(topic, parent)

        chosen = choose(self.roots(topic), children_of, *period, longest, needs_sketches)
        return sorted(chosen, key=lambda piece: piece.start)

    def in_windows(self, topic: Topic, pieces: Sequence[Piece], period: Period) -> list[Piece]:
        """Replaces each minute whose windows are all still there by those in the period."""
        if not self._unwritten or topic.kind is not Kind.VIEW:
            return list(pieces)
        windows_by_minute = defaultdict(list)
        for window in self._unwritten.short_windows.of(topic.name):
            windows_by_minute[window_start(window.start, MINUTE)].append(window)

        result: list[Piece] = []
        # A minute may be several pieces: a stored one, and what has come for it since.
        for (start, length), group in groupby(sorted(pieces, key=_time_of), key=_time_of):
            own = list(group)
            windows = windows_by_minute[start] if length == MINUTE else []
            if windows and self._add_up_to(windows, topic, own):
                wanted = (w for w in windows if w.start < period.end and w.end > period.start)
                result += map(self._piece_of, wanted)
            else:
                result += own
        return sorted(result, key=_time_of)

    def _add_up_to(self, windows: list[ShortWindow], topic: Topic, minute: list[Piece]) -> bool:
        records = [window.record for window in windows]
        totals = sum((record.totals for record in records), Totals())
        times = united(each for record in records for each in record.coverage.intervals)
        times_of_minute = united(each for piece in minute for each in self._times_of(topic, piece))
        return totals == self.totals_of(topic, minute) and times == times_of_minute

    def _piece_of(self, window: ShortWindow) -> Piece:
        return Piece(
            id=self._new_id_for(window.record),
            layout=self._own_layout_id,
            length=window.end - window.start,
            start=window.start,
            end=window.end,
            has_sketches=False,
        )

    def _new_id_for(self, unwritten: Record) -> int:
        piece_id = -1 - len(self._unwritten_records)
        self._unwritten_records[piece_id] = unwritten
        return piece_id

    def totals_of(self, view: Topic, pieces: Sequence[Piece]) -> Totals:
        total = Totals()
        for piece in pieces:
            if _is_stored(piece):
                total += self._tables.totals(piece)
            else:
                total += self.view_record(view, piece, sketches=None).totals
        return total

    def path_sum(self, path: Topic, pieces: Sequence[Piece]) -> PathRecord:
        records = (self.record(path, piece, sketches=None) for piece in pieces)
        return sum((record for record in records if isinstance(record, PathRecord)), PathRecord())

    def incidents(self, view: str | None, period: Period, most: int) -> tuple[list[Incident], int]:
        """Gives the latest so many, oldest first, and how many older ones there are."""
        stored, count = self._tables.incidents(view, period, most)
        by_id = {each.id: each for each in (*stored, *self._newer_incidents)}
        found = [
            each for each in by_id.values() if each.is_within(*period) and view in (None, each.view)
        ]
        found.sort(key=lambda each: (each.start, each.view, each.rule))
        latest = found[-most:]
        unread = count - len(stored)
        return latest, unread + len(found) - len(latest)

    def incident(self, incident_id: str) -> Incident | None:
        newer = (each for each in self._newer_incidents if each.id == incident_id)
        return next(newer, None) or self._tables.incident(incident_id)

    def bytes_in_use(self) -> int:
        return self._tables.bytes_in_use()

    def record(self, topic: Topic, piece: Piece, sketches: Collection[str] | None) -> Record:
        if _is_stored(piece):
            return self._tables.record(topic.kind, piece, sketches)
        record = self._unwritten_records[piece.id]
        if isinstance(record, ViewRecord) and sketches != ALL_SKETCHES:
            return record.only(sketches)
        return record

    def view_record(
        self, topic: Topic, piece: Piece, sketches: Collection[str] | None
    ) -> ViewRecord:
        record = self.record(topic, piece, sketches)
        assert isinstance(record, ViewRecord)
        return record

    def covered_within(self, topic: Topic, intervals: Intervals) -> Intervals:
        """Gives those of the times that the history already covers."""
        if not intervals:
            return ()
        pieces = self.pieces(topic, Period(intervals[0][0], intervals[-1][1]))
        stored = united(each for piece in pieces for each in self._tables.coverage(piece).intervals)
        return shared_by(stored, intervals)

    def sum_of(
        self, topic: Topic, pieces: Sequence[Piece], sketches: Collection[str] | None
    ) -> RecordSum:
        """Only flow samples add up across a change of the secret or the shape."""
        layouts = {piece.layout for piece in pieces}
        layout = self.layout(pieces[-1].layout)
        if len(layouts) > 1 or not all(piece.has_sketches for piece in pieces):
            sketches = None

        def add_up(some: Sequence[Piece]) -> RecordSum:
            own = RecordSum(layout)
            for piece in some:
                own.add(self.view_record(topic, piece, sketches))
            return own

        try:
            total, *others = in_halves(add_up, pieces)
        except FormatError as error:
            raise damaged(self._tables.path, f"a summary {error}") from None
        for other in others:
            total.add_sum(other)
        if not total.summary.totals.fits:
            raise UserError(
                "That stretch has more traffic than a sketch can hold. Take a shorter one."
            )
        return total

    def nothing_for(self, topic: Topic) -> UserError:
        roots = self.roots(topic)
        first = format_time(self.first_time_in(topic, roots))
        last = format_time(self.last_time_in(topic, roots))
        return UserError(
            f"The history has nothing of {topic.name} for that time, which does not mean that "
            f"there was no traffic. What it has lies between {first} and {last}."
        )

    def first_time_in(self, topic: Topic, pieces: Sequence[Piece]) -> int:
        earliest_end = min(piece.end for piece in pieces)
        earliest = (piece for piece in pieces if piece.start < earliest_end)
        return min(self._times_of(topic, piece)[0][0] for piece in earliest)

    def last_time_in(self, topic: Topic, pieces: Sequence[Piece]) -> int:
        latest_start = max(piece.start for piece in pieces)
        latest = (piece for piece in pieces if piece.end > latest_start)
        return max(self._times_of(topic, piece)[-1][1] for piece in latest)

    def _times_of(self, topic: Topic, piece: Piece) -> Intervals:
        return self.record(topic, piece, None).coverage.intervals or ((piece.start, piece.end),)

    def _read_roots(self, topic: Topic) -> list[Piece]:
        """What has not been written yet is in no stored piece, so each such minute is a root."""
        roots = self._tables.roots(topic)
        layout = self._own_layout_id if topic.kind is Kind.VIEW else NO_LAYOUT
        minutes = self._unwritten.minutes_of(topic) if self._unwritten else []
        for _, start, record in minutes:
            end = end_including(record, start + MINUTE)
            roots.append(Piece(self._new_id_for(record), layout, MINUTE, start, end))
        return roots

    def _read_layout(self, layout_id: int) -> Layout:
        if self._unwritten and layout_id == self._own_layout_id:
            return self._unwritten.layout
        return self._tables.layout(layout_id)


def _time_of(piece: Piece) -> tuple[int, int]:
    return piece.start, piece.length


def _is_stored(piece: Piece) -> bool:
    return piece.id >= 0


def longest_pieces_in(length: int) -> int:
    """Gives the longest pieces that a step or a window of this length is made of."""
    return max((each for each in LENGTHS if length % each == 0), default=MINUTE)
