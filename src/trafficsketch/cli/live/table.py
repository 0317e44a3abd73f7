"""Lays the rows out in the columns that fit, and scrolls them to the cursor."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len
from rich.text import Text

from trafficsketch.cli.live.figures import DIRECTIONS, NESTED_KEYS, Rate, identity_of
from trafficsketch.cli.live.scene import Scene
from trafficsketch.cli.live.wording import key_text, marked_rate_text, names_text
from trafficsketch.cli.tables import bar
from trafficsketch.traffic.questions.answer import Answer
from trafficsketch.traffic.questions.row import Method, Row
from trafficsketch.traffic.unit import format_rate

_GAP = 2  # between columns
_CURSOR = "> "
_MARGIN = " " * len(_CURSOR)  # also without a cursor, so that the columns stay when it appears
_RATE_WIDTH = 12
_SHARE_WIDTH = 7
_MIN_KEY_WIDTH = 8
_MIN_NAME_WIDTH = 6
_USUAL_NAME_WIDTH = 20  # what the names get before the optional figures
_MIN_BAR_WIDTH = 6
_MAX_BAR_WIDTH = 40
_LINES_AROUND_ROWS = 2  # the headings above, and "and 3 more" below
# Among the first rows, a lower bound under this share of its estimate matters more than in and out.
_LOOSE = 0.9
_FIRST_ROWS = 10
_NOTABLE_SHARE = 0.01


@dataclass
class _Column:
    """A column without a width is left out."""

    heading: str
    cells: Sequence[str]
    style: str = ""
    is_figure: bool = True
    width: int = 0

    def text(self, cell: str, style: str) -> Text:
        text = Text(cell, style)
        text.truncate(self.width, overflow="ellipsis")
        text.align("right" if self.is_figure else "left", self.width)
        return text


def table_lines(scene: Scene, height: int) -> list[Text]:
    """Gives as many rows as fit the height, and a line that counts the rest."""
    snapshot = scene.snapshot
    key, *others = _columns(scene)
    cursor = scene.place.row_number(snapshot)

    # A key is folded and never cut, since a part of an address looks like another address.
    folded = [textwrap.wrap(cell, key.width, break_on_hyphens=False) or [""] for cell in key.cells]
    shown = _visible([len(lines) for lines in folded], height - _LINES_AROUND_ROWS, cursor or 0)
    lines = [_joined(_MARGIN, [each.text(each.heading, "underline") for each in (key, *others)])]
    for number in shown:
        figures = [column.text(column.cells[number], column.style) for column in others]
        is_picked = number == cursor
        first, *rest = (key.text(each, "reverse" if is_picked else "") for each in folded[number])
        lines.append(_joined(_CURSOR if is_picked else _MARGIN, [first, *figures]))
        lines += [_joined(_MARGIN, [each]) for each in rest]
    if remark := _rest_text(snapshot.answer, hidden=len(folded) - len(shown)):
        lines.append(_joined(_MARGIN, [Text(remark, "dim")]))
    return lines


def _rest_text(answer: Answer, hidden: int) -> str:
    """In a spoofed flood, most of the traffic is in no row, and that must not go unseen."""
    parts = [f"and {hidden:,} more"] if hidden else []
    unlisted = 1 - sum(row.share for row in answer.rows)
    if unlisted >= _NOTABLE_SHARE and answer.key not in NESTED_KEYS:
        parts.append(f"about {unlisted:.0%} is outside the top {len(answer.rows):,}")
    return "; ".join(parts)


def _joined(start: str, cells: list[Text]) -> Text:
    return Text.assemble(start, Text(" " * _GAP).join(cells), no_wrap=True, overflow="crop")


def _visible(heights: list[int], room: int, cursor: int) -> range:
    """Gives the first rows that fit, or the last that end with the cursor's."""
    first = 0
    while first < cursor and sum(heights[first : cursor + 1]) > room:
        first += 1
    end = first
    while end < len(heights) and sum(heights[first : end + 1]) <= room:
        end += 1
    return range(first, end)


def _columns(scene: Scene) -> list[_Column]:
    """Shares the width out, to the most needed first. A figure is shown whole or not at all."""
    answer = scene.snapshot.answer
    rows = answer.rows
    key = _Column("key", [key_text(row.fields) for row in rows], is_figure=False)
    name = _Column("name", [names_text(row) for row in rows], "green", is_figure=False)
    rate = _Column("rate", [_rate_of(row, scene) for row in rows], "bold")
    low = _Column("at least", [_lower_bound_of(row, scene) for row in rows], "dim")
    share = _Column("share", [f"{row.share:.2%}" for row in rows])
    directions = _direction_columns(scene)
    bars = _Column("", [], "cyan", is_figure=False)

    free = scene.width + _GAP - len(_MARGIN)

    def give(columns: list[_Column], most: int, least: int) -> None:
        """Gives each of the columns the same width, or none if `least` does not fit."""
        nonlocal free
        width = min(most, free // max(1, len(columns)) - _GAP)
        if width >= least:
            for column in columns:
                column.width = width
                free -= width + _GAP

    give([rate], _RATE_WIDTH, _RATE_WIDTH)
    if free >= _MIN_KEY_WIDTH + _SHARE_WIDTH + 2 * _GAP:
        give([share], _SHARE_WIDTH, _SHARE_WIDTH)
    give([key], most=max(_MIN_KEY_WIDTH, *map(cell_len, key.cells)), least=1)
    key.width = key.width or _MIN_KEY_WIDTH
    longest_name = max(map(cell_len, name.cells))
    if longest_name:
        give([name], max(_MIN_NAME_WIDTH, min(longest_name, _USUAL_NAME_WIDTH)), _MIN_NAME_WIDTH)
    bounds = [low] if any(low.cells) else []
    is_loose = any(
        row.low(answer.by) < _LOOSE * row.estimate(answer.by) for row in rows[:_FIRST_ROWS]
    )
    by_urgency = (bounds, directions) if is_loose else (directions, bounds)
    for optional in by_urgency:
        give(optional, _RATE_WIDTH, _RATE_WIDTH)
    if name.width:
        more = max(0, min(longest_name - name.width, free))
        name.width += more
        free -= more
    if scene.has_unicode and rows[0].share:
        give([bars], _MAX_BAR_WIDTH, _MIN_BAR_WIDTH)
        bars.cells = [bar(row.share / rows[0].share, bars.width).rstrip() for row in rows]
    return [each for each in (key, name, rate, low, *directions, share, bars) if each.width]


def _rate_of(row: Row, scene: Scene) -> str:
    snapshot = scene.snapshot
    if not snapshot.seconds:
        return ""
    by = snapshot.answer.by
    rate = Rate(row.estimate(by) / snapshot.seconds, row.method)
    return marked_rate_text(rate, by, scene.has_unicode)


def _lower_bound_of(row: Row, scene: Scene) -> str:
    snapshot = scene.snapshot
    if row.method is Method.EXACT or not snapshot.seconds:
        return ""
    by = snapshot.answer.by
    return format_rate(row.low(by) / snapshot.seconds, by, math.floor)


def _direction_columns(scene: Scene) -> list[_Column]:
    snapshot = scene.snapshot
    if not snapshot.rows_by_direction:
        return []

    def cell(row: Row, direction: str) -> str:
        rate = snapshot.rows_by_direction.get((identity_of(row.fields), direction))
        return marked_rate_text(rate, snapshot.answer.by, scene.has_unicode) if rate else "-"

    return [
        _Column(direction, [cell(row, direction) for row in snapshot.answer.rows])
        for direction in DIRECTIONS
    ]
