"""A window of one view, in its two forms.

An open window has its cells in memory, ten megabytes by default, and more can be added to it.
A packed window is compressed and never changes. That is the form in which windows wait, travel
and are stored.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from trafficsketch.traffic.summary.adding import add_cells
from trafficsketch.traffic.summary.gaps import Gaps
from trafficsketch.traffic.summary.layout import (
    DISTINCT_SECTIONS,
    FLOW_SAMPLE,
    NAT_SAMPLE,
    PACKET_SAMPLE,
    Layout,
)
from trafficsketch.traffic.summary.packing import Piece, Sections, pack, unpack_lazily
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.windows.span import Span

_SAMPLES = {PACKET_SAMPLE, NAT_SAMPLE, FLOW_SAMPLE, *DISTINCT_SECTIONS}


@dataclass(frozen=True, slots=True)
class Contribution:
    """What one point put into a window. It stays with the window through every tier of groups."""

    point: str  # NAME/POINT
    run: int  # when the point started, which tells a restart or a namesake from a repeat
    sequence: int  # counts the run's windows
    span: Span
    totals: Totals
    running: Totals  # since the run began, this window included
    exports: bool = False  # whether the point receives flow records, not packets
    capacity: int | None = None  # of its link, in bits a second


@dataclass(frozen=True, slots=True)
class PackedWindow:
    """A window whose sections are compressed."""

    span: Span
    totals: Totals = field(default_factory=Totals)
    sections: Sections = field(default_factory=dict)
    contributions: tuple[Contribution, ...] = ()
    missing: tuple[str, ...] = ()  # points that a group expected in vain
    gaps: Gaps = field(default_factory=Gaps)
    # Whether a group chose the points, by a pattern, from those that it had met.
    by_pattern: bool = False
    is_late: bool = False  # from a group: whether its time was over when these points came
    is_live: bool = False  # in a file: whether its span is a daemon's, and not that of its packets

    def only(self, wanted: Callable[[str], bool]) -> "PackedWindow":
        """With just these sections. Good for `add_to`, but no longer a summary to pass on."""
        sections = {name: data for name, data in self.sections.items() if wanted(name)}
        return replace(self, sections=sections)

    def linear(self) -> "PackedWindow":
        """With just the sections that can be subtracted."""
        return self.only(lambda name: name not in _SAMPLES)

    def add_to(self, summary: Summary, sign: int = 1, cells: Iterable[Piece] | None = None) -> None:
        """A caller that has already unpacked the window, to check it, passes those `cells`."""
        if cells is None:
            cells = unpack_lazily(summary.layout, self.sections)
        add_cells(summary, cells, sign)
        if sign > 0:
            summary.totals += self.totals
            summary.gaps += self.gaps
        else:
            summary.totals -= self.totals
            summary.gaps -= self.gaps

    def opened(self, layout: Layout) -> "OpenWindow":
        summary = Summary(layout)
        self.add_to(summary)
        return OpenWindow(self.span, summary, list(self.contributions))


@dataclass(eq=False)
class OpenWindow:
    """A window whose cells are in memory: one running sum, however many summaries go into it."""

    span: Span
    summary: Summary
    contributions: list[Contribution] = field(default_factory=list)

    @classmethod
    def empty(cls, layout: Layout, start: int, end: int) -> "OpenWindow":
        return cls(Span.uncovered(start, end), Summary(layout))

    def add(
        self, window: PackedWindow, cells: Iterable[Piece] | None = None, live: bool = False
    ) -> None:
        """`live` says that time which neither of the two covers is a pause of the capture."""
        window.add_to(self.summary, cells=cells)
        self.span = self.span.also_covering(window.span, live)
        self.contributions += window.contributions

    def packed(self) -> PackedWindow:
        return PackedWindow(
            span=self.span,
            totals=self.summary.totals,
            sections=pack(self.summary),
            contributions=tuple(self.contributions),
            gaps=self.summary.gaps.copy(),
        )
