"""The hints for a question about a capture of flow exports."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from trafficsketch.cli.extents import Extent
from trafficsketch.hints import Hint
from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.history.intervals import Intervals, length_of, united
from trafficsketch.traffic.inspection.exports import count_exports
from trafficsketch.traffic.inspection.sample import FrameSample
from trafficsketch.units import SECOND

_MOST_FRAMES = 0.6
_LEAST_ERROR = 0.05


def hints_of_unread_exports(samples: Collection[FrameSample]) -> Iterator[Hint]:
    """This is for frames that were counted as they are, without --exports."""
    exports = 0.0
    for sample in samples:
        if sample.offered:
            frames = sample.frames()
            exports += sample.offered * count_exports(frames) / len(frames.records)
    if exports > _MOST_FRAMES * sum(sample.offered for sample in samples):
        yield Hint(
            "unread_exports",
            "Most of the packets are NetFlow, IPFIX or sFlow. To count the traffic that they "
            "report, give `--exports`.",
        )


class FirstReports:
    """Weighs the flow records that come in each capture's first second.

    A record tells of the time before it came. If an exporter reports once a minute, ten reports
    hold ten minutes of traffic, but the first and the last are only nine minutes apart. The rate
    without the first second shows that: it is lower by the first report's share. For a steady
    stream of records, the two rates agree.
    """

    def __init__(self, extents: Mapping[str, Extent]) -> None:
        self._extents = extents  # which grow as the captures are read
        self._bytes = 0.0
        self._first_bytes = 0.0

    def include(self, frames: Frames) -> None:
        first_seconds = self._first_seconds()
        if not first_seconds:
            return
        # A time lies inside an interval if an odd number of the intervals' ends are up to it.
        ends = np.ravel(first_seconds)
        is_first = np.searchsorted(ends, frames.times.astype(np.int64), side="right") % 2 == 1
        sizes = frames.records["bytes"]
        self._bytes += sizes.sum(dtype=float)
        self._first_bytes += sizes[is_first].sum(dtype=float)

    def hints(self, covered: int) -> Iterator[Hint]:
        """`covered` is the time that rates are divided by, or 0 if there are no rates."""
        later_time = covered - length_of(self._first_seconds())
        if later_time <= 0 or not self._bytes:
            return
        later_rate = (self._bytes - self._first_bytes) / later_time
        lower_by = 1 - later_rate / (self._bytes / covered)
        if lower_by >= _LEAST_ERROR:
            yield Hint(
                "few_reports",
                "The sums are right, but the rates may be too high, because the first records tell "
                f"of the time before. Without them, the total rate is {lower_by:.0%} lower. "
                "Use a longer stretch of time, in one file.",
            )

    def _first_seconds(self) -> Intervals:
        firsts = (extent.first for extent in self._extents.values())
        return united((first, first + SECOND) for first in firsts if first is not None)
