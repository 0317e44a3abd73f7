"""The `stats` command describes the traffic as a whole."""

import json

import click

from trafficsketch.cli import options
from trafficsketch.cli.origin import Origin, with_origin
from trafficsketch.cli.output import emit, emit_hints


@click.command(epilog=options.INPUT_HELP)
@options.as_json
@with_origin
def stats(origin: Origin, as_json: bool) -> None:
    """Show totals, protocols, distinct counts and the shape of the traffic."""
    from trafficsketch.cli.checked_json import checking, hints_in
    from trafficsketch.traffic.questions.names import Names
    from trafficsketch.traffic.questions.subject import Subject

    origin.check()
    if origin.url:
        from trafficsketch.cli.live.asking import ask
        from trafficsketch.cli.live.reports import DaemonReports

        daemon = DaemonReports.of(origin)
        found = ask(daemon, origin, "/api/stats", [])
    else:
        found = origin.ask_files(Names(), Subject.stats)
    with checking():
        hints = hints_in(found)
        if as_json:
            emit(json.dumps(found))
        else:
            from trafficsketch.cli.stats_text import describe_stats

            emit(describe_stats(found))
    emit_hints(hints)
