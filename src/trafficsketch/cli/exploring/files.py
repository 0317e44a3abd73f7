"""Captures and sketch files as a recording.

They are read three times. The survey is quick, and finds the time that they cover. That decides the
length of the second reading's windows, so that both half a minute and a week give a chart, in
bounded memory. The rules need windows of their own length, and many more of them for a long
capture. So the search for incidents comes last, and the chart does not wait for it.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import NamedTuple

from trafficsketch.cli.exploring.memory_history import MemoryHistory
from trafficsketch.cli.incidents_in_files import Search
from trafficsketch.cli.inputs import LEAST_TIME_OF_EXPORTS, Inputs
from trafficsketch.errors import UserError
from trafficsketch.hints import Hint, one_of_each
from trafficsketch.outputs.history.importing import with_silences
from trafficsketch.outputs.history.reader import Reader
from trafficsketch.times import format_time
from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.traffic.history.intervals import (
    Interval,
    Intervals,
    length_of,
    shared_by,
    united,
    without,
)
from trafficsketch.traffic.history.pieces import MINUTE
from trafficsketch.traffic.history.records import ViewRecord
from trafficsketch.traffic.windows.span import window_start
from trafficsketch.units import MILLISECOND, SECOND

MAX_SHORT_WINDOWS = 250

_ROUND_WINDOWS = (
    *(n * MILLISECOND for n in (100, 200, 500)),
    *(n * SECOND for n in (1, 2, 5, 10, 15, 30)),
)
_FILE_MODULES = ("inputs.files", "cli.inputs")
_STILL_READING = Hint(
    "still_reading", "The files are still being read, so the figures lack the rest of them."
)
_STILL_SEARCHING = Hint(
    "still_reading", "The figures are whole, but the files are still being searched for incidents."
)
_TOO_SHORT = Hint(
    "too_short",
    "These files cover too little time to tell a rate, so the rates may be far too high. "
    "Read only the sums, or capture for longer: flow exports for some minutes.",
)


class _Stage(NamedTuple):
    """The progress at the start and at the end of one reading."""

    start: float
    end: float


_SURVEYING = _Stage(0, 0.05)
_COUNTING = _Stage(0.05, 0.5)
_SEARCHING = _Stage(0.5, 1)


def window_for(duration: int, stored_lengths: list[int]) -> int:
    """The windows of sketch files cannot be cut, so it is a multiple of theirs."""
    unit = math.lcm(*stored_lengths)
    for length in _ROUND_WINDOWS:
        if length % unit == 0 and duration <= MAX_SHORT_WINDOWS * length:
            return length
    return math.lcm(MINUTE, unit)


class FileRecording:
    """The inputs are summed into one view. Questions are answered from what has been read."""

    is_history = False

    def __init__(self, inputs: Inputs, view: str, search: Search) -> None:
        self.hints: tuple[Hint, ...] = (_STILL_READING,)
        self.shape = inputs.layout.shape
        self._inputs = inputs
        self._view = view
        self._history = MemoryHistory(view, inputs.layout)
        self._search = search
        self._stage: _Stage | None = _SURVEYING
        self._has_flow_records = False
        with _without_warnings_of(*_FILE_MODULES):
            inputs.try_first_frames()

    @property
    def progress(self) -> float | None:
        stage = self._stage
        if stage is None:
            return None
        return stage.start + (stage.end - stage.start) * self._inputs.files.share_read

    def reading(self) -> AbstractContextManager[Reader]:
        return self._history.reading()

    def read(self) -> None:
        of_each_file = self._inputs.survey()

        self._begin(_COUNTING)
        hints = self._count(of_each_file)
        self.hints = (_STILL_SEARCHING, *hints)

        self._begin(_SEARCHING)
        with _without_warnings_of("inputs", "cli.inputs"):
            found = self._search.through(self._inputs, self._view)
        self._history.incidents = found.incidents
        self.hints = one_of_each([*hints, *found.hints])
        self._stage = None

    def _begin(self, stage: _Stage) -> None:
        self._inputs.files.reset_progress()
        self._stage = stage

    def _count(self, of_each_file: list[Interval]) -> tuple[Hint, ...]:
        inputs = self._inputs
        times = united(of_each_file)
        length = window_for(length_of(of_each_file), inputs.files.window_lengths)

        busy = self._add_windows(length, times)
        if not busy:
            raise UserError(f"{inputs.name} has no packets to explore.")
        for start, end in without(with_silences(busy, times), busy):
            self._add_silence(start, end, length)
        self._history.close_all()
        return (
            *inputs.hints(),
            *self._hints_of_length(length_of(times)),
            *self._hints_of_room(first=busy[0][0]),
        )

    def _add_windows(self, length: int, times: Intervals) -> Intervals:
        """Gives the time of the windows that had packets, as far as the files cover it."""
        busy: list[Interval] = []
        with _without_warnings_of(*_FILE_MODULES):
            for window in self._inputs.windows(length, for_loss=False):
                span = window.span
                self._has_flow_records |= bool(window.totals.exported)
                own = shared_by(((span.start, span.end),), times)
                if own or window.totals.packets:
                    coverage = replace(Coverage.of(window), intervals=own)
                    self._history.add(span.start, span.end, ViewRecord.of(window, coverage))
                    busy += own
        return united(busy)

    def _add_silence(self, start: int, end: int, length: int) -> None:
        """Time in which a capture saw no packet is no gap, but has no window either."""
        for own_start in range(window_start(start, length), end, length):
            own_end = own_start + length
            covered = shared_by(((own_start, own_end),), ((start, end),))
            self._history.add(own_start, own_end, ViewRecord(coverage=Coverage(covered)))

    def _hints_of_length(self, duration: int) -> Iterator[Hint]:
        if duration < (LEAST_TIME_OF_EXPORTS if self._has_flow_records else MILLISECOND):
            yield _TOO_SHORT

    def _hints_of_room(self, first: int) -> Iterator[Hint]:
        with self.reading() as reader:
            oldest = reader.oldest_times()[self._view]
        if oldest > first:
            yield Hint(
                "oldest_left_out",
                f"There is no room for all of these files, so the time before "
                f"{format_time(oldest)} is left out. Explore fewer at once, or add them to a "
                "history with `sketch --history`.",
            )


@contextmanager
def _without_warnings_of(*modules: str) -> Iterator[None]:
    """Only one reading is to warn of whatever is wrong with the files."""
    loggers = [logging.getLogger(f"trafficsketch.{name}") for name in modules]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger in loggers:
            logger.setLevel(logging.NOTSET)
