import logging
from typing import Annotated

import typer

from trafficsketch.cli import options
from trafficsketch.cli.output import emit, emit_json
from trafficsketch.errors import UsageError
from trafficsketch.traffic.keys import Key, Unit
from trafficsketch.units import parse_share

log = logging.getLogger(__name__)


def top(
    paths: options.Inputs,
    key: Annotated[
        Key,
        typer.Option(
            "--key", metavar="KEY", case_sensitive=False, help=f"One of {', '.join(Key)}."
        ),
    ] = Key.SOURCE,
    by: Annotated[Unit, typer.Option(case_sensitive=False, help="What to rank by.")] = Unit.BYTES,
    threshold: Annotated[
        str, typer.Option(metavar="SHARE", help="The share of IP traffic that is heavy.")
    ] = "0.01",
    limit: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Show only the heaviest N.")
    ] = None,
    expression: options.Filter = None,
    as_json: options.Json = False,
    width: options.Width = None,
    secret_file: options.SecretFile = None,
) -> None:
    """List the heavy hitters in captures or sketch files."""
    from trafficsketch.cli.inputs import Inputs
    from trafficsketch.sketches._dyadic import check_threshold
    from trafficsketch.traffic.heavy import HeavySearch

    share = options.parsed("--threshold", parse_share, threshold)
    inputs = Inputs(paths, expression, width, secret_file)
    layout = inputs.layout
    try:
        check_threshold(share, layout.shape.width)
    except ValueError as error:
        raise UsageError(f"--threshold: {error} with --width.") from None
    summary = inputs.summary()
    search = HeavySearch(summary, by, share)
    heavy = search.rows(key)
    rows = heavy[:limit]
    if not search.complete:
        log.warning("Too many keys look heavy to try them all. Raise --threshold or --width.")

    if as_json:
        emit_json(
            {
                **summary.totals.as_json(),
                "key": key,
                "by": by,
                "threshold": share,
                "epsilon": layout.shape.epsilon,
                "delta": layout.shape.delta,
                "complete": search.complete,
                "heavy": [row.as_json() for row in rows],
            }
        )
        return

    from trafficsketch.cli.tables import describe_totals, render_rows

    emit(describe_totals(summary.totals))
    if not heavy:
        emit(f"No {key} has {share * 100:g}% of the {by}.")
    if rows:
        emit(f"\n{render_rows(rows, by)}")
    if len(rows) < len(heavy):
        emit(f"and {len(heavy) - len(rows):,} more with {share * 100:g}% or above")
