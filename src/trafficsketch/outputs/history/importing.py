"""Puts captures and sketch files into a history."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.errors import UserError
from trafficsketch.outputs.history.directory import Directory
from trafficsketch.outputs.history.notes import SEEN_WINDOWS, SIZE_SETTING
from trafficsketch.outputs.history.reader import Reader
from trafficsketch.outputs.history.shares import DEFAULT_SIZE
from trafficsketch.outputs.history.store import Minute, Store
from trafficsketch.outputs.history.tables import Kind, Topic, end_including
from trafficsketch.times import LATEST, format_time
from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.traffic.history.intervals import (
    Intervals,
    gaps_between,
    length_of,
    shared_by,
    united,
)
from trafficsketch.traffic.history.pieces import HOUR, MINUTE
from trafficsketch.traffic.history.records import ViewRecord
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.span import Span, window_start
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import MICROSECOND

# A capture does not say when it was running. A silence of up to this long is taken for just that.
_LONGEST_SILENCE = HOUR
# Two captures that follow one another may have a timestamp in common.
_HARMLESS_OVERLAP = MICROSECOND


def covered_by(spans: Iterable[Span], files: Intervals) -> Intervals:
    """Gives the time of the windows' packets, and of the silences between them within one file."""
    return with_silences(united((span.since, span.until) for span in spans), files)


def with_silences(busy: Intervals, files: Intervals) -> Intervals:
    silences = [
        (start, end) for start, end in gaps_between(busy) if end - start <= _LONGEST_SILENCE
    ]
    return united([*busy, *shared_by(tuple(silences), files)])


def add_to_history(
    path: Path,
    view: str,
    windows: Iterable[PackedWindow],
    covered: Intervals,
    layout: Layout,
    incidents: Iterable[Incident] = (),
) -> list[str]:
    """The windows come in order of time. Gives the views whose oldest time has given way."""
    topic = Topic(Kind.VIEW, view)
    with (
        closing(Directory(path)) as directory,
        closing(Store.in_directory(directory, DEFAULT_SIZE)) as store,
    ):
        directory.wait_for_other_imports()
        tables = store.tables
        with tables.transaction():
            store.size = int(tables.note(SIZE_SETTING) or DEFAULT_SIZE)
            reader = Reader(tables)
            _refuse_what_is_there(reader, topic, covered)
            if view in tables.notes(SEEN_WINDOWS) and directory.has_daemon():
                _refuse_what_is_coming(reader, topic, covered)
            oldest = reader.oldest_times()
        oldest[view] = min(oldest.get(view, LATEST), covered[0][0])
        _add(store, topic, _minutes_of(windows, covered), layout)
        store.keep_incidents(incidents)
        with tables.transaction():
            left = Reader(tables).oldest_times()
        return [name for name in oldest if left.get(name, LATEST) > oldest[name]]


def _refuse_what_is_there(reader: Reader, topic: Topic, covered: Intervals) -> None:
    twice = reader.covered_within(topic, covered)
    if twice and (length_of(twice) > _HARMLESS_OVERLAP or twice == covered):
        raise UserError(
            f"The history already has {topic.name} between {format_time(twice[0][0])} and "
            f"{format_time(twice[-1][1])}, which would count twice. Nothing has been added. "
            "Give another --view, or leave that time out with --from and --to."
        )


def _refuse_what_is_coming(reader: Reader, topic: Topic, covered: Intervals) -> None:
    roots = reader.roots(topic)
    if roots and covered[-1][1] > (written := reader.last_time_in(topic, roots)):
        raise UserError(
            f"A daemon is running, and may yet write {topic.name} from {format_time(written)} on. "
            "Nothing has been added. Give another --view, or leave that time out with --to."
        )


def _add(
    store: Store, topic: Topic, minutes: Iterable[tuple[int, ViewRecord]], layout: Layout
) -> None:
    next_start = None
    try:
        for start, record in minutes:
            store.add(Minute(topic, start, record), layout)
            next_start = end_including(record, start + MINUTE)
            while store.roll_up_one_before(start):
                pass
        store.make_room()
    except UserError as error:
        if next_start is None:
            raise
        rest = f"To add what is left, give --from '{format_time(next_start)}'."
        raise UserError(f"{error} {rest}") from None


def _minutes_of(
    windows: Iterable[PackedWindow], covered: Intervals
) -> Iterator[tuple[int, ViewRecord]]:
    """Gives a record for each window, and an empty one for each silent minute between two."""
    silent_from = None
    for window in windows:
        span = window.span
        if silent_from is not None:
            for start in _silent_minutes(covered, silent_from, span.start):
                silence = shared_by(((start, start + MINUTE),), covered)
                yield start, ViewRecord(coverage=Coverage(silence))
        own = replace(Coverage.of(window), intervals=shared_by(((span.start, span.end),), covered))
        yield window_start(span.start, MINUTE), ViewRecord.of(window, own)
        silent_from = span.end


def _silent_minutes(covered: Intervals, start: int, end: int) -> list[int]:
    times = shared_by(((start, end),), covered) if start < end else ()
    return sorted(
        {each for first, last in times for each in range(window_start(first, MINUTE), last, MINUTE)}
    )
