"""Tries the rules on each window of one view, and learns the view's usual traffic."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from trafficsketch.aggregate.incidents.limits import smallest_share
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.recent import (
    UsualTraffic,
    Window,
    for_rules,
    merged,
    sample_of,
)
from trafficsketch.aggregate.incidents.rule import ATTACKS, Rule
from trafficsketch.aggregate.incidents.rule_watch import MAX_OPEN, Change, RuleWatch
from trafficsketch.hints import Hint, one_of_each
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.flows import Mask
from trafficsketch.traffic.summary.gaps import packets_lacking
from trafficsketch.traffic.summary.layout import FLOW_SAMPLE, Layout
from trafficsketch.traffic.unit import Unit
from trafficsketch.traffic.windows.span import Span
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import SECOND, format_amount

# Rates are means over at least so long. Exporters commonly report a flow once a minute.
_LEAST_TIME = SECOND
_LEAST_TIME_OF_RECORDS = 60 * SECOND
# So many windows wait before they count as usual: for latecomers, and for an attack's first trace.
_WAITING = 2
_TOO_LATE = 60 * SECOND


@dataclass
class _Waiting:
    span: Span
    parts: list[PackedWindow] = field(default_factory=list)
    sample: FlowSample = field(default_factory=FlowSample)

    @property
    def seconds(self) -> float:
        return max(self.span.covered, min(self.span.length, _LEAST_TIME)) / SECOND


class ViewWatch:
    def __init__(self, view: str, layout: Layout) -> None:
        self.watches: dict[str, RuleWatch] = {}
        self.hints: tuple[Hint, ...] = ()
        self._view = view
        self._layout = layout
        self._usual = UsualTraffic()
        self._waiting: dict[int, _Waiting] = {}  # by start, in order
        self._latest: Span | None = None
        self._windows_seen = 0
        self._has_records = False
        self._points: dict[str, int] = {}  # when each was last in a window

    def configure(self, rules: Sequence[Rule], names: Names) -> list[Change]:
        """A rule that has changed ends its incidents, and finds them again if they still hold."""
        old = self.watches
        self.watches = {}
        for rule in (ATTACKS, *rules):
            if rule.name in old and old[rule.name].rule == rule:
                self.watches[rule.name] = old.pop(rule.name)
                self.watches[rule.name].use(names)
            elif rule.is_for(self._view):
                self.watches[rule.name] = RuleWatch(rule, self._view, names)
        return [change for each in old.values() for change in each.end_all()]

    def end_all(self) -> list[Change]:
        watches = self.watches.values()
        return [change for each in watches for change in each.end_all()]

    def add(self, parts: Sequence[PackedWindow], span: Span) -> list[Change]:
        """The parts are all of one window, of which there may have been others before."""
        changes = []
        if self._latest and span.end <= self._latest.end - max(_TOO_LATE, 3 * span.length):
            if any(part.is_late for part in parts):
                return []  # whatever it shows is over
            changes = self._start_afresh()  # since the clock has stepped back
        self._has_records |= any(
            part.totals.exported or any(each.exports for each in part.contributions)
            for part in parts
        )
        self._notice_new_points(parts, span)

        news = merged([sample_of(part) for part in parts])
        waiting = self._waiting_for(span)
        waiting.parts += map(for_rules, parts)
        waiting.sample = merged([waiting.sample, news])
        window = Window(waiting.span, waiting.sample, waiting.seconds, waiting.parts, self._layout)

        least_time = self._least_time(span)
        usual = None
        if self._may_find_anything(window):
            usual = self._usual.observation(2 * max(least_time, _LEAST_TIME))
        for watch in self.watches.values():
            changes += watch.judge(window, news, usual, least_time)
        self.hints = one_of_each(self._hints_of(window, waiting.parts))
        return changes

    def _least_time(self, span: Span) -> int:
        """This is 0 if one window is evidence enough."""
        if self._has_records:
            return _LEAST_TIME_OF_RECORDS
        return _LEAST_TIME if span.length < _LEAST_TIME else 0

    def _may_find_anything(self, window: Window) -> bool:
        return any(
            window.traffic.most_rate(unit) >= limit
            for watch in self.watches.values()
            for unit, limit in watch.rule.limits.items()
        )

    def _start_afresh(self) -> list[Change]:
        self._waiting = {}
        self._latest = None
        self._points = {}
        return self.end_all()

    def _notice_new_points(self, parts: Sequence[PackedWindow], span: Span) -> None:
        """A router that joins a group brings its busy servers along, and that is no steep rise."""
        since = span.start - max(_TOO_LATE, 3 * span.length)
        self._points = {point: time for point, time in self._points.items() if time >= since}
        present = {each.point for part in parts for each in part.contributions if each.span.covered}
        if self._windows_seen and not present <= self._points.keys():
            self._usual = UsualTraffic()
            self._waiting = {
                start: each for start, each in self._waiting.items() if start >= span.start
            }
            self._windows_seen = 0
        self._points |= dict.fromkeys(present, span.end)

    def _waiting_for(self, span: Span) -> _Waiting:
        if waiting := self._waiting.get(span.start):
            waiting.span = waiting.span.also_covering(span, live=True)
            return waiting
        if self._latest and span.end < self._latest.end:
            return _Waiting(span)  # the rest of it has gone, but a part gives lower bounds too
        # A young view has no time to lose.
        while len(self._waiting) > min(_WAITING, (self._windows_seen - 1) // 2) and self._waiting:
            self._learn(self._waiting.pop(next(iter(self._waiting))))
        self._waiting[span.start] = _Waiting(span)
        self._windows_seen += 1
        self._latest = span
        return self._waiting[span.start]

    def _learn(self, waiting: _Waiting) -> None:
        # An exporter's first records may come long after the start, with its templates.
        is_before_records = self._has_records and not self._usual.seconds
        if waiting.span.covered and (len(waiting.sample.flows) or not is_before_records):
            self._usual.add(waiting.sample, waiting.span.covered / SECOND, self._without_attacks)

    def _without_attacks(self, traffic: Observation) -> Mask:
        """An attack is thinned out to what was usual before, which must not be forgotten."""
        keep = ~traffic.flows.none()
        for course in self.watches[ATTACKS.name].courses:
            attack = np.flatnonzero(course.finding.attack_in(traffic))
            if len(attack):
                share = min(1, course.finding.usual_rate / traffic.rates()[attack].sum())
                keep[attack] &= np.diff(np.floor(np.arange(len(attack) + 1) * share)) > 0
        return keep

    def _hints_of(self, window: Window, parts: Sequence[PackedWindow]) -> Iterator[Hint]:
        for name, watch in self.watches.items():
            if watch.is_full:
                yield Hint(
                    "too_many_incidents",
                    f"The rule {name} has {MAX_OPEN} incidents open, and cannot open more. "
                    "Raise its limits, or let them hold `per: /24`.",
                )
            if watch.rule is ATTACKS:
                continue
            if any(packets_lacking(part.gaps, FLOW_SAMPLE) for part in parts):
                yield Hint(
                    "rule_lacks_sample",
                    f"The rule {name} does not see the traffic of daemons that send no flow "
                    "sample. Upgrade them.",
                )
            yield from self._hints_of_limits(watch.rule, window)

    def _hints_of_limits(self, rule: Rule, window: Window) -> Iterator[Hint]:
        traffic = window.traffic
        size = self._layout.sample_size or len(traffic)
        if self._has_records or not traffic.grain.any():
            return
        share = smallest_share(self._layout.shape, size, rule.needs_sample)
        for unit, limit in rule.limits.items():
            least = share * traffic.rate(unit)
            if 2 * limit < least:
                amount = (least, "pkt/s") if unit is Unit.PACKETS else (8 * least, "bit/s")
                yield Hint(
                    "limit_too_fine",
                    f"In this much traffic, the rule {rule.name} may miss a target that gets less "
                    f"than {format_amount(*amount)}. Raise its limit, or sample_size and "
                    "sketch.width.",
                )
