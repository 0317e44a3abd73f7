"""The `top` command lists the heavy hitters of files, an interface or a running daemon."""

import logging
import sys
from dataclasses import replace

import click

from trafficsketch.cli import options
from trafficsketch.cli.origin import Origin, with_origin
from trafficsketch.cli.output import Format
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.question import DEFAULT_THRESHOLD, Question, parse_threshold
from trafficsketch.traffic.unit import Unit

log = logging.getLogger(__name__)

_LEAST_ROWS = 10  # of a table without a threshold
_ROWS_OF_ANY_SHARE = 20  # of a table with the threshold 0, and without a limit


@click.command(
    short_help="List the heavy hitters in files, or watch them live.", epilog=options.INPUT_HELP
)
@click.option(
    "--key",
    "keys",
    metavar="KEYS",
    multiple=True,
    help=f"What to split the traffic by, with commas between several: {', '.join(Key)}, "
    "or a prefix such as source/24.  [default: source]",
)
@options.where
@options.choice("--by", Unit.BYTES, "What to rank by.", "bytes|packets")
@click.option(
    "--threshold",
    metavar="SHARE",
    help="The share of the traffic that is heavy. 0 lists the largest, whatever their share.  "
    "[default: 0.01, or the daemon's]",
)
@click.option("--limit", metavar="N", type=click.IntRange(min=0), help="Show only the heaviest N.")
@options.as_json
@options.as_csv
@options.interfaces
@with_origin
def top(
    origin: Origin,
    keys: tuple[str, ...],
    where: tuple[str, ...],
    by: Unit,
    threshold: str | None,
    limit: int | None,
    as_json: bool,
    as_csv: bool,
    interfaces: tuple[str, ...],
) -> None:
    """List the heavy hitters in captures or sketch files, or watch them live.

    With -i or --url on a terminal, it shows a live screen, where Enter drills down. For a question
    with conditions, several keys, the threshold 0 or a stretch of time, it prints one list.
    """
    origin.check(interfaces)
    key = keys[-1] if keys else Key.SOURCE
    if len(keys) > 1:
        log.warning(f"Only the last --key counts. For all of them, write --key {','.join(keys)}.")
    form = Format.of(as_json, as_csv)
    share = None if threshold is None else options.parsed("--threshold", parse_threshold, threshold)
    question = Question.parse(key, where, by, DEFAULT_THRESHOLD if share is None else share, limit)
    if form is Format.TABLE and share is None:
        question = replace(question, at_least=_LEAST_ROWS)
    if form is Format.TABLE and share == 0 and limit is None:
        question = replace(question, limit=_ROWS_OF_ANY_SHARE)

    from trafficsketch.cli.answers import emit_answer

    if origin.paths:
        names = origin.names()
        question.check(names)
        emit_answer(origin.ask_files(names, lambda subject: subject.top(question)), question, form)
        return

    from trafficsketch.cli.live.asking import ask_top, can_watch
    from trafficsketch.cli.live.choice import Choice
    from trafficsketch.cli.live.reports import DaemonReports, Reports
    from trafficsketch.cli.live.screen import watch
    from trafficsketch.garbage import collect_garbage_promptly

    reports: Reports
    if origin.url:
        reports = DaemonReports.of(origin)
    else:
        from trafficsketch.cli.live.capture import CaptureReports

        reports = CaptureReports(list(interfaces), origin, question)
    collect_garbage_promptly()
    is_watched = sys.stdin.isatty() and sys.stdout.isatty() and form is Format.TABLE
    if is_watched and not origin.has_period and can_watch(reports, question, share):
        watch(reports, Choice(origin.view, question.key, by, share, limit))
    else:
        view, answer = ask_top(reports, origin, question, share)
        emit_answer(answer, question, form, view)
