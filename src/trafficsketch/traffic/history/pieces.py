"""Which minutes, hours and days make up a stretch of time.

The past is kept in pieces, which form trees: a day is the sum of its hours, and an hour of its
minutes. A piece that no coarser one includes yet is a root, so every packet is in exactly one root.

A stretch is put together from the roots that it touches. One that lies wholly inside it is taken as
it is. Any other is replaced by its children, unless a child that the stretch needs has given way
for want of room. The whole piece is then taken, and the stretch is wider than was asked.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from trafficsketch.units import SECOND

MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR  # in UTC, as all windows are aligned to the Unix epoch
LENGTHS = (MINUTE, HOUR, DAY)


class Piece(NamedTuple):
    """A piece has the windows that start in its time. A long one may reach beyond that."""

    id: int
    layout: int
    length: int
    start: int
    end: int
    has_sketches: bool = True
    lost: int = 0  # a bit for each child that has given way, from the earliest

    def has_lost_any_of(self, start: int, end: int) -> bool:
        step = finer_than(self.length)
        # A child that has given way may have reached as far beyond its time as this piece does.
        reach = self.end - (self.start + self.length)
        starts = range(self.start, self.start + self.length, step)
        lost_starts = (child for place, child in enumerate(starts) if self.lost >> place & 1)
        return any(start < child + step + reach and child < end for child in lost_starts)


Children = Callable[[Piece], Sequence[Piece]]


def finer_than(length: int) -> int:
    return LENGTHS[LENGTHS.index(length) - 1]


def coarser_than(length: int) -> int | None:
    return next((each for each in LENGTHS if each > length), None)


def place_in_parent(length: int, start: int) -> int:
    return start % (coarser_than(length) or length) // length


def choose(
    roots: Iterable[Piece],
    children_of: Children,
    start: int,
    end: int,
    longest: int = DAY,
    needs_sketches: bool = False,
) -> Iterator[Piece]:
    """Gives the pieces that make up the stretch. One of over `longest` is split if it can be."""
    for piece in roots:
        if piece.end <= start or piece.start >= end:
            continue
        is_inside = start <= piece.start and piece.end <= end
        if piece.length == MINUTE or (is_inside and piece.length <= longest):
            yield piece
            continue
        if piece.lost and piece.has_lost_any_of(start, end):
            yield piece
            continue
        parts = list(choose(children_of(piece), children_of, start, end, longest, needs_sketches))
        if needs_sketches and not all(part.has_sketches for part in parts):
            yield piece
        else:
            yield from parts
