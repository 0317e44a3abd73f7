"""Writes keys, names and rates in the short form that the live screen has room for."""

import math

from trafficsketch.cli.checked_json import ADDRESS_FIELDS, NUMBER_FIELDS
from trafficsketch.cli.live.figures import Rate
from trafficsketch.errors import printable
from trafficsketch.traffic.questions.row import Fields, Method, Row
from trafficsketch.traffic.questions.services import protocol_name
from trafficsketch.traffic.unit import Unit, format_rate


def key_text(fields: Fields) -> str:
    """Gives the likes of "tcp 192.0.2.2:40000 > 198.51.100.9:443", and then any other fields."""
    words = []
    if "protocol" in fields:
        words.append(protocol_name(int(fields["protocol"] or 0)))
    ends = [text for end in ADDRESS_FIELDS if (text := _end_text(fields, end))]
    if ends:
        words.append(" > ".join(ends))
    for name, value in fields.items():
        if value is None or name in ADDRESS_FIELDS + NUMBER_FIELDS or name.endswith("_as_name"):
            continue
        words.append(printable(f"AS{value}" if name.endswith("_as") else str(value)))
    return " ".join(words) or "none"


def names_text(row: Row) -> str:
    """Gives the likes of "nas.example (office) > acme", or "" if the row has no names."""
    ends = [_names_at(row, end) for end in ADDRESS_FIELDS]
    if all(end in row.fields for end in ADDRESS_FIELDS) and any(ends):
        return " > ".join(text or "-" for text in ends)
    return " ".join(filter(None, ends))


def _names_at(row: Row, end: str) -> str:
    name = row.names.get(f"{end}_name") or row.fields.get(f"{end}_as_name")
    network = row.names.get(f"{end}_network")
    if name and network:
        return printable(f"{name} ({network})")
    return printable(str(name or network or ""))


def marked_rate_text(rate: Rate, unit: Unit, has_unicode: bool) -> str:
    """A sign in front tells an upper bound and a sampled figure from an exact one."""
    if rate.method is Method.SKETCH:
        sign = "≤" if has_unicode else "<"
        return sign + format_rate(rate.amount, unit, math.ceil)
    sign = "~" if rate.method is Method.SAMPLE else ""
    return sign + format_rate(rate.amount, unit)


def _end_text(fields: Fields, end: str) -> str:
    address = str(fields.get(end, ""))
    port = fields.get(f"{end}_port")
    if not port:
        return address
    if not address:
        return str(port)
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"
