"""A view's exact totals in its last windows, for a chart that is there as the page opens."""

from typing import NamedTuple

from trafficsketch.traffic.windows.span import Span
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import SECOND

WINDOWS = 90


class WindowTotals(NamedTuple):
    """One bar of the chart."""

    span: Span
    ip_packets: int = 0
    ip_bytes: int = 0

    def as_json(self) -> dict[str, float]:
        return {
            "end": self.span.end / SECOND,
            "seconds": self.span.covered / SECOND,
            "ip_packets": self.ip_packets,
            "ip_bytes": self.ip_bytes,
        }


RecentTotals = tuple[WindowTotals, ...]  # the oldest first


def with_window(recent: RecentTotals, window: PackedWindow) -> RecentTotals:
    """Gives the totals with one more window. A latecomer is added to what its window has."""
    span = window.span
    by_end = {totals.span.end: totals for totals in recent}
    earlier = by_end.get(span.end, WindowTotals(Span.uncovered(span.start, span.end)))
    by_end[span.end] = WindowTotals(
        earlier.span.also_covering(span, live=True),
        earlier.ip_packets + window.totals.ip_packets,
        earlier.ip_bytes + window.totals.ip_bytes,
    )
    oldest = max(by_end) - WINDOWS * span.length
    return tuple(by_end[end] for end in sorted(by_end) if end > oldest)
