"""The `query` command gives the traffic of an address, a prefix, a pair or any conditions."""

import click

from trafficsketch.cli import options
from trafficsketch.cli.origin import Origin, with_origin
from trafficsketch.cli.output import Format
from trafficsketch.traffic.questions.conditions import parse_conditions


@click.command(epilog=options.INPUT_HELP)
@click.option("--source", metavar="ADDRESS", help="A source address or prefix.")
@click.option(
    "--destination", metavar="ADDRESS", help="A destination address or prefix. Both: a pair."
)
@options.where
@options.as_json
@options.as_csv
@with_origin
def query(
    origin: Origin,
    source: str | None,
    destination: str | None,
    where: tuple[str, ...],
    as_json: bool,
    as_csv: bool,
) -> None:
    """Give the traffic of any address, prefix, pair or conditions, heavy or not."""
    from trafficsketch.cli.answers import emit_lookup
    from trafficsketch.traffic.questions.lookup import Lookup

    origin.check()
    form = Format.of(as_json, as_csv)
    conditions = parse_conditions(where)
    lookup = Lookup.parse_optional(conditions, source, destination)
    addresses = lookup.fields if lookup else {}
    if origin.url:
        from trafficsketch.cli.live.asking import ask
        from trafficsketch.cli.live.reports import DaemonReports, parameters_of

        daemon = DaemonReports.of(origin)
        found = ask(daemon, origin, "/api/lookup", parameters_of(addresses, where))
        if where and isinstance(found, dict) and "method" not in found:
            raise daemon.too_old()  # version 0.1.0 has ignored the conditions
    else:
        names = origin.names()
        for condition in conditions:
            condition.test(names)  # so that a bad one is refused before the files are read
        found = origin.ask_files(names, lambda subject: subject.look_up(lookup, conditions))
    emit_lookup(found, list(addresses), form)
