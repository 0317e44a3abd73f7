"""Answers from a history: puts a stretch together from its pieces, and says what that covers."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import Protocol

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.errors import UserError
from trafficsketch.hints import Hint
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
)
from trafficsketch.times import Period, format_time
from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.traffic.history.intervals import (
    Intervals,
    gaps_between,
    length_of,
    shared_by,
    united,
)
from trafficsketch.traffic.history.path_records import PathRecord
from trafficsketch.traffic.history.pieces import DAY, MINUTE, Piece, choose
from trafficsketch.traffic.history.records import RecordSum, ViewRecord
from trafficsketch.traffic.history.short_windows import ShortWindow, ShortWindows
from trafficsketch.traffic.questions.stats import SKETCHES_FOR_STATS
from trafficsketch.traffic.questions.subject import Reading
from trafficsketch.traffic.questions.summary_hints import hints_in
from trafficsketch.traffic.summary.compression import FormatError
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.windows.span import window_start
from trafficsketch.traffic.windows.stretch import Stretch
from trafficsketch.units import SECOND, format_roughly

# Of so few pieces, the sketches are read even if they only tighten the sample's bounds.
_FEW_PIECES = 12
_LEAST_GAP_FOR_A_HINT = SECOND
_MUCH_WIDER = 0.1  # the share of an answer's time that was not asked for
_NAMED = 3  # gaps or points in a hint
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
        self._own_layout_id = (unwritten and tables.layout_id(unwritten.layout)) or _UNSTORED_LAYOUT
        self._unwritten_records: list[Record] = []  # each by the complement of its piece's id
        self.layout = cache(self._read_layout)
        self.roots = cache(self._read_roots)
        self._children = cache(tables.children)

    def names(self, kind: Kind) -> list[str]:
        unwritten = self._unwritten.topics() if self._unwritten else ()
        return sorted(
            {
                *self._tables.oldest_pieces(kind),
                *(each.name for each in unwritten if each.kind is kind),
            }
        )

    def topic(self, kind: Kind, name: str | None) -> Topic:
        """Without a name, it takes the only one."""
        names = self.names(kind)
        if name is None and len(names) == 1:
            [name] = names
        if not names:
            raise UserError(f"The history has no {kind} yet.")
        if name not in names:
            raise UserError(f"Give one of the history's {kind}s: {', '.join(names)}.")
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
        self._unwritten_records.append(window.record)
        return Piece(
            id=~(len(self._unwritten_records) - 1),
            layout=self._own_layout_id,
            length=window.end - window.start,
            start=window.start,
            end=window.end,
            has_sketches=False,
        )

    def totals_of(self, view: Topic, pieces: Sequence[Piece]) -> Totals:
        total = Totals()
        for piece in pieces:
            if piece.id >= 0:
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
        return found[-most:], count - len(stored) + len(found[:-most])

    def incident(self, incident_id: str) -> Incident | None:
        newer = (each for each in self._newer_incidents if each.id == incident_id)
        return next(newer, None) or self._tables.incident(incident_id)

    def bytes_in_use(self) -> int:
        return self._tables.bytes_in_use()

    def record(self, topic: Topic, piece: Piece, sketches: Collection[str] | None) -> Record:
        if piece.id >= 0:
            return self._tables.record(topic.kind, piece, sketches)
        record = self._unwritten_records[~piece.id]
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
        for _, start, record in self._unwritten.minutes_of(topic) if self._unwritten else ():
            ends = [start + MINUTE, *(end for _, end in record.coverage.intervals)]
            roots.append(Piece(~len(self._unwritten_records), layout, MINUTE, start, max(ends)))
            self._unwritten_records.append(record)
        return roots

    def _read_layout(self, layout_id: int) -> Layout:
        if self._unwritten and layout_id == self._own_layout_id:
            return self._unwritten.layout
        return self._tables.layout(layout_id)


def _time_of(piece: Piece) -> tuple[int, int]:
    return piece.start, piece.length


class PastTraffic:
    """A view's traffic in some stretch of the past, for questions to be asked of."""

    def __init__(self, reader: Reader, view: str | None, period: Period) -> None:
        self._reader = reader
        self._topic = reader.topic(Kind.VIEW, view)
        self._minutes = (window_start(period.start, MINUTE), -window_start(-period.end, MINUTE))
        self._period = period
        self._pieces = reader.pieces(self._topic, period)
        if not self._pieces:
            raise reader.nothing_for(self._topic)

    def read(self, sketches: Collection[str] | None) -> Reading:
        pieces = self._pieces
        # Windows have no sketches, and most of `stats` cannot do without.
        if self._is_finer_than_minutes() and sketches != SKETCHES_FOR_STATS:
            pieces = self._reader.in_windows(self._topic, pieces, self._period)
        if not pieces:
            raise self._reader.nothing_for(self._topic)
        if len(pieces) <= _FEW_PIECES:
            sketches = ALL_SKETCHES
        total = self._reader.sum_of(self._topic, pieces, sketches)
        stretch = stretch_of(total.coverage)
        # A day that has lost its hours may have nothing at all for the time that was asked.
        if stretch is None or not shared_by(total.coverage.intervals, (self._minutes,)):
            raise self._reader.nothing_for(self._topic)
        of_traffic = hints_in(total.summary) if total.summary.has_sketches else ()
        hints = (*self._hints_of_width(stretch), *hints_of(total.coverage), *of_traffic)
        return Reading(total.summary, stretch, hints)

    def _is_finer_than_minutes(self) -> bool:
        """Whether whole minutes would add much traffic that was not asked for."""
        first = self._reader.first_time_in(self._topic, self._pieces)
        last = self._reader.last_time_in(self._topic, self._pieces)
        beyond = max(0, self._period.start - first) + max(0, last - self._period.end)
        return beyond >= _MUCH_WIDER * (last - first)

    def _hints_of_width(self, stretch: Stretch) -> Iterator[Hint]:
        start, end = self._minutes
        beyond = max(0, start - stretch.start) + max(0, stretch.end - end)
        if beyond >= max(MINUTE, _MUCH_WIDER * (stretch.end - stretch.start)):
            yield Hint(
                "widened",
                f"The history no longer has that time by itself, so this answer is for "
                f"{format_time(stretch.start)} to {format_time(stretch.end)}, and its rates are "
                "means over that. A larger history.size keeps minutes and hours for longer.",
            )


def stretch_of(coverage: Coverage) -> Stretch | None:
    intervals = coverage.intervals
    if not intervals:
        return None
    return Stretch(
        intervals[0][0],
        intervals[-1][1],
        coverage.covered,
        gaps_between(intervals),
        coverage.missing_times,
    )


def hints_of(coverage: Coverage) -> Iterator[Hint]:
    gaps = gaps_between(coverage.intervals)
    uncovered = length_of(gaps) + coverage.paused
    if uncovered >= _LEAST_GAP_FOR_A_HINT:
        longest = sorted(sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_NAMED])
        named = ", ".join(f"{format_time(start)} to {format_time(end)}" for start, end in longest)
        when = f" ({named})" if named else ""
        yield Hint(
            "gaps",
            f"For {format_roughly(uncovered)} of this stretch, nothing was captured{when}. "
            "The sums lack that time, and the rates leave it out.",
        )
    if times := coverage.missing_times:
        longest_missed = sorted(times, key=lambda point: -times[point])[:_NAMED]
        named = ", ".join(f"{point} for {format_roughly(times[point])}" for point in longest_missed)
        more = f", and {len(times) - _NAMED} more" if len(times) > _NAMED else ""
        yield Hint(
            "missing_points", f"The group lacked {named}{more}. Its figures are too low by that."
        )
