"""Tries the rules on each window of one view, and learns the view's usual traffic."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack

import numpy as np

from trafficsketch.aggregate.incidents.limits import smallest_share
from trafficsketch.aggregate.incidents.measurement import Measurement
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.rule import ATTACKS, Rule
from trafficsketch.aggregate.incidents.rule_watch import MAX_OPEN, Change, RuleWatch
from trafficsketch.aggregate.incidents.slots import Slot, Slots
from trafficsketch.aggregate.incidents.usual import UsualTraffic
from trafficsketch.hints import Hint, one_of_each
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.summary.flows import Mask
from trafficsketch.traffic.summary.gaps import packets_lacking
from trafficsketch.traffic.summary.layout import FLOW_SAMPLE, Layout
from trafficsketch.traffic.unit import format_rate
from trafficsketch.traffic.windows.span import CLOCK_STEP, Span
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import SECOND

_TOO_LATE = 60 * SECOND
# A group counts as one of flow records for so long after an exporter's point was last in it.
_RECORDS_REMEMBERED = 600 * SECOND


class ViewWatch:
    """This watches one view, and adds to `changes` whatever becomes of its incidents."""

    def __init__(self, view: str, layout: Layout, changes: list[Change]) -> None:
        self.watches: dict[str, RuleWatch] = {}
        self.hints: tuple[Hint, ...] = ()
        self._view = view
        self._layout = layout
        self._changes = changes
        self._usual = UsualTraffic()
        self._slots: Slots | None = None
        self._seen_until = 0
        self._records_until = 0
        self._points: dict[str, int] = {}  # when each was last in a window

    def configure(self, rules: Sequence[Rule], names: Names) -> None:
        """A rule that has changed ends its incidents, and finds them again if they still hold."""
        old = self.watches
        self.watches = {}
        for rule in (ATTACKS, *rules):
            if not rule.is_for(self._view):
                continue
            if rule.name in old and rule.goes_on_from(old[rule.name].rule):
                self.watches[rule.name] = old.pop(rule.name)
                self.watches[rule.name].use(rule, names)
            else:
                self.watches[rule.name] = RuleWatch(rule, self._view, names, self._changes)
        for watch in old.values():
            watch.end_all()

    def add(self, parts: Sequence[PackedWindow], span: Span) -> None:
        """Takes parts of one window. Other parts of that window may have come before."""
        is_late = any(part.is_late for part in parts)
        is_long_ago = span.end <= self._seen_until - _patience(span)
        if is_late and is_long_ago:
            return  # whatever it shows is over
        if not is_late and span.covered:
            if span.since < self._seen_until - CLOCK_STEP // 2:
                self._follow_clock_back(is_long_ago)
            self._seen_until = span.until
        self._notice_new_points(parts, span)
        slots = self._slots_for(parts, span)

        # The last window of a slot may never come.
        for earlier in slots.unjudged:
            if earlier.span.end <= span.start:
                self._judge(slots, earlier)
        slot = slots.add(parts, span)
        for old in slots.take_old():
            self._learn(old, slots.are_records)
        if slot and slot.span.end <= max(span.end, self._seen_until):
            self._judge(slots, slot)

    def judge_the_rest(self) -> None:
        """Judges the slots that still wait, once no more windows will come."""
        if self._slots:
            for slot in self._slots.unjudged:
                self._judge(self._slots, slot)

    def end_all(self) -> None:
        for watch in self.watches.values():
            watch.end_all()

    def _judge(self, slots: Slots, slot: Slot) -> None:
        measured = slots.measure(slot)
        usual = None
        if self._may_find_anything(measured):
            usual = self._usual.observation(slots.least_usual_time)
        # Each runs whatever the others raise, since an action may be waiting for its end.
        with ExitStack() as rules:
            for watch in reversed(self.watches.values()):
                rules.callback(watch.judge, measured, usual)
        self.hints = one_of_each(self._hints_of(measured, slot.parts))

    def _may_find_anything(self, measured: Measurement) -> bool:
        return any(
            measured.traffic.most_rate(unit) >= limit
            for watch in self.watches.values()
            for unit, limit in watch.rule.limits.items()
        )

    def _follow_clock_back(self, is_far: bool) -> None:
        self._slots = None
        if is_far:  # or incidents would last until the clock had caught up
            self._points = {}
            self._records_until = 0
            self.end_all()

    def _notice_new_points(self, parts: Sequence[PackedWindow], span: Span) -> None:
        """Forgets the usual traffic if a router joins a group: its busy servers are no rise."""
        since = span.start - _patience(span)
        self._points = {point: time for point, time in self._points.items() if time >= since}
        present = {each.point for part in parts for each in part.contributions if each.span.covered}
        if not present <= self._points.keys():
            self._usual = UsualTraffic()
            self._slots = None
        self._points |= dict.fromkeys(present, span.end)

    def _slots_for(self, parts: Sequence[PackedWindow], span: Span) -> Slots:
        if any(map(_is_of_records, parts)):
            self._records_until = span.end + _RECORDS_REMEMBERED
        are_records = span.start < self._records_until
        if self._slots is None or self._slots.are_records != are_records:
            self._slots = Slots(self._layout, span.length, are_records)
        return self._slots

    def _learn(self, slot: Slot, are_records: bool) -> None:
        # An exporter's first records may come long after the start, with its templates.
        is_before_records = are_records and not (self._usual.seconds or len(slot.sample.flows))
        if slot.span.covered and not is_before_records:
            seconds = slot.span.covered / SECOND if slot.is_one_window else slot.seconds
            self._usual.add(slot.sample, seconds, self._without_attacks)

    def _without_attacks(self, traffic: Observation) -> Mask:
        """Selects the flows to learn from. An attack is thinned out to what was usual before."""
        keep = ~traffic.flows.none()
        for tracked in self.watches[ATTACKS.name].open:
            attack = np.flatnonzero(tracked.finding.attack_in(traffic))
            if len(attack):
                share = min(1, tracked.finding.usual_rate / traffic.rates()[attack].sum())
                keep[attack] &= _evenly_chosen(len(attack), share)
        return keep

    def _hints_of(self, measured: Measurement, parts: Sequence[PackedWindow]) -> Iterator[Hint]:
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
            yield from self._hints_of_limits(watch.rule, measured)

    def _hints_of_limits(self, rule: Rule, measured: Measurement) -> Iterator[Hint]:
        traffic = measured.traffic
        size = self._layout.sample_size or len(traffic)
        if measured.needs_confirming or not traffic.grain.any():
            return
        share = smallest_share(self._layout.shape, size, rule.needs_sample)
        for unit, limit in rule.limits.items():
            least = share * traffic.rate(unit)
            if 2 * limit < least:
                yield Hint(
                    "limit_too_fine",
                    f"In this much traffic, the rule {rule.name} may miss a target that gets less "
                    f"than {format_rate(least, unit)}. Raise its limit, or sample_size and "
                    "sketch.width.",
                )


def _patience(span: Span) -> int:
    """Gives how late a window, or how long absent a point, may be and still belong to now."""
    return max(_TOO_LATE, 3 * span.length)


def _is_of_records(part: PackedWindow) -> bool:
    return bool(part.totals.exported) or any(each.exports for each in part.contributions)


def _evenly_chosen(count: int, share: float) -> Mask:
    """Selects this share of `count` positions, at even distances."""
    chosen_so_far = np.floor(np.arange(count + 1) * share)
    chosen: Mask = np.diff(chosen_so_far) > 0
    return chosen
