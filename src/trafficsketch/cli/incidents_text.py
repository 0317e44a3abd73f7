"""Renders incidents as text for people. The JSON may be a daemon's, so call this in `checking`."""

from typing import Any

from trafficsketch.aggregate.incidents.incident import Kind, title_of
from trafficsketch.aggregate.incidents.match import Match
from trafficsketch.cli.output import counted
from trafficsketch.cli.tables import render_columns
from trafficsketch.errors import printable
from trafficsketch.times import format_time
from trafficsketch.units import SECOND, format_amount, format_roughly

_FIGURES = ("#", "lasted", "peak packets", "peak bits", "sources", "covers", "collateral")


def describe_incidents(found: Any) -> str:
    """The filters are long, so they have a table of their own."""
    incidents = found["incidents"]
    if not incidents:
        return "There are no incidents."
    rows = [_row(number, incident) for number, incident in enumerate(incidents, 1)]
    for heading in ("view", "rule"):
        if len({row[heading] for row in rows}) == 1:
            rows = [{name: row[name] for name in row if name != heading} for row in rows]
    filters = [_filter_row(number, incident) for number, incident in enumerate(incidents, 1)]
    parts = [render_columns(rows, _FIGURES), render_columns(filters, _FIGURES)]
    if omitted := found.get("omitted"):
        parts.append(f"To see the {counted(omitted, 'incident')} before these, give --to.")
    return "\n\n".join(parts)


def _row(number: int, incident: Any) -> dict[str, str]:
    start = round(incident["start"] * SECOND)
    end = incident["end"]
    return {
        "#": str(number),
        "start": format_time(start),
        "lasted": "goes on" if end is None else format_roughly(round(end * SECOND) - start),
        "view": printable(incident["view"]),
        "rule": printable(incident["rule"]),
        "target": printable(incident["target"]),
        "kind": _title(incident),
        "peak packets": format_amount(incident["peak_packets_per_second"], "pkt/s"),
        "peak bits": format_amount(incident["peak_bits_per_second"], "bit/s"),
        "sources": f"{incident['sources']:,}",
    }


def _filter_row(number: int, incident: Any) -> dict[str, str]:
    collateral = incident["collateral"]
    return {
        "#": str(number),
        "covers": f"{incident['covers']:.0%}",
        "collateral": "unknown" if collateral is None else f"{collateral:.1%}",
        "filter": printable(incident["filter"]),
    }


def _title(incident: Any) -> str:
    try:
        return title_of(Kind(incident["kind"]), Match.from_json(incident["match"]))
    except (ValueError, KeyError):  # a later release knows more
        return printable(incident["kind"])
