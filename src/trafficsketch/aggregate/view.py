"""A view: the figures of a point or of a group."""

from collections.abc import Iterator
from dataclasses import dataclass

from trafficsketch.aggregate.horizon_report import HorizonReport
from trafficsketch.aggregate.plan import Plan
from trafficsketch.aggregate.recent_totals import RecentTotals, with_window
from trafficsketch.hints import Hint, hints_as_json, one_of_each
from trafficsketch.metrics import Counters, Sample, define
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.windows.horizon import Horizon
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import SECOND

PACKETS = define("packets_total", "Frames seen, with offloaded ones counted as their wire packets.")
BYTES = define("bytes_total", "Wire length of the frames seen.")
WINDOW_END = define("window_end_timestamp_seconds", "When the latest closed window ended.")
DROPPED = define(
    "capture_dropped_packets_total", "Frames that the kernel dropped because the buffer was full."
)
UNPARSED = define("capture_unparsed_packets_total", "Frames whose headers could not all be read.")
CAPACITY = define("capacity_bits_per_second", "What the view's links can carry, if that is known.")
HINT = define("view_hint", "Always 1; the label says why the view's figures may mislead.")


@dataclass(frozen=True)
class ViewReport:
    """A view's figures at one moment."""

    name: str
    totals: Totals  # since the daemon started
    window_end: int | None
    horizon: HorizonReport | None
    recent: RecentTotals
    counters: Counters  # what the point or the group says of itself
    knows_drops: bool = True  # a lost flow record does not tell how many packets it stood for
    capacity: int | None = None  # in bits a second

    @property
    def hints(self) -> tuple[Hint, ...]:
        of_horizon = self.horizon.hints if self.horizon else ()
        return one_of_each([*self.counters.hints, *of_horizon])

    def as_json(self) -> dict[str, object]:
        return {
            "kind": None,
            **self.totals.as_json(),
            "dropped_packets": self.totals.dropped,
            "capacity_bits_per_second": self.capacity,
            "window_end": None if self.window_end is None else self.window_end / SECOND,
            "horizon": self.horizon and self.horizon.as_json(),
            "history": [totals.as_json() for totals in self.recent],
            "hints": hints_as_json(self.hints),
            # Every view has these fields, though only a point or only a group fills them in.
            "capture": None,
            "points": None,
            **self.counters.fields,
        }

    def samples(self) -> Iterator[Sample]:
        yield PACKETS.sample(self.totals.packets)
        yield BYTES.sample(self.totals.bytes)
        if self.window_end is not None:
            yield WINDOW_END.sample(self.window_end / SECOND)
        if self.capacity is not None:
            yield CAPACITY.sample(self.capacity)
        if self.knows_drops:
            yield DROPPED.sample(self.totals.dropped)
        yield from UNPARSED.sample_each("reason", self.totals.unparsed.items())
        yield from self.counters.samples
        for hint in self.hints:
            yield HINT.sample(1, code=hint.code)
        if self.horizon:
            yield from self.horizon.samples()


class View:
    """A view's state between reports. Its horizon is searched again only when it has changed."""

    def __init__(self, name: str, plan: Plan, layout: Layout) -> None:
        self.totals = Totals()
        self.horizon = Horizon(layout, plan.horizon)
        self.has_changed = False
        self._name = name
        self._plan = plan
        self._recent: RecentTotals = ()
        self._capacities: dict[str, int | None] = {}  # of the points in the latest window
        self._horizon_report: HorizonReport | None = None

    def configure(self, plan: Plan) -> None:
        self._plan = plan
        self.horizon.resize(plan.horizon)
        self.has_changed = True

    def add(self, window: PackedWindow) -> None:
        if self.horizon.end is None or window.span.end > self.horizon.end:
            self._capacities = {}
        self.horizon.add(window)
        if window.span.end == self.horizon.end:
            self._capacities |= {each.point: each.capacity for each in window.contributions}
        self._recent = with_window(self._recent, window)
        self.has_changed = True

    def rewind(self, time: int) -> None:
        """Forget what ends after `time`. There is such a thing only if the clock stepped back."""
        end = self.horizon.end
        self.horizon.rewind(time)
        if end != self.horizon.end:
            self._recent = tuple(totals for totals in self._recent if totals.span.end <= time)
            self.has_changed = True

    def report(self, counters: Counters) -> ViewReport:
        if self.has_changed:
            self._horizon_report = HorizonReport.of(self.horizon, self._plan)
            self.has_changed = False
        return ViewReport(
            name=self._name,
            totals=self.totals,
            window_end=self.horizon.end,
            horizon=self._horizon_report,
            recent=self._recent,
            counters=counters,
            capacity=self._capacity(counters),
        )

    def _capacity(self, counters: Counters) -> int | None:
        """The sum of all the points', so none while a point is missing or does not know its own."""
        known = [capacity for capacity in self._capacities.values() if capacity]
        if not known or len(known) < len(self._capacities):
            return None
        members = counters.fields.get("points")
        # A late point counts as reporting a moment before its window is added here.
        if isinstance(members, dict) and (members["missing"] or members["reporting"] > len(known)):
            return None
        return sum(known)
