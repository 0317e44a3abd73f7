"""Renders totals and rows as text for people."""

import math
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from trafficsketch.cli.output import counted
from trafficsketch.errors import printable
from trafficsketch.times import format_time
from trafficsketch.traffic.questions.row import Method, Row
from trafficsketch.traffic.questions.services import protocol_name
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.unit import Unit, format_rate
from trafficsketch.traffic.windows.stretch import Stretch
from trafficsketch.units import MILLISECOND, format_amount, format_roughly

_BAR_WIDTH = 16
_BLOCK_BY_EIGHTHS = " ▏▎▍▌▋▊▉"
# Wide enough for any row: a terminal may wrap a line, but no address is ever cut.
_CONSOLE_WIDTH = 1000

_LEAST_TIME_FOR_A_RATE = MILLISECOND


def describe_traffic(totals: Totals, stretch: Stretch | None) -> str:
    text = _describe_counts(totals.packets, totals.bytes, stretch)
    if stretch:
        text += f", {describe_stretch(stretch)}"
    details = []
    if totals.ip_packets != totals.packets:
        details.append(f"IP: {_describe_counts(totals.ip_packets, totals.ip_bytes, None)}")
    unparsed = [
        f"{count:,} {reason.replace('_', ' ')}"
        for reason, count in totals.unparsed.items()
        if count
    ]
    if unparsed:
        details.append(f"unparsed: {', '.join(unparsed)}")
    return "\n".join([text, "; ".join(details)]) if details else text


def describe_matched(matched: Row, by: Unit, stretch: Stretch | None) -> str:
    counts = _describe_counts(matched.packets, matched.bytes, stretch)
    if matched.method is Method.EXACT:
        return f"Matching: {counts}, {matched.share:.2%} of the {by}"
    low = amount_text(matched.low(by), by, math.floor)
    high = amount_text(matched.high(by), by, math.ceil)
    return f"Matching: about {counts}, {matched.share:.2%} of the {by} ({low} to {high})"


def describe_stretch(stretch: Stretch) -> str:
    """Gives the likes of "in 10 min from 2026-03-01 03:12:00 to 03:22:00", in local time."""
    first_day, first_time = format_time(stretch.start).split()
    last_day, last_time = format_time(stretch.end).split()
    last = last_time if last_day == first_day else f"{last_day} {last_time}"
    text = f"from {first_day} {first_time} to {last}"
    return f"in {format_roughly(stretch.covered)} {text}" if stretch.covered else text


def _describe_counts(packets: int, size: int, stretch: Stretch | None) -> str:
    text = f"{counted(packets, 'packet')}, {amount_text(size, Unit.BYTES)}"
    if seconds := _seconds_for_a_rate(stretch):
        text += f" ({format_rate(size / seconds, Unit.BYTES)})"
    return text


def amount_text(count: int, unit: Unit, rounded: Callable[[float], int] = round) -> str:
    if unit is Unit.PACKETS:
        return f"{count:,}"
    return f"{count} B" if count < 1000 else format_amount(count, "B", rounded)


def _seconds_for_a_rate(stretch: Stretch | None) -> float | None:
    if not stretch or stretch.covered < _LEAST_TIME_FOR_A_RATE:
        return None
    return stretch.seconds


def bar(share: float, width: int = _BAR_WIDTH) -> str:
    """Fills that share of `width` characters, to an eighth of a character."""
    whole, eighths = divmod(round(min(share, 1) * width * 8), 8)
    return "█" * whole + _BLOCK_BY_EIGHTHS[eighths]


def _console() -> Console:
    # rich would take a part of an IPv6 address, such as :100:, for the name of an emoji.
    return Console(width=_CONSOLE_WIDTH, markup=False, emoji=False, highlight=False)


def _table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def render_list(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Renders a table in which all columns but the first hold numbers."""
    table = _table()
    for place, heading in enumerate(headings):
        table.add_column(heading, justify="right" if place else "left")
    for row in rows:
        table.add_row(*row)
    return _render(table)


def render_columns(rows: Sequence[Mapping[str, str]], figures: Collection[str]) -> str:
    """Each row has its cells by heading. The columns of `figures` are set to the right."""
    table = _table()
    for heading in rows[0]:
        table.add_column(heading, justify="right" if heading in figures else "left")
    for row in rows:
        table.add_row(*row.values())
    return _render(table)


def render_rows(rows: Sequence[Row], by: Unit, stretch: Stretch | None) -> str:
    """Renders heavy hitters, heaviest first. On a terminal, bars compare them with the first."""
    labels = _label_columns(rows)
    figures = _figure_columns(rows, by, stretch)
    table = _table()
    for heading in labels:
        table.add_column(heading, justify="right" if heading.endswith("port") else "left")
    for heading in figures:
        table.add_column(heading, justify="right", style="dim" if heading.startswith("at ") else "")
    columns = [*labels.values(), *figures.values()]
    can_draw_bars = sys.stdout.isatty() and not _console().options.ascii_only
    if can_draw_bars and len(rows) > 1 and rows[0].share:
        table.add_column(style="cyan")
        columns.append([bar(row.share / rows[0].share) for row in rows])
    for cells in zip(*columns, strict=True):
        table.add_row(*cells)
    return _render(table)


def _label_columns(rows: Sequence[Row]) -> dict[str, list[str]]:
    """Gives each field, and after an address the names that any row has for it."""
    names = dict.fromkeys(name for row in rows for name, text in row.names.items() if text)
    columns = {}
    for field in rows[0].fields:
        columns[_heading(field)] = [_field_text(field, row.fields[field]) for row in rows]
        for name in names:
            if name.rpartition("_")[0] == field:
                columns[_heading(name)] = [printable(row.names.get(name) or "") for row in rows]
    return columns


def _heading(field: str) -> str:
    return " ".join("AS" if word == "as" else word for word in field.split("_"))


def _field_text(name: str, value: str | int | None) -> str:
    if value is None:
        return "" if name == "service" or name.endswith("_name") else "none"
    return protocol_name(int(value)) if name == "protocol" else printable(str(value))


def _figure_columns(rows: Sequence[Row], by: Unit, stretch: Stretch | None) -> dict[str, list[str]]:
    """A bound is rounded outwards, so that it stays one."""
    method = rows[0].method
    other_unit = Unit.PACKETS if by is Unit.BYTES else Unit.BYTES
    columns = {by.value: [amount_text(row.estimate(by), by) for row in rows]}
    if method is not Method.EXACT:
        columns["at least"] = [amount_text(row.low(by), by, math.floor) for row in rows]
    if method is Method.SAMPLE:
        columns["at most"] = [amount_text(row.high(by), by, math.ceil) for row in rows]
    if seconds := _seconds_for_a_rate(stretch):
        columns["rate"] = [format_rate(row.estimate(by) / seconds, by) for row in rows]
    columns[other_unit] = [amount_text(row.estimate(other_unit), other_unit) for row in rows]
    columns["share"] = [f"{row.share:.2%}" for row in rows]
    return columns


def _render(table: Table) -> str:
    console = _console()
    with console.capture() as captured:
        console.print(table)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())
