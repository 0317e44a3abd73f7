"""Arguments that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from trafficsketch.errors import UsageError

Value = TypeVar("Value")

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT",
        help="Captures (pcap, pcapng; plain, gzip, zstd), sketch files, or - for standard input.",
    ),
]
Filter = Annotated[
    str | None,
    typer.Option(
        "--filter", metavar="BPF", help="Count only what matches, written as for tcpdump."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Width = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=64,
        help="Counters in a row; the error is 2.72 / N of the total.  [default: 4096]",
    ),
]
SecretFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Seed the hashes from this file, not the public secret."),
]
Config = Annotated[
    Path | None, typer.Option("-c", "--config", metavar="FILE", help="The settings file.")
]
Listen = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Where to serve HTTP.  [default: 127.0.0.1:10910]"),
]


def parsed(flag: str, parse: Callable[[str], Value], text: str) -> Value:
    try:
        return parse(text)
    except ValueError as error:
        raise UsageError(f"{flag}: {error}.") from None
