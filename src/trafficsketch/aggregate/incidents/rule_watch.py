"""One rule at one view: opens, follows and ends its incidents."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from trafficsketch.aggregate.incidents.attacks import AttackFinder
from trafficsketch.aggregate.incidents.finding import Finder, Finding
from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.aggregate.incidents.limits import LimitFinder
from trafficsketch.aggregate.incidents.measurement import Measurement
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.rule import ATTACKS, Rule
from trafficsketch.aggregate.incidents.tracked import TrackedIncident
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.summary.flows import Mask
from trafficsketch.units import SECOND

MAX_OPEN = 100  # incidents of one rule at one view

# An exporter may take twice its usual time to tell of a flow again.
_LEAST_HOLD_OF_RECORDS = 150 * SECOND
# Each round may find one more vector at a target that is still over its limit without the others.
_ROUNDS = 4


class Change(NamedTuple):
    """An incident has begun, has gone on, or has ended."""

    rule: Rule
    incident: Incident
    is_new: bool = False


class RuleWatch:
    """This has a rule's open incidents at one view.

    Each change goes into `changes` as it is made, so that no later fault can lose it.
    """

    def __init__(self, rule: Rule, view: str, names: Names, changes: list[Change]) -> None:
        self.open: list[TrackedIncident] = []
        self.is_full = False  # whether the latest window had a finding for which there was no room
        self._view = view
        self._changes = changes
        self.use(rule, names)

    def use(self, rule: Rule, names: Names) -> None:
        self.rule = rule
        self._finder: Finder = AttackFinder() if rule is ATTACKS else LimitFinder(rule, names)

    def judge(self, measured: Measurement, usual: Observation | None) -> None:
        """Follows incidents, and opens new ones. A time may come again, with more in it."""
        least_hold = _LEAST_HOLD_OF_RECORDS if measured.needs_confirming else 1
        hold = max(self.rule.hold, least_hold)
        self._end_those_last_seen_by(measured.span.start - hold)
        going_on = [tracked for tracked in self.open if tracked.follow(measured)]
        self._changes += [Change(self.rule, tracked.incident) for tracked in going_on]
        self.is_full = False
        for finding in self._findings(measured, going_on, usual):
            if _is_confirmed(finding, measured) and (tracked := self._take(finding, measured)):
                going_on.append(tracked)
        self._end_those_last_seen_by(measured.span.end - hold, but=going_on)

    def end_all(self) -> None:
        self._end_those_last_seen_by(math.inf)

    def _end_those_last_seen_by(self, time: float, but: Sequence[TrackedIncident] = ()) -> None:
        for tracked in list(self.open):
            if tracked.incident.last_seen <= time and tracked not in but:
                self.open.remove(tracked)
                self._changes.append(Change(self.rule, replace(tracked.incident, is_open=False)))

    def _findings(
        self, measured: Measurement, going_on: list[TrackedIncident], usual: Observation | None
    ) -> Iterator[Finding]:
        traffic = measured.traffic
        claimed: Mask = traffic.flows.none()
        found = [tracked.finding for tracked in going_on]
        rounds = 1 if self.rule is ATTACKS else _ROUNDS
        for _ in range(rounds):
            for finding in found:
                claimed |= finding.claims_in(traffic)
            found = []
            for finding in self._finder.find(measured, claimed, usual):
                yield finding
                if self.is_full:
                    return
                found.append(finding)
            if not found:
                return

    def _take(self, finding: Finding, measured: Measurement) -> TrackedIncident | None:
        """Gives the finding's incident, or None if it is new and there is no room for it."""
        known = (each for each in self.open if each.finding.explains(finding, measured.traffic))
        tracked = next(known, None)
        is_new = tracked is None
        if is_new and len(self.open) >= MAX_OPEN:
            self.is_full = True
            return None
        tracked = tracked or TrackedIncident(finding, self._incident_of(finding, measured))
        tracked.note_seen_in(measured)
        if is_new:
            self.open.append(tracked)
        self._changes.append(Change(self.rule, tracked.incident, is_new))
        return tracked

    def _incident_of(self, finding: Finding, measured: Measurement) -> Incident:
        since, until = measured.times_of(finding.shown_in)
        return Incident(
            rule=self.rule.name,
            view=self._view,
            target=finding.target,
            kind=finding.vector.kind,
            match=finding.match,
            start=since,
            last_seen=until,
            collateral=finding.collateral,
        )


def _is_confirmed(finding: Finding, measured: Measurement) -> bool:
    if not measured.needs_confirming:
        return True
    confirmed = measured.confirmed(finding.counted_in)
    return any(confirmed.least_rate(unit) >= limit for unit, limit in finding.limits.items())
