"""Defines and checks the arguments that several commands share."""

import functools
from collections.abc import Callable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from trafficsketch.errors import UsageError
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.traffic.summary.sample_sizes import (
    DEFAULT_SAMPLE_SIZE,
    MAX_SAMPLE_SIZE,
    MIN_SAMPLE_SIZE,
)
from trafficsketch.traffic.tunnels import Tunnel, parse_tunnels, tunnels_name

if TYPE_CHECKING:
    from trafficsketch.traffic.summary.layout import Layout, Shape

Value = TypeVar("Value")
Command = TypeVar("Command", bound=Callable[..., Any])

INPUT_HELP = (
    "INPUT is a capture (pcap or pcapng; plain, gzip, zstd, xz or bzip2), a folder of captures, "
    "a sketch file, or - for standard input. Several are summed. It may also be a history's "
    "directory, by itself."
)
FILE = click.Path(path_type=Path, readable=False)


def _to_tunnels(_context: click.Context, _option: click.Parameter, texts: Sequence[str]) -> Tunnel:
    try:
        return parse_tunnels(name for text in texts for name in text.split(","))
    except ValueError as error:
        raise UsageError(f"--tunnels: {error}") from None


inputs = click.argument("paths", metavar="INPUT...", nargs=-1, required=True)
interfaces = click.option(
    "-i",
    "--interface",
    "interfaces",
    metavar="IFACE",
    multiple=True,
    help="Capture here. May be repeated.",
)
expression = click.option(
    "--filter", "expression", metavar="BPF", help="Count only what matches, written as for tcpdump."
)
tunnels = click.option(
    "--tunnels",
    metavar="NAMES",
    multiple=True,
    callback=_to_tunnels,
    help="Count the packets inside these tunnels: all, or some of "
    f"{', '.join(map(tunnels_name, Tunnel))}, with commas between them.",
)
_EXPORT_OPTIONS = (
    click.option(
        "--exports",
        is_flag=True,
        help="Count the NetFlow, IPFIX and sFlow records that the captured datagrams carry.",
    ),
    click.option(
        "--addresses",
        type=click.Choice(["inside"]),
        help="With --exports: count the source before NAT, and the destination after it.",
    ),
    click.option(
        "--sampling-rate",
        metavar="N",
        type=click.IntRange(min=1, max=1 << 32),
        help="With --exports: take one packet in N as sampled, whatever the exporters state.",
    ),
)
nat = click.option(
    "--nat",
    is_flag=True,
    help="Identify packets without their addresses and ports, for loss across NAT.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
as_csv = click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
where = click.option(
    "--where",
    metavar="CONDITION",
    multiple=True,
    help="Only the traffic with KEY=VALUE or KEY!=VALUE, such as destination=192.0.2.0/24 or "
    "port=80,443. May be repeated.",
)
sample_size = click.option(
    "--sample-size",
    metavar="N",
    type=click.IntRange(MIN_SAMPLE_SIZE, MAX_SAMPLE_SIZE),
    help="Flows in the sample; up to this many, answers are exact.  "
    f"[default: {DEFAULT_SAMPLE_SIZE}, or that of the sketch files]",
)
width = click.option(
    "--width",
    metavar="N",
    type=click.IntRange(min=64),
    help="Counters in a row; the error is 2.72 / N of the total.  [default: 4096]",
)
secret_file = click.option(
    "--secret-file",
    metavar="FILE",
    type=FILE,
    help="Seed the hashes from this file, not the public secret.",
)
config = click.option("-c", "--config", metavar="FILE", type=FILE, help="The settings file.")
listen = click.option(
    "--listen", metavar="HOST:PORT", help="Where to serve HTTP.  [default: 127.0.0.1:10910]"
)


def choice(flag: str, default: StrEnum, text: str, metavar: str) -> Callable[[Command], Command]:
    """Makes an option that takes one of the values of the default's enumeration."""
    kind = type(default)
    return click.option(
        flag,
        type=click.Choice([member.value for member in kind], case_sensitive=False),
        default=default.value,
        callback=lambda _context, _option, value: kind(value),
        show_default=True,
        metavar=metavar,
        help=text,
    )


def parsed(flag: str, parse: Callable[[str], Value], text: str) -> Value:
    """Parses an option's text, and blames the `flag` if that fails."""
    try:
        return parse(text)
    except ValueError as error:
        raise UsageError(f"{flag}: {error}.") from None


def layout_of(shape: "Shape", secret: bytes, sample_size: int | None) -> "Layout":
    from trafficsketch.traffic.summary.layout import Layout

    try:
        return Layout(shape, secret, sample_size)
    except ValueError as error:
        raise UsageError(f"--width: {error}.") from None


def exports(command: Callable[..., None]) -> Callable[..., None]:
    """Adds --exports and its options. The command gets them as `exports`: rules, or None."""

    @functools.wraps(command)
    def with_rules(
        *, exports: bool, addresses: str | None, sampling_rate: int | None, **others: object
    ) -> None:
        if not exports and (addresses or sampling_rate):
            raise UsageError("--addresses and --sampling-rate are for flow records. Add --exports.")
        rules = CountingRules(sampling_rate=sampling_rate, inside_addresses=addresses == "inside")
        command(exports=rules if exports else None, **others)

    for option in reversed(_EXPORT_OPTIONS):
        option(with_rules)
    return with_rules
