"""Draws a scene as one screenful."""

import textwrap
from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.text import Text

from trafficsketch.cli.live.controls import help_text
from trafficsketch.cli.live.figures import DIRECTIONS, Rate
from trafficsketch.cli.live.scene import Scene
from trafficsketch.cli.live.snapshot import Snapshot
from trafficsketch.cli.live.table import table_lines
from trafficsketch.cli.live.wording import marked_rate_text
from trafficsketch.errors import printable
from trafficsketch.traffic.questions.row import Method
from trafficsketch.traffic.unit import Unit, format_rate
from trafficsketch.units import SECOND, format_amount, format_roughly

_TRUST = {
    Method.EXACT: ", exact",
    Method.SKETCH: ", upper bounds",
    Method.SAMPLE: ", from a sample",
}
_INCIDENTS_SHOWN = 3
_LINES_FOR_A_TABLE = 4  # the headings, two rows, and the count of the rest


def draw(scene: Scene) -> RenderableType:
    snapshot = scene.snapshot
    top = [
        _view_line(scene),
        *_direction_lines(scene),
        *_condition_lines(scene),
        _choice_line(snapshot),
        _line((help_text(scene.place, snapshot), "dim")),
    ]
    top += _notice_lines(scene, most=max(1, scene.height - len(top) - _LINES_FOR_A_TABLE))
    if len(top) + _LINES_FOR_A_TABLE < scene.height:
        top.append(Text())
    if snapshot.answer.rows:
        return Group(*top, *table_lines(scene, height=scene.height - len(top)))
    return Group(*top, *_folded(_why_no_rows(snapshot), "", scene.width))


def _line(*parts: str | tuple[str, str]) -> Text:
    """Joins texts, or pairs of a text and its style, into a line that is cut at the edge."""
    return Text.assemble(*parts, no_wrap=True, overflow="crop")


def _folded(text: str, style: str, width: int) -> list[Text]:
    lines = textwrap.wrap(printable(text), max(1, width), break_on_hyphens=False)
    return [_line((line, style)) for line in lines]


def _fitting(parts: list[str], width: int) -> str:
    """Leaves out the last parts if there is no room, since a cut figure would be a wrong one."""
    while parts and len("   ".join(parts)) > width:
        parts = parts[:-1]
    return "   ".join(parts)


def _view_line(scene: Scene) -> Text:
    snapshot = scene.snapshot
    view = printable(f" {snapshot.daemon}/{snapshot.choice.view} ")
    line = _line((view, "bold reverse"), "  ")
    if scene.paused:
        line.append("PAUSED   ", "bold yellow")
    totals = snapshot.answer.totals
    if seconds := snapshot.seconds:
        rates = [
            format_rate(totals.ip(unit) / seconds, unit) for unit in (Unit.BYTES, Unit.PACKETS)
        ]
        over = f"over {format_roughly(round(seconds * SECOND))}"
        line.append(_fitting([*rates, over], scene.width - line.cell_len))
    return line


def _direction_lines(scene: Scene) -> list[Text]:
    """Shows all directions or none, since one that is left out would look idle."""
    snapshot = scene.snapshot
    # A group's capacity is the sum of its points', which may each carry another direction.
    is_ambiguous = snapshot.is_group and len(snapshot.by_direction) > 1
    known_capacity = None if is_ambiguous else snapshot.capacity
    for capacity in (known_capacity, None):  # the line is shorter without
        text = "   ".join(_direction_texts(scene, capacity))
        if 0 < len(text) <= scene.width:
            return [_line(text)]
    return []


def _direction_texts(scene: Scene, capacity: int | None) -> Iterator[str]:
    """A capacity holds for each direction by itself."""
    by = scene.snapshot.choice.by
    for direction in (*DIRECTIONS, None):
        if rate := scene.snapshot.by_direction.get(direction):
            text = f"{direction or 'unknown'} {marked_rate_text(rate, by, scene.has_unicode)}"
            if direction and capacity and by is Unit.BYTES:
                text += f" ({8 * rate.amount / capacity:.0%} of {format_amount(capacity, 'bit/s')})"
            yield text


def _condition_lines(scene: Scene) -> list[Text]:
    snapshot = scene.snapshot
    by = snapshot.choice.by
    if not snapshot.choice.where:
        return []
    text = f"Where {' '.join(snapshot.choice.where)}"
    matched = snapshot.answer.matched
    if matched and matched.packets and snapshot.seconds:
        rate = Rate(matched.estimate(by) / snapshot.seconds, matched.method)
        text += f": {marked_rate_text(rate, by, scene.has_unicode)}, {matched.share:.2%} of all"
    return _folded(text, "bold green", scene.width)


def _choice_line(snapshot: Snapshot) -> Text:
    choice = snapshot.choice
    number = snapshot.keys.index(choice.key) + 1
    answer = snapshot.answer
    return _line(
        f"Key {number}: ",
        (printable(choice.key), "bold cyan"),
        ", by ",
        (choice.by, "bold cyan"),
        "" if snapshot.is_filled_up else f", from {answer.threshold * 100:g}%",
        _TRUST[answer.rows[0].method] if answer.rows else "",
    )


def _notice_lines(scene: Scene, most: int) -> list[Text]:
    """The most urgent come first. They often end with what to do, so they are folded, not cut."""
    snapshot = scene.snapshot
    notices = [(scene.trouble, "bold red"), (scene.place.note, "bold")]
    notices += [(f"Incident: {text}", "bold red") for text in snapshot.incidents[:_INCIDENTS_SHOWN]]
    if (more := len(snapshot.incidents) - _INCIDENTS_SHOWN) > 0:
        notices.append((f"And {more:,} more. `trafficsketch incidents` lists them.", "bold red"))
    notices += [(text, "bold red") for text in snapshot.warnings]
    if not snapshot.answer.complete:
        notices.append(("Too many keys look heavy to try them all.", "bold red"))
    notices += [(hint.text, "yellow") for hint in snapshot.answer.hints]
    lines = [line for text, style in notices for line in _folded(text, style, scene.width)]
    if len(lines) > most and most > 1:
        return [*lines[: most - 1], _line(("A taller terminal shows more warnings.", "yellow"))]
    return lines[:most]


def _why_no_rows(snapshot: Snapshot) -> str:
    answer = snapshot.answer
    if snapshot.no_data:
        return snapshot.no_data
    if not answer.totals.ip_packets:
        return "There was no IP traffic."
    if answer.matched and not answer.matched.packets:
        if answer.matched.method is Method.EXACT:
            return "No traffic meets these conditions."
        return "The sample has no flow that meets these conditions. There may be a little traffic."
    return f"No {snapshot.choice.key} is heavy."
