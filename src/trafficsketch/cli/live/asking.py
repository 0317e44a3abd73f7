"""Asks a daemon, or a capture of our own, one question."""

import logging
import time
from typing import Any

from trafficsketch.cli.checked_json import answer_in, checking
from trafficsketch.cli.live.choice import Choice, fields_by_key, offered_keys
from trafficsketch.cli.live.reports import NoSuchRouteError, Parameters, Reports, parameters_of
from trafficsketch.cli.live.snapshot import Snapshot, choose_view, warnings_of
from trafficsketch.cli.origin import Origin
from trafficsketch.errors import UserError
from trafficsketch.traffic.questions.answer import Answer
from trafficsketch.traffic.questions.question import Question

log = logging.getLogger(__name__)

_FETCH_EVERY_SECONDS = 0.5


def can_watch(reports: Reports, question: Question, threshold: float | None) -> bool:
    """Whether the live screen can begin with this question."""
    report = reports.fetch()
    with checking():
        return _is_plain(report, question, threshold) and question.key in offered_keys(report)


def _is_in_report(report: Any, question: Question, threshold: float | None) -> bool:
    with checking():
        return _is_plain(report, question, threshold) and question.key in fields_by_key(report)


def _is_plain(report: Any, question: Question, threshold: float | None) -> bool:
    """Whether the question has no conditions, and no lower threshold than the report."""
    return not question.conditions and (threshold is None or threshold >= report["threshold"])


def view_to_ask(reports: Reports, wanted: str | None) -> str:
    """Chooses the view for a question about the past. That may be one that has been removed."""
    report = reports.fetch()
    with checking():
        has_history = "history" in report
        view = wanted or choose_view(report["views"], None)
    if not has_history:
        raise UserError("That daemon is too old to have a history. Upgrade it.")
    return view


def ask(reports: Reports, origin: Origin, route: str, parameters: Parameters) -> Any:
    if origin.has_period:
        view = view_to_ask(reports, origin.view)
    else:
        _, view = _first_full_report(reports, origin.view)
    return reports.ask(route, [("view", view), *origin.period_parameters(), *parameters])


def ask_top(
    reports: Reports, origin: Origin, question: Question, threshold: float | None
) -> tuple[str, Answer]:
    """Gives the view and its answer. Without a `threshold`, the daemon's holds."""
    if origin.has_period:
        view = view_to_ask(reports, origin.view)
        parameters = [*_top_parameters(view, question, threshold), *origin.period_parameters()]
        found = reports.ask("/api/top", parameters)
        with checking():
            return view, answer_in(found, question.fields)
    return _top_of_horizon(reports, origin.view, question, threshold)


def _top_parameters(view: str, question: Question, threshold: float | None) -> Parameters:
    given = {
        "view": view,
        "key": question.key,
        "by": question.by,
        "threshold": threshold,
        "limit": question.limit,
        "at_least": question.at_least,
    }
    return parameters_of(given, question.conditions)


def _top_of_horizon(
    reports: Reports, view: str | None, question: Question, threshold: float | None
) -> tuple[str, Answer]:
    report, view = _first_full_report(reports, view)
    with checking():
        has_horizon = report["views"][view]["horizon"] is not None or "recording" in report
    try:
        if has_horizon:
            found = reports.ask("/api/top", _top_parameters(view, question, threshold))
            with checking():
                return view, answer_in(found, question.fields)
    except NoSuchRouteError:
        if not _is_in_report(report, question, threshold):
            raise
    if not has_horizon and not _is_in_report(report, question, threshold):
        raise UserError(f"{view} has no closed window in which it could see packets.")

    # The report of version 0.1.0 is all that it has, and an empty one needs no question.
    choice = Choice(view, question.key, question.by, threshold, question.limit)
    return view, Snapshot.of(report, choice).answer


def _first_full_report(reports: Reports, wanted_view: str | None) -> tuple[Any, str]:
    """Waits for the view's first window, and logs what is wrong with the view."""
    began = time.monotonic()
    while True:
        report = reports.fetch()
        with checking():
            view = choose_view(report["views"], wanted_view)
            has_window = report["views"][view]["window_end"] is not None
            warnings = warnings_of(report["views"][view])
        if has_window and time.monotonic() - began >= reports.seconds_to_fill:
            for warning in warnings:
                log.warning(warning)
            return report, view
        time.sleep(_FETCH_EVERY_SECONDS)
