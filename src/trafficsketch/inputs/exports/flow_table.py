"""Counts each flow once, though its exporter reports the same packets several times.

Two kinds of exporter do that. One sends running totals, so each report repeats the one before. The
other is a firewall whose updates are deltas, but whose teardown has the sum of them all. For both,
the table keeps what has been counted of each flow, and a report counts for what is new in it.

A full table forgets the flow that was reported longest ago, and notes that it did. Nobody knows
what is new in a later total of that flow, so that report counts nothing: too little, never twice.

Nor is it known what is new in the first total of a flow that began long before anyone listened. It
may hold days of traffic, so it only sets the level from which the next one counts.

This is the only work that is done in Python for each record, and no other exporter gets here.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, cast

from trafficsketch.inputs.exports.evidence import LONG_FLOW_SECONDS
from trafficsketch.inputs.exports.exporters import Exporter
from trafficsketch.inputs.exports.fields import Clock
from trafficsketch.inputs.exports.forgotten import ForgottenFlows
from trafficsketch.inputs.exports.problems import LeftOut, NoteProblem, Problem
from trafficsketch.inputs.exports.tables import Table

MAX_FLOWS_EACH = 131_072
MAX_FLOWS = 262_144
# Flows that have ended, while an earlier report of theirs may still be on its way.
_MAX_ENDED_EACH = 4096
_MAX_ENDED = 16_384
_MAX_CLOCKS_EACH = 256
_MAX_CLOCKS = 32_768

FlowCounts = Sequence[int]  # packets and bytes, and the same for the opposite direction
NOTHING = (0, 0, 0, 0)


class Report(NamedTuple):
    """One record of a flow. A time is 0 if the record has none."""

    key: int
    counters: FlowCounts
    start: int
    time: int  # of the flow's latest packet, or of the firewall's event
    is_last: bool


class DomainClock(NamedTuple):
    """The times of reports can be compared if they are of one domain, and in the same fields."""

    domain: int
    clock: Clock


class FlowTable:
    """Each `new_in` method gives the counters that are new, or the reason why nobody can tell."""

    def __init__(self, note: NoteProblem) -> None:
        self._note = note
        self._forgotten = ForgottenFlows()
        # A flow's counters. A running total has the time of its report after them.
        self._counted = Table[tuple[int, ...]](MAX_FLOWS_EACH, MAX_FLOWS, self._forget)
        self._counted_early = Table[FlowCounts](_MAX_ENDED_EACH, _MAX_ENDED)
        self._last_totals = Table[tuple[int, ...]](_MAX_ENDED_EACH, _MAX_ENDED)  # of ended flows
        self._first_event = Table[int](1, MAX_FLOWS)
        self._first_total = Table[int](_MAX_CLOCKS_EACH, _MAX_CLOCKS)  # its time, by each clock

    def __len__(self) -> int:
        return len(self._counted)

    def expire(self, now: int, age: int) -> None:
        for table in (
            self._counted,
            self._counted_early,
            self._last_totals,
            self._first_event,
            self._first_total,
        ):
            table.expire(now, age)

    def new_in_total(
        self, exporter: Exporter, report: Report, clock: DomainClock | None
    ) -> FlowCounts | LeftOut:
        is_old = clock is not None and self._began_long_before(exporter, report, clock)
        known = self._counted.get(exporter, report.key)
        latest = known
        if known is None and not report.is_last:
            latest = self._last_totals.get(exporter, report.key)
        if latest and _was_overtaken(report, latest):
            return NOTHING

        new: FlowCounts | LeftOut
        if known is not None:
            *before, _ = known
            pairs = zip(report.counters, before, strict=True)
            # A counter that has gone down has wrapped, or started again.
            new = [now - old if now >= old else now for now, old in pairs]
        elif report.key in self._forgotten:
            new = LeftOut.FORGOTTEN_FLOW
        elif is_old:
            new = LeftOut.OLD_FLOW
        else:
            new = report.counters

        totals = (*report.counters, report.time)
        if report.is_last:
            self._counted.remove(exporter, report.key)
            self._last_totals.put(exporter, report.key, totals)
        elif not self._keep(exporter, report.key, totals):
            return LeftOut.FORGOTTEN_FLOW
        return new

    def _began_long_before(self, exporter: Exporter, report: Report, clock: DomainClock) -> bool:
        """Compares the flow's start with the exporter's first report, by the exporter's clock."""
        if not report.time:
            return False
        first_total = self._first_total.get(exporter, clock)
        if first_total is None:
            first_total = report.time
            self._first_total.put(exporter, clock, first_total)
        # A report may be the earlier of the two, as when a reboot has set the clock back.
        listening_since = min(first_total, report.time)
        return 0 < report.start < listening_since - LONG_FLOW_SECONDS * clock.clock.per_second

    def new_in_event(self, exporter: Exporter, report: Report) -> FlowCounts | LeftOut:
        first_event = self._first_event.get(exporter, None)
        if first_event is None:
            first_event = report.time
            self._first_event.put(exporter, None, first_event)
        if report.is_last:
            return self._new_in_teardown(exporter, report, first_event)
        return self._new_in_update(exporter, report)

    def _new_in_update(self, exporter: Exporter, report: Report) -> FlowCounts | LeftOut:
        new = report.counters
        if early := self._counted_early.get(exporter, report.key):  # the teardown has overtaken it
            self._counted_early.put(exporter, report.key, _beyond(early, new))
            new = _beyond(new, early)
        before = self._counted.get(exporter, report.key) or NOTHING
        total = tuple(old + more for old, more in zip(before, new, strict=True))
        return new if self._keep(exporter, report.key, total) else LeftOut.FORGOTTEN_FLOW

    def _new_in_teardown(
        self, exporter: Exporter, report: Report, first_event: int
    ) -> FlowCounts | LeftOut:
        updates = self._counted.remove(exporter, report.key)
        if report.key in self._forgotten:
            return LeftOut.FORGOTTEN_FLOW
        if updates and 0 < report.start < first_event:
            return NOTHING  # the rest was in updates from before anyone listened, maybe days ago
        new = _beyond(report.counters, updates or NOTHING)
        if any(new):
            self._counted_early.put(exporter, report.key, new)
        return new

    def _keep(self, exporter: Exporter, key: int, counted: tuple[int, ...]) -> bool:
        """Gives False if the table has no room for this exporter at all."""
        if self._counted.put(exporter, key, counted):
            return True
        self._note(Problem.LIMIT, exporter, 1)
        return self._counted.get(exporter, key) is not None

    def _forget(self, key: Hashable) -> None:
        self._forgotten.add(cast(int, key))


def _was_overtaken(report: Report, latest: tuple[int, ...]) -> bool:
    """Whether a report is older than the `latest` totals, which have their time after them.

    Lower totals may also be those of a new flow, or come of a counter that has wrapped.
    """
    *counters, latest_time = latest
    pairs = list(zip(report.counters, counters, strict=True))
    has_fallen = any(now < old for now, old in pairs)
    if not has_fallen or any(now > old for now, old in pairs):
        return False
    if report.time:
        return report.time <= latest_time
    return report.start > 0  # the start is in the key, so it is the same flow


def _beyond(counters: FlowCounts, others: FlowCounts) -> FlowCounts:
    return [max(0, one - other) for one, other in zip(counters, others, strict=True)]
