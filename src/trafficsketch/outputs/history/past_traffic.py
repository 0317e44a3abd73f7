"""A view's traffic in a stretch of the past, and the hints about what that stretch lacks."""

from collections.abc import Collection, Iterator

from trafficsketch.hints import Hint
from trafficsketch.outputs.history.reader import Reader
from trafficsketch.outputs.history.tables import ALL_SKETCHES, Kind
from trafficsketch.times import Period, format_time
from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.traffic.history.intervals import gaps_between, length_of, shared_by
from trafficsketch.traffic.history.pieces import MINUTE
from trafficsketch.traffic.questions.stats import SKETCHES_FOR_STATS
from trafficsketch.traffic.questions.subject import Reading
from trafficsketch.traffic.questions.summary_hints import hints_in
from trafficsketch.traffic.windows.span import window_start
from trafficsketch.traffic.windows.stretch import Stretch
from trafficsketch.units import SECOND, format_roughly, round_up

# Of so few pieces, the sketches are read even if they only tighten the sample's bounds.
_FEW_PIECES = 12
_LEAST_GAP_FOR_A_HINT = SECOND
_MUCH_WIDER = 0.1  # the share of an answer's time that was not asked for
_NAMED = 3  # gaps or points in a hint


class PastTraffic:
    """A view's traffic in some stretch of the past, for questions to be asked of."""

    def __init__(self, reader: Reader, view: str | None, period: Period) -> None:
        self._reader = reader
        self._topic = reader.topic(Kind.VIEW, view)
        self._whole_minutes = Period(
            window_start(period.start, MINUTE), round_up(period.end, MINUTE)
        )
        self._period = period
        self._pieces = reader.pieces(self._topic, period)
        if not self._pieces:
            raise reader.nothing_for(self._topic)

    def read(self, sketches: Collection[str] | None) -> Reading:
        pieces = self._pieces
        # Windows have no sketches, and most of `stats` cannot do without.
        if self._is_finer_than_minutes() and sketches != SKETCHES_FOR_STATS:
            pieces = self._reader.in_windows(self._topic, pieces, self._period)
        if not pieces:
            raise self._reader.nothing_for(self._topic)
        if len(pieces) <= _FEW_PIECES:
            sketches = ALL_SKETCHES
        total = self._reader.sum_of(self._topic, pieces, sketches)
        stretch = stretch_of(total.coverage)
        # A day that has lost its hours may have nothing at all for the time that was asked.
        if stretch is None or not shared_by(total.coverage.intervals, (self._whole_minutes,)):
            raise self._reader.nothing_for(self._topic)
        of_traffic = hints_in(total.summary) if total.summary.has_sketches else ()
        hints = (*self._hints_of_width(stretch), *hints_of(total.coverage), *of_traffic)
        return Reading(total.summary, stretch, hints)

    def _is_finer_than_minutes(self) -> bool:
        """Whether whole minutes would add much traffic that was not asked for."""
        first = self._reader.first_time_in(self._topic, self._pieces)
        last = self._reader.last_time_in(self._topic, self._pieces)
        beyond = max(0, self._period.start - first) + max(0, last - self._period.end)
        return beyond >= _MUCH_WIDER * (last - first)

    def _hints_of_width(self, stretch: Stretch) -> Iterator[Hint]:
        start, end = self._whole_minutes
        beyond = max(0, start - stretch.start) + max(0, stretch.end - end)
        if beyond >= max(MINUTE, _MUCH_WIDER * (stretch.end - stretch.start)):
            yield Hint(
                "widened",
                f"The history no longer has that time by itself, so this answer is for "
                f"{format_time(stretch.start)} to {format_time(stretch.end)}, and its rates are "
                "means over that. A larger history.size keeps minutes and hours for longer.",
            )


def stretch_of(coverage: Coverage) -> Stretch | None:
    intervals = coverage.intervals
    if not intervals:
        return None
    return Stretch(
        intervals[0][0],
        intervals[-1][1],
        coverage.covered,
        gaps_between(intervals),
        coverage.missing_times,
    )


def hints_of(coverage: Coverage) -> Iterator[Hint]:
    gaps = gaps_between(coverage.intervals)
    uncovered = length_of(gaps) + coverage.paused
    if uncovered >= _LEAST_GAP_FOR_A_HINT:
        longest = sorted(gaps, key=lambda gap: length_of([gap]), reverse=True)[:_NAMED]
        named = ", ".join(
            f"{format_time(start)} to {format_time(end)}" for start, end in sorted(longest)
        )
        when = f" ({named})" if named else ""
        yield Hint(
            "gaps",
            f"For {format_roughly(uncovered)} of this stretch, nothing was captured{when}. "
            "The sums lack that time, and the rates leave it out.",
        )
    if times := coverage.missing_times:
        longest_missed = sorted(times, key=lambda point: -times[point])[:_NAMED]
        named = ", ".join(f"{point} for {format_roughly(times[point])}" for point in longest_missed)
        if len(times) > _NAMED:
            named += f", and {len(times) - _NAMED} more"
        yield Hint("missing_points", f"The group lacked {named}. Its figures are too low by that.")
