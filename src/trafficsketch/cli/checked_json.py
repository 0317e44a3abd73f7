"""Reads a daemon's JSON. It may come from any server, and from a daemon of any version.

So every value is checked before it is used, and the functions here are called within `checking`.
"""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

from trafficsketch.errors import UserError, printable
from trafficsketch.hints import Hint
from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.questions.answer import Answer
from trafficsketch.traffic.questions.row import Method, Row
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.unit import Unit
from trafficsketch.traffic.windows.stretch import Stretch
from trafficsketch.units import SECOND

ADDRESS_FIELDS = ("source", "destination")
NUMBER_FIELDS = ("protocol", "source_port", "destination_port")

_NAME_FIELDS = [f"{end}_{kind}" for end in End for kind in ("name", "network")]
_TOTALS = ("packets", "bytes", "ip_packets", "ip_bytes")
_COUNT_LIMIT = 2**64


@contextlib.contextmanager
def checking() -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        raise UserError("That is not the report of a trafficsketch daemon.") from None


def count(value: Any) -> int:
    """Raises for anything but a number that a counter could hold, and so also for NaN."""
    if not 0 <= value < _COUNT_LIMIT:
        raise ValueError
    return int(value)


def totals_in(found: Any) -> Totals:
    counts = {name: count(found[name]) for name in _TOTALS}
    unparsed = {reason: count(found["unparsed"][reason]) for reason in Totals().unparsed}
    return Totals(**counts, **unparsed, sampled=count(found.get("sampled_packets", 0)))


def hints_in(found: Any) -> tuple[Hint, ...]:
    listed = found.get("hints", [])  # version 0.1.0 has none
    return tuple(Hint(str(hint["code"]), str(hint["text"])) for hint in listed)


def stretch_in(found: Any) -> Stretch | None:
    if found.get("from") is None:
        return None
    return Stretch(
        start=_nanoseconds(found["from"]),
        end=_nanoseconds(found["to"]),
        covered=_nanoseconds(found["seconds"]),
        gaps=[
            (_nanoseconds(gap["from"]), _nanoseconds(gap["to"])) for gap in found.get("gaps", [])
        ],
        missing={
            point: _nanoseconds(time) for point, time in found.get("missing_seconds", {}).items()
        },
    )


def _nanoseconds(seconds: Any) -> int:
    return count(round(seconds * SECOND))


def row_in(row: Any, fields: Iterable[str]) -> Row:
    """Version 0.1.0 has only rows from its sketches, whose estimates are their upper bounds."""
    if not 0 <= row["share"] < _COUNT_LIMIT:
        raise ValueError
    own = {name: _field(name, row[name]) for name in fields}
    return Row(
        fields=own,
        packets=count(row["packets"]),
        packets_low=count(row["packets_low"]),
        packets_high=count(row.get("packets_high", row["packets"])),
        bytes=count(row["bytes"]),
        bytes_low=count(row["bytes_low"]),
        bytes_high=count(row.get("bytes_high", row["bytes"])),
        share=row["share"],
        method=Method(row.get("method", Method.SKETCH)),
        names={
            name: None if row[name] is None else str(row[name])
            for name in _NAME_FIELDS
            if name in row and name not in own
        },
    )


def answer_in(found: Any, fields: Iterable[str]) -> Answer:
    return Answer(
        totals=totals_in(found),
        key=str(found["key"]),
        by=Unit(found["by"]),
        threshold=float(found["threshold"]),
        epsilon=float(found["epsilon"]),
        delta=float(found["delta"]),
        rows=[row_in(row, fields) for row in found["heavy"]],
        omitted=count(found["omitted"]),
        complete=bool(found["complete"]),
        matched=row_in(found["matched"], []) if "matched" in found else None,
        stretch=stretch_in(found),
        hints=hints_in(found),
    )


def _field(name: str, value: Any) -> str | int | None:
    """A field that we know must have its usual type. Any other may hold anything."""
    if name in ADDRESS_FIELDS:
        return printable(value)
    if name in NUMBER_FIELDS:
        return count(value)
    return value if value is None or isinstance(value, int) else str(value)
