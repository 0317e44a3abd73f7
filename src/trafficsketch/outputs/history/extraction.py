"""A stretch of the history as a sketch file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby, pairwise

from trafficsketch.errors import UsageError, UserError
from trafficsketch.outputs.history.reader import Reader, longest_pieces_in
from trafficsketch.outputs.history.tables import ALL_SKETCHES, Kind, Topic
from trafficsketch.times import Period, format_time
from trafficsketch.traffic.format.encoding import Labelled, encode
from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.traffic.history.intervals import Intervals, length_of, shared_by, without
from trafficsketch.traffic.history.pieces import DAY, LENGTHS, MINUTE, Piece
from trafficsketch.traffic.history.records import ViewRecord
from trafficsketch.traffic.windows.span import Span, window_start
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import format_duration


def summaries_of(
    reader: Reader, view: str | None, period: Period, window: int | None
) -> Iterator[bytes]:
    """Gives the file's summaries. Without a `window`, they are as short as the history allows."""
    topic = reader.topic(Kind.VIEW, view)
    pieces = reader.pieces(topic, period, longest_pieces_in(window or MINUTE), needs_sketches=True)
    if not pieces:
        raise reader.nothing_for(topic)
    if other := next((piece for piece in pieces if piece.layout != pieces[0].layout), None):
        raise UserError(
            f"The secret or the shape changes at {format_time(other.start)}, and a sketch file has "
            "only one. Take the times before and after that apart."
        )
    shortest = max(map(_window_for, pieces))
    if window and window % shortest:
        theirs = format_duration(shortest)
        raise UsageError(
            f"That stretch is kept in windows of {theirs}. Give a multiple of {theirs}."
        )

    length = window or shortest
    layout = reader.layout(pieces[0].layout)
    windows = _windows(reader, topic, pieces, length)
    for each, following in pairwise(chain(windows, [None])):
        assert each is not None
        yield encode(Labelled("", "", each, last=following is None), layout)


def _windows(
    reader: Reader, topic: Topic, pieces: Sequence[Piece], length: int
) -> Iterator[PackedWindow]:
    """A daemon's window may reach beyond the file's. That time is covered in the next one."""
    beyond: Intervals = ()
    for start, own in groupby(pieces, key=lambda piece: window_start(piece.start, length)):
        if beyond and beyond[0][0] < start:
            yield _empty_window(beyond, length)
            beyond = ()
        record = reader.sum_of(topic, list(own), ALL_SKETCHES).record()
        coverage = record.coverage + Coverage(beyond)
        beyond = without(coverage.intervals, ((start, start + length),))
        yield _window_of(replace(record, coverage=coverage), start, length)
    if beyond:
        yield _empty_window(beyond, length)


def _empty_window(covered: Intervals, length: int) -> PackedWindow:
    record = ViewRecord(coverage=Coverage(covered))
    return _window_of(record, window_start(covered[0][0], length), length)


def _window_for(piece: Piece) -> int:
    """Gives the shortest window of a file that holds the piece, but for its last few seconds.

    A minute has the daemon's windows that start in it, and those may be much longer than it is.
    """
    for length in LENGTHS:
        window_end = window_start(piece.start, length) + length
        if length >= piece.length and piece.end < window_end + MINUTE:
            return length
    return DAY


def _window_of(record: ViewRecord, start: int, length: int) -> PackedWindow:
    span = Span.uncovered(start, start + length)
    coverage = record.coverage
    if intervals := shared_by(coverage.intervals, ((span.start, span.end),)):
        since = intervals[0][0]
        until = intervals[-1][1]
        covered = max(0, length_of(intervals) - coverage.paused)
        span = replace(span, since=since, until=until, paused=until - since - covered)
    missing = tuple(coverage.missing_times)
    return PackedWindow(
        span, record.totals, record.sections, missing=missing, gaps=record.gaps, is_live=True
    )
