"""The `incidents` command lists attacks, and targets that were over a rule's limits."""

import json
from pathlib import Path
from typing import Any

import click

from trafficsketch.cli import options
from trafficsketch.cli.origin import Origin, with_origin
from trafficsketch.cli.output import emit, emit_hints
from trafficsketch.errors import UsageError, UserError
from trafficsketch.hints import hints_as_json, one_of_each


@click.command(epilog=options.INPUT_HELP)
@options.as_json
@with_origin
def incidents(origin: Origin, as_json: bool) -> None:
    """List attacks, each with a filter that stops it.

    With -c, the rules of those settings are tried on the files too. No action runs.
    """
    from trafficsketch.cli.checked_json import checking, hints_in

    origin.check(takes_view=True)
    if origin.url:
        found = _of_daemon(origin)
    elif origin.history:
        found = _of_history(origin.history, origin)
    else:
        found = _of_files(origin)
    with checking():
        hints = hints_in(found)
        if as_json:
            emit(json.dumps(found))
        else:
            from trafficsketch.cli.incidents_text import describe_incidents

            emit(describe_incidents(found))
    emit_hints(hints)


def _of_daemon(origin: Origin) -> Any:
    from trafficsketch.cli.live.reports import DaemonReports, NoSuchRouteError

    daemon = DaemonReports.of(origin)
    view = [("view", origin.view)] if origin.view else []
    try:
        return daemon.ask("/api/incidents", [*view, *origin.period_parameters()])
    except NoSuchRouteError:
        raise UserError("That daemon is too old to know of incidents. Upgrade it.") from None


def _of_history(directory: Path, origin: Origin) -> Any:
    from trafficsketch.outputs.history.past import Past

    if origin.config:
        raise UsageError(
            "A history has the incidents that were found at the time. To try other rules, take "
            "a stretch out with `sketch -o FILE`, and give that file with -c."
        )
    return Past.in_directory(directory).incidents(origin.view, origin.past_period())


def _of_files(origin: Origin) -> Any:
    from trafficsketch.cli.incidents_in_files import Search

    search = Search.of(origin)
    view = origin.view or Path(origin.paths[0]).name
    inputs = origin.inputs()
    found = search.through(inputs, view)
    return {
        "incidents": [incident.as_json() for incident in found.incidents],
        "omitted": 0,
        "hints": hints_as_json(one_of_each([*found.hints, *inputs.hints()])),
    }
