"""The hints for a question about a capture of flow exports."""

from collections.abc import Collection, Iterator

import numpy as np

from trafficsketch.hints import Hint
from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.inspection.exports import count_exports
from trafficsketch.traffic.inspection.sample import FrameSample
from trafficsketch.units import SECOND

_MOST_FRAMES = 0.6
_LEAST_ERROR = 0.05
# A longer pause is an outage, or the time between two files, or has the hint `long_active_timeout`.
_LONGEST_PERIOD = 120 * SECOND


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


class Bursts:
    """Follows the pauses between flow records, to tell how far their rates may be off.

    A record tells of the time before it came. If an exporter reports once a minute, ten reports
    hold ten minutes of traffic, but the first and the last are only nine minutes apart. So rates
    may be too high by the share that one pause has of the capture's time.
    """

    def __init__(self) -> None:
        self._longest_pause = 0
        self._latest: int | None = None

    def include(self, records: Frames) -> None:
        if not len(records.times):
            return
        times = np.sort(records.times).astype(np.int64)
        pauses = np.diff(times, prepend=times[0] if self._latest is None else self._latest)
        longest = int(pauses[pauses <= _LONGEST_PERIOD].max(initial=0))
        self._longest_pause = max(self._longest_pause, longest)
        self._latest = int(times[-1])

    def hints(self, covered: int) -> Iterator[Hint]:
        """`covered` is the time that rates are divided by, or 0 if there are no rates."""
        if covered and self._longest_pause >= _LEAST_ERROR * covered:
            yield Hint(
                "few_reports",
                f"The records come up to {self._longest_pause / SECOND:.0f} s apart, and the first "
                "ones tell of the time before. So the sums are right, but the rates may be up to "
                f"{self._longest_pause / covered:.0%} too high. Capture for longer.",
            )
