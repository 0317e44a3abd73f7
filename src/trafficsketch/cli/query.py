from typing import Annotated

import typer

from trafficsketch.cli import options
from trafficsketch.cli.output import emit, emit_json
from trafficsketch.traffic.keys import Unit


def query(
    paths: options.Inputs,
    source: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A source address or prefix.")
    ] = None,
    destination: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A destination address or prefix. Both: a pair."),
    ] = None,
    expression: options.Filter = None,
    as_json: options.Json = False,
    width: options.Width = None,
    secret_file: options.SecretFile = None,
) -> None:
    """Estimate any address, prefix or pair, heavy or not."""
    from trafficsketch.cli.inputs import Inputs
    from trafficsketch.traffic.lookup import Lookup

    lookup = Lookup.parse(source, destination)
    row = lookup.row(Inputs(paths, expression, width, secret_file).summary())
    if as_json:
        emit_json(row.as_json())
    else:
        from trafficsketch.cli.tables import render_rows

        emit(render_rows([row], Unit.BYTES))
