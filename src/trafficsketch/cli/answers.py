"""Prints the answers of `top` and `query`: as a table, as JSON or as CSV."""

import csv
import io
import json
import logging
from collections.abc import Sequence
from typing import Any

from trafficsketch.cli.checked_json import checking, hints_in, row_in, stretch_in
from trafficsketch.cli.output import Format, emit, emit_hints
from trafficsketch.errors import printable
from trafficsketch.traffic.questions.answer import Answer
from trafficsketch.traffic.questions.parts import Prefix
from trafficsketch.traffic.questions.question import Question
from trafficsketch.traffic.questions.row import Method, Row
from trafficsketch.traffic.unit import Unit

log = logging.getLogger(__name__)

_FIGURES = [
    *(f"{unit}{bound}" for unit in Unit for bound in ("", "_low", "_high")),
    "share",
    "method",
]
# A spreadsheet takes a text that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")

_TRUST = {
    Method.EXACT: "The figures are exact.",
    Method.SKETCH: "The figures are upper bounds.",
    Method.SAMPLE: "The figures are from a sample. Their bounds hold 95 times in 100.",
}
_SAMPLED_BY_EXPORTER = (
    "The exporter has sampled, and these bounds do not allow for that. With --threshold 0 they do."
)


def emit_answer(answer: Answer, question: Question, form: Format, view: str | None = None) -> None:
    if not answer.complete:
        log.warning("Too many keys look heavy to try them all. Raise --threshold or --width.")
    if form is Format.JSON:
        emit(json.dumps(answer.as_json()))
    elif form is Format.CSV:
        emit(_as_csv(answer.rows, question.fields))
        if answer.omitted and question.limit is None:
            log.warning(f"The daemon has left out {answer.omitted:,} more rows. Add a condition.")
    else:
        emit(_as_text(answer, question, view))
    emit_hints(answer.hints)


def emit_lookup(found: Any, fields: Sequence[str], form: Format) -> None:
    with checking():
        row = row_in(found, fields)
        stretch = stretch_in(found)
        hints = hints_in(found)
    if form is Format.JSON:
        emit(json.dumps(found))
    elif form is Format.CSV:
        emit(_as_csv([row], fields))
    else:
        from trafficsketch.cli.tables import describe_stretch, render_rows

        if stretch:
            emit(f"{describe_stretch(stretch).capitalize()}\n")
        emit(f"{render_rows([row], Unit.BYTES, stretch)}\n\n{_TRUST[row.method]}")
    emit_hints(hints)


def _as_csv(rows: Sequence[Row], fields: Sequence[str]) -> str:
    names = dict.fromkeys(name for row in rows for name in row.names)
    text = io.StringIO()
    writer = csv.DictWriter(text, [*fields, *names, *_FIGURES], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({name: _cell(value) for name, value in row.as_json().items()})
    return text.getvalue().removesuffix("\n")


def _cell(value: object) -> object:
    """Names come from strangers, and must stay text in a spreadsheet and on a terminal."""
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
    pieces = printable(value).split(";")
    return ";".join(
        f"'{piece}" if piece.lstrip(' "').startswith(_FORMULA_STARTS) else piece for piece in pieces
    )


def _as_text(answer: Answer, question: Question, view: str | None) -> str:
    from trafficsketch.cli.tables import describe_matched, describe_traffic, render_rows

    heading = describe_traffic(answer.totals, answer.stretch)
    lines = [heading if view is None else f"{printable(view)}: {heading}"]
    if answer.matched:
        lines.append(describe_matched(answer.matched, answer.by, answer.stretch))
    notes = _notes(answer, question)
    if answer.rows:
        lines += ["", render_rows(answer.rows, answer.by, answer.stretch), ""]
        method = answer.rows[0].method
        bounds_ignore_sampling = answer.totals.sampled and method is Method.SKETCH
        notes.append(_SAMPLED_BY_EXPORTER if bounds_ignore_sampling else _TRUST[method])
    return "\n".join([*lines, *notes])


def _notes(answer: Answer, question: Question) -> list[str]:
    percent = f"{answer.threshold * 100:g}%"
    whole = f"the matching {answer.by}" if answer.matched else f"the {answer.by}"
    notes = []
    [first_part, *_] = question.parts
    has_heavy_row = bool(answer.rows) and answer.rows[0].share >= answer.threshold
    none_is_heavy = not has_heavy_row and not answer.omitted
    nothing_matches = answer.matched is not None and not answer.matched.packets
    if isinstance(first_part, Prefix):
        if none_is_heavy:
            notes.append(f"No {question.key} has {percent} of {whole} without its heavy hosts.")
        notes.append(
            "This key leaves out a prefix whose traffic is that of its heavy hosts. "
            f"For every prefix, use --key {first_part.end}/24."
        )
    elif none_is_heavy and answer.threshold and not nothing_matches:
        notes.append(f"No {question.key} has {percent} of {whole}.")
    if answer.omitted:
        share = f" with {percent} or above" if answer.threshold else ""
        is_sampled = bool(answer.rows) and answer.rows[0].method is Method.SAMPLE
        at_least = "at least " if is_sampled and not share else ""
        notes.insert(0, f"The limit leaves out {at_least}{answer.omitted:,} more{share}.")
    return notes
