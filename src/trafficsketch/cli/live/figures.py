"""Asks for what a report lacks: names, the rows below the threshold, conditions, in and out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from trafficsketch.cli.checked_json import answer_in, checking
from trafficsketch.cli.live.choice import Choice, offered_keys, takes_questions
from trafficsketch.cli.live.reports import Reports, parameters_of
from trafficsketch.errors import UserError
from trafficsketch.traffic.questions.answer import Answer
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.row import Fields, Method
from trafficsketch.traffic.unit import Unit

TOP_ROWS = 50  # unless the user gives a limit or a threshold
DIRECTIONS = ("in", "out")
NESTED_KEYS = (Key.SOURCE_PREFIX, Key.DESTINATION_PREFIX)  # one row may hold another

_MAX_ROWS = 1000
_ROWS_BY_DIRECTION = 4  # for each of the table's: both of its directions, and some to spare
_WITHOUT_DIRECTION = (*NESTED_KEYS, Key.DIRECTION)  # cannot be asked together with the direction

Identity = tuple[str | int | None, ...]  # the values of a row's fields


class Rate(NamedTuple):
    """Bytes or packets a second."""

    amount: float
    method: Method


@dataclass(frozen=True)
class Figures:
    """The answers for one choice. A direction that is absent is not known to be idle."""

    choice: Choice
    answer: Answer | None = None
    failure: str = ""  # why there is no answer
    by_direction: Mapping[str | None, Rate] = field(default_factory=dict)  # under the conditions
    rows_by_direction: Mapping[tuple[Identity, str], Rate] = field(default_factory=dict)


def identity_of(fields: Fields) -> Identity:
    return tuple(fields.values())


def ask_for(reports: Reports, report: Any, choice: Choice) -> Figures:
    try:
        with checking():
            has_traffic = report["views"][choice.view]["horizon"] or "recording" in report
            if not (takes_questions(report) and has_traffic):
                return Figures(choice)
            return _ask_for(reports, report, choice)
    except UserError as error:
        return Figures(choice, failure=str(error))


def _ask_for(reports: Reports, report: Any, choice: Choice) -> Figures:
    def top(key: str, fields: Sequence[str], where: Sequence[str], **more: object) -> Answer:
        given = {"view": choice.view, "key": key, "by": choice.by, **more}
        return answer_in(reports.ask("/api/top", parameters_of(given, where)), fields)

    fields = offered_keys(report)[choice.key]
    limit = _MAX_ROWS if choice.limit is None else min(choice.limit, _MAX_ROWS)
    at_least = None if choice.threshold else choice.limit or TOP_ROWS
    answer = top(
        choice.key, fields, choice.where, threshold=choice.threshold, limit=limit, at_least=at_least
    )
    figures = Figures(choice, _without_chance_rows(answer))
    if not _has_directions(report["views"][choice.view]):
        return figures

    # A row's identity ends with its direction, here and below.
    whole = top(Key.DIRECTION, Key.DIRECTION.fields, choice.conditions, threshold=0)
    by_direction = {_direction(identity[-1]): rate for identity, rate in _rates(whole).items()}
    figures = replace(figures, by_direction=by_direction)
    has_both = all(direction in by_direction for direction in DIRECTIONS)
    if not has_both or choice.direction or choice.key in _WITHOUT_DIRECTION:
        return figures

    split = top(
        f"{choice.key},{Key.DIRECTION}",
        [*fields, *Key.DIRECTION.fields],
        choice.conditions,
        threshold=0,
        limit=_ROWS_BY_DIRECTION * len(answer.rows),
    )
    rates = _rates(_without_chance_rows(replace(split, threshold=answer.threshold)))
    rows = {(identity[:-1], str(identity[-1])): rate for identity, rate in rates.items()}
    return replace(figures, rows_by_direction=rows)


def _direction(value: str | int | None) -> str | None:
    return None if value is None else str(value)


def _without_chance_rows(answer: Answer) -> Answer:
    """In a spoofed flood, the rows that fill a table up are only those that were sampled."""
    rows = [row for row in answer.rows if row.share >= answer.threshold or row.low(answer.by)]
    return replace(answer, rows=rows)


def _has_directions(view: Any) -> bool:
    if view["horizon"] is None:  # a recording, which can only be asked
        return True
    rows = view["horizon"]["heavy"].get(Key.DIRECTION, {}).get(Unit.PACKETS, [])
    return any(row["direction"] for row in rows)


def _rates(answer: Answer) -> dict[Identity, Rate]:
    """Each answer has its own seconds, since a window may close between two."""
    if not (answer.stretch and answer.stretch.covered):
        return {}
    seconds = answer.stretch.seconds
    return {
        identity_of(row.fields): Rate(row.estimate(answer.by) / seconds, row.method)
        for row in answer.rows
    }
