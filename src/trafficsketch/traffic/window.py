"""A closed window of one view."""

from dataclasses import dataclass

from trafficsketch.traffic.packing import Sections
from trafficsketch.traffic.totals import Totals
from trafficsketch.units import MILLISECOND, SECOND, format_duration

MIN_WINDOW, MAX_WINDOW = 100 * MILLISECOND, 24 * 3600 * SECOND


def check_window(length: int) -> int:
    if not MIN_WINDOW <= length <= MAX_WINDOW or length % MILLISECOND:
        raise ValueError(
            f"a window is a whole number of milliseconds from {format_duration(MIN_WINDOW)} to "
            f"{format_duration(MAX_WINDOW)}, not {format_duration(length)}"
        )
    return length


@dataclass(frozen=True, slots=True)
class Span:
    """A window's place in time, and the part of it in which packets could be seen."""

    start: int
    end: int
    since: int
    until: int

    @property
    def covered(self) -> int:
        return self.until - self.since


@dataclass(frozen=True, slots=True)
class Window:
    span: Span
    totals: Totals
    sections: Sections
