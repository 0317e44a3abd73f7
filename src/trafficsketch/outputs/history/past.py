"""What can be asked of a history, by the daemon's routes and by the commands alike."""

from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from trafficsketch.outputs.history.directory import Directory
from trafficsketch.outputs.history.extraction import summaries_of
from trafficsketch.outputs.history.notes import FEED_STATE, OWED_ACTIONS, NoteKey
from trafficsketch.outputs.history.past_traffic import PastTraffic
from trafficsketch.outputs.history.reader import Reader
from trafficsketch.outputs.history.steps import path_series, view_series
from trafficsketch.outputs.history.tables import Kind, tables_in
from trafficsketch.outputs.history.writer import Writer
from trafficsketch.times import Period
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.question import Question
from trafficsketch.traffic.questions.subject import Traffic

MAX_INCIDENTS = 10_000  # in one answer


class Past:
    """Each answer is from one state of the history, whatever is written meanwhile."""

    def __init__(self, reading: Callable[[], AbstractContextManager[Reader]]) -> None:
        self._reading = reading

    @classmethod
    def in_directory(cls, directory: Path) -> "Past":
        return cls(lambda: reader_of(directory))

    @contextmanager
    def traffic(self, view: str | None, period: Period) -> Iterator[Traffic]:
        with self._reading() as reader:
            yield PastTraffic(reader, view, period)

    def series(
        self, view: str | None, period: Period, step: int | None, question: Question, names: Names
    ) -> dict[str, object]:
        with self._reading() as reader:
            return view_series(reader, view, period, step, question, names)

    def path_series(self, path: str, period: Period, step: int | None) -> dict[str, object]:
        with self._reading() as reader:
            return path_series(reader, path, period, step)

    def summaries(
        self, view: str | None, period: Period, window: int | None
    ) -> Generator[bytes, None, None]:
        with self._reading() as reader:
            yield from summaries_of(reader, view, period, window)

    def incidents(
        self, view: str | None, period: Period, incident_id: str | None = None
    ) -> dict[str, object]:
        with self._reading() as reader:
            if incident_id is not None:
                incident = reader.incident(incident_id)
                return {"incidents": [incident.as_json()] if incident else [], "omitted": 0}
            found, omitted = reader.incidents(view, period, MAX_INCIDENTS)
            if view is not None and not found and reader.names(Kind.VIEW):
                reader.topic(Kind.VIEW, view)  # a mistyped name must not look like peace
        return {"incidents": [each.as_json() for each in found], "omitted": omitted}


@contextmanager
def reader_of(directory: Path) -> Iterator[Reader]:
    """A history may be read while a daemon writes it, but lacks that daemon's open minute."""
    with tables_in(directory) as tables:
        left_open = tables.open_incidents()
        if left_open and _has_daemon(directory):
            left_open = []
        yield Reader(tables, incidents=[replace(each, is_open=False) for each in left_open])


def _has_daemon(path: Path) -> bool:
    with closing(Directory(path)) as directory:
        return directory.has_daemon()


class HistoryPast(Past):
    """A running daemon's history, which also keeps what the next run must know."""

    def __init__(self, writer: Writer) -> None:
        super().__init__(writer.reading)
        self._writer = writer

    def saved_feed(self, point: str) -> bytes | None:
        return self._writer.saved_feeds.get(point)

    def save_feed(self, point: str, state: bytes) -> None:
        self._writer.save(NoteKey(FEED_STATE, point), state)

    def saved_actions(self) -> bytes | None:
        return self._writer.saved_actions

    def save_actions(self, state: bytes) -> None:
        self._writer.save(OWED_ACTIONS, state)

    @property
    def is_saving_actions(self) -> bool:
        return self._writer.is_saving(OWED_ACTIONS)
