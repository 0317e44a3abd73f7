"""A stretch of the history, step by step: the JSON of /api/series."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from trafficsketch.errors import UsageError
from trafficsketch.hints import hints_as_json
from trafficsketch.outputs.history.halves import in_halves
from trafficsketch.outputs.history.past_traffic import hints_of, stretch_of
from trafficsketch.outputs.history.reader import Reader, longest_pieces_in
from trafficsketch.outputs.history.tables import Kind, Topic
from trafficsketch.times import LATEST, Period
from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.traffic.history.path_records import PathRecord
from trafficsketch.traffic.history.pieces import DAY, HOUR, LENGTHS, MINUTE, Piece
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.question import Question
from trafficsketch.traffic.questions.series import Series
from trafficsketch.traffic.windows.span import window_start
from trafficsketch.traffic.windows.stretch import stretch_as_json
from trafficsketch.units import SECOND, divide_up, format_duration, round_up

MAX_STEPS = 1500
_USUAL_STEPS = 300
_MAX_PIECES = 2000  # in all steps together. Beyond that, a step is made of longer ones
_ROUND_STEPS = (*(n * MINUTE for n in (1, 2, 5)), *(n * HOUR for n in (1, 2, 3, 6)), DAY)


class Step(NamedTuple):
    """A step is longer than the others where only longer pieces are left."""

    start: int
    end: int
    pieces: list[Piece]

    def as_json(self, coverage: Coverage) -> dict[str, object]:
        """Its times are those of the step. `seconds` says how much of that is covered."""
        return {
            **stretch_as_json(stretch_of(coverage)),
            "from": self.start / SECOND,
            "to": self.end / SECOND,
        }


def view_series(
    reader: Reader,
    view: str | None,
    period: Period,
    step: int | None,
    question: Question,
    names: Names,
) -> dict[str, object]:
    question.check(names)
    topic = reader.topic(Kind.VIEW, view)
    step, steps = _steps_of(reader, topic, period, step)
    if step < MINUTE:
        pieces = [piece for each in steps for piece in each.pieces]
    else:
        pieces = reader.pieces(topic, Period(steps[0].start, steps[-1].end))
    if not pieces:
        raise reader.nothing_for(topic)
    whole = reader.sum_of(topic, pieces, sketches=None)
    series = Series(whole.summary, question, names)

    def as_json(each: Step) -> dict[str, object]:
        records = [reader.view_record(topic, piece, sketches=None) for piece in each.pieces]
        coverage = sum((record.coverage for record in records), Coverage())
        figures: dict[str, object] = {"heavy": None, "rest": None}  # a gap is not zero traffic
        if coverage.intervals:
            rows, rest = series.step(records)
            figures = {"heavy": [row.as_json() for row in rows], "rest": rest.as_json()}
        return {**each.as_json(coverage), **figures}

    halves = in_halves(lambda some: list(map(as_json, some)), steps)
    return {
        **series.answer.as_json(),
        "heavy": [names.named(row).as_json() for row in series.answer.rows],
        **stretch_as_json(stretch_of(whole.coverage)),
        "step": step / SECOND,
        "steps": [each for half in halves for each in half],
        "hints": hints_as_json([*hints_of(whole.coverage), *series.answer.hints]),
    }


def path_series(reader: Reader, path: str, period: Period, step: int | None) -> dict[str, object]:
    topic = reader.topic(Kind.PATH, path)
    step, steps = _steps_of(reader, topic, period, step)
    whole = PathRecord()
    listed = []
    for each in steps:
        total = reader.path_sum(topic, each.pieces)
        listed.append({**each.as_json(total.coverage), **total.as_json()})
        whole += total
    return {
        **stretch_as_json(stretch_of(whole.coverage)),
        **whole.as_json(),
        "step": step / SECOND,
        "steps": listed,
        "hints": [],
    }


def _steps_of(
    reader: Reader, topic: Topic, period: Period, wanted: int | None
) -> tuple[int, list[Step]]:
    """Gives the length of a step, and the steps. An open end is where the history ends."""
    pieces = reader.pieces(topic, period)
    if not pieces:
        raise reader.nothing_for(topic)
    start = period.start or reader.first_time_in(topic, pieces)
    end = period.end if period.end != LATEST else reader.last_time_in(topic, pieces)
    step = _short_step(reader, topic, Period(start, end), wanted)
    if step is None:
        step = _whole_step(end - start, wanted)
    # Steps start at the same moments each time.
    start = window_start(start, step)
    whole_steps = Period(start, round_up(end, step))
    pieces = reader.pieces(topic, whole_steps, longest=longest_pieces_in(step))
    if step < MINUTE:
        pieces = reader.in_windows(topic, pieces, whole_steps)
    return step, list(_steps_between(pieces, start, end, step))


def _short_step(reader: Reader, topic: Topic, period: Period, wanted: int | None) -> int | None:
    """Gives a step that divides a minute, if one is called for and there are windows for it."""
    duration = period.end - period.start
    least = wanted or divide_up(duration, _USUAL_STEPS)
    if least >= MINUTE:
        return None
    pieces = reader.in_windows(topic, reader.pieces(topic, period, longest=MINUTE), period)
    lengths = [piece.length for piece in pieces if piece.length < MINUTE]
    if not 0 < len(lengths) <= _MAX_PIECES:
        return None
    unit = math.lcm(*lengths)
    steps = (step for step in range(unit, MINUTE, unit) if MINUTE % step == 0)
    return next((step for step in steps if step >= max(least, duration / MAX_STEPS)), None)


def _whole_step(duration: int, wanted: int | None) -> int:
    """Gives a step of whole minutes, or of hours or days if minutes would be too many to read."""
    if wanted is None:
        least = divide_up(duration, _USUAL_STEPS)
        wanted = next((step for step in _ROUND_STEPS if step >= least), least)
    unit = next((length for length in LENGTHS if duration / length <= _MAX_PIECES), DAY)
    step = round_up(wanted, unit)
    if duration / step > MAX_STEPS:
        least_step = format_duration(round_up(divide_up(duration, MAX_STEPS), unit) + unit)
        raise UsageError(
            f"That would be over {MAX_STEPS:,} steps. Give a step of {least_step} or more."
        )
    return step


def _steps_between(pieces: list[Piece], start: int, end: int, step: int) -> Iterator[Step]:
    """Each piece is in one step. Steps that a longer piece spans are joined."""
    place = 0
    if pieces:
        start = min(start, window_start(pieces[0].start, step))
    while start < end or place < len(pieces):
        step_end = start + step
        own = []
        while place < len(pieces) and pieces[place].start < step_end:
            piece = pieces[place]
            own.append(piece)
            # A window that ends a few seconds into the next minute is no reason to join that.
            whole_minutes = window_start(piece.end, MINUTE)
            step_end = max(step_end, round_up(whole_minutes, step))
            place += 1
        yield Step(start, step_end, own)
        start = step_end
