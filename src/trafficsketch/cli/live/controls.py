"""Says what each key press changes. Here a `press` is of the keyboard, and a `key` of traffic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from trafficsketch.cli.live.choice import Choice
from trafficsketch.cli.live.drilling import drilled
from trafficsketch.cli.live.figures import DIRECTIONS
from trafficsketch.cli.live.snapshot import Snapshot
from trafficsketch.traffic.questions.conditions import MAX_CONDITIONS
from trafficsketch.traffic.questions.row import Fields
from trafficsketch.traffic.unit import Unit

Item = TypeVar("Item")

QUIT = ("q", "Q")
PAUSE = " "
_DIGITS = "123456789"
_TOO_OLD = "This daemon is too old to drill down, or to tell in from out. Upgrade it."


@dataclass(frozen=True)
class Place:
    """Where the user is. The cursor stays on its row while the rows change places."""

    choice: Choice
    picked: Fields | None = None
    is_picking: bool = False  # whether up and down move the cursor, and not the view
    trail: tuple["Place", ...] = ()  # what Backspace goes back to, the latest last
    note: str = ""  # why the last press did nothing

    def row_number(self, snapshot: Snapshot) -> int | None:
        """Gives the place of the cursor. If its row has gone, there is none."""
        rows = [row.fields for row in snapshot.answer.rows]
        if not (self.is_picking and rows):
            return None
        if self.picked is None:
            return 0
        return rows.index(self.picked) if self.picked in rows else None


def help_text(place: Place, snapshot: Snapshot) -> str:
    if place.is_picking:
        return "up, down move  Enter drill down  Backspace back  Esc done  k key  q quit"
    words = [f"k or 1-{min(len(snapshot.keys), len(_DIGITS))} key", "u unit", "v view"]
    if snapshot.by_direction or place.choice.direction:
        words.append("d in/out")
    if place.trail:
        words.append("Backspace back")
    elif snapshot.takes_questions:
        words.append("Enter pick a row")
    return "  ".join([*words, "space pause", "q quit"])


def after_press(
    press: str, place: Place, shown: Snapshot, views: Sequence[str], keys: Sequence[str]
) -> Place:
    place = replace(place, note="")
    if press in ("enter", "d") and not shown.takes_questions:
        return replace(place, note=_TOO_OLD)
    moves_cursor = place.is_picking or (len(views) == 1 and shown.takes_questions)
    match press:
        case "enter":
            return _after_enter(place, shown)
        case "backspace":
            return _back(place)
        case "escape":
            return replace(place, picked=None, is_picking=False)
        case "down" if moves_cursor:
            return _moved(place, shown, +1)
        case "up" if moves_cursor:
            return _moved(place, shown, -1)
    choice = _choice_after(press, place.choice, views, keys)
    is_same_list = (choice.key, choice.view) == (place.choice.key, place.choice.view)
    return replace(place, choice=choice, picked=place.picked if is_same_list else None)


def _after_enter(place: Place, shown: Snapshot) -> Place:
    number = place.row_number(shown)
    if number is None:
        return _moved(place, shown, 0)
    row = shown.answer.rows[number].fields
    choice = drilled(place.choice, row)
    if choice == place.choice:
        return replace(place, note="This row cannot be split any further.")
    if len(choice.where) >= MAX_CONDITIONS or len(place.trail) >= MAX_CONDITIONS:
        return replace(place, note="There is no room for more conditions. Backspace goes back.")
    before = Place(place.choice, row, is_picking=True)
    return Place(choice, is_picking=True, trail=(*place.trail, before))


def _back(place: Place) -> Place:
    """The view, the unit and the direction stay as they are now."""
    if not place.trail:
        return Place(place.choice)
    *trail, before = place.trail
    choice = replace(place.choice, key=before.choice.key, conditions=before.choice.conditions)
    return replace(before, choice=choice, trail=tuple(trail))


def _moved(place: Place, shown: Snapshot, step: int) -> Place:
    rows = shown.answer.rows
    if not rows:
        return place
    number = place.row_number(shown)
    number = 0 if number is None else max(0, min(number + step, len(rows) - 1))
    return replace(place, picked=rows[number].fields, is_picking=True)


def _choice_after(press: str, choice: Choice, views: Sequence[str], keys: Sequence[str]) -> Choice:
    match press:
        case "k" | "\t" | "right":
            return replace(choice, key=_cycle(choice.key, keys, +1))
        case "K" | "left":
            return replace(choice, key=_cycle(choice.key, keys, -1))
        case "v" | "down":
            return replace(choice, view=_cycle(choice.view, views, +1))
        case "V" | "up":
            return replace(choice, view=_cycle(choice.view, views, -1))
        case "u" | "U":
            return replace(choice, by=_cycle(choice.by, list(Unit), +1))
        case "b":
            return replace(choice, by=Unit.BYTES)
        case "p":
            return replace(choice, by=Unit.PACKETS)
        case "d":
            return replace(choice, direction=_cycle(choice.direction, [None, *DIRECTIONS], +1))
    key_by_digit = dict(zip(_DIGITS, keys, strict=False))
    return replace(choice, key=key_by_digit.get(press, choice.key))


def _cycle(current: Item, items: Sequence[Item], step: int) -> Item:
    """Goes round the items, or to the first if the current one is no longer among them."""
    if current not in items:
        return items[0]
    return items[(items.index(current) + step) % len(items)]
