"""One rule at one view: opens, follows and ends its incidents.

One window can mislead. A flow record brings minutes of traffic at once, and a very short window
shows every burst. There, a finding is at first a suspect. It becomes an incident only if the
traffic that comes after it shows the same, as a mean over a stated time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from trafficsketch.aggregate.incidents.attacks import AttackFinder
from trafficsketch.aggregate.incidents.course import Course
from trafficsketch.aggregate.incidents.finding import Finder, Finding
from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.aggregate.incidents.limits import LimitFinder
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.recent import Window
from trafficsketch.aggregate.incidents.rule import ATTACKS, Rule
from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.summary.flow_sample import FlowSample, FlowSampleSum
from trafficsketch.traffic.summary.flows import Mask
from trafficsketch.traffic.windows.span import Span
from trafficsketch.units import SECOND

MAX_OPEN = 100  # incidents of one rule at one view, and as many suspects

# An exporter may take twice its usual time to tell of a flow again.
_PATIENCE = 2.5
# Each round may find one more vector at a target that is still over its limit without the others.
_ROUNDS = 4


class Change(NamedTuple):
    """An incident has begun, has gone on, or has ended."""

    rule: Rule
    incident: Incident
    is_new: bool = False


@dataclass(eq=False)
class _Suspect:
    finding: Finding
    span: Span
    usual: Observation | None  # as it was before
    later: FlowSampleSum = field(default_factory=lambda: FlowSampleSum(None))

    def add(self, sample: FlowSample) -> None:
        flows = sample.flows
        finding = self.finding
        concerns = flows.are_within(End.SOURCE, finding.target)
        concerns |= flows.are_within(End.DESTINATION, finding.target)
        if finding.limited:
            concerns |= finding.limited(flows)
        self.later.add(replace(sample, flows=flows.where(concerns)))


class RuleWatch:
    def __init__(self, rule: Rule, view: str, names: Names) -> None:
        self.rule = rule
        self.courses: list[Course] = []
        self.is_full = False  # whether the latest window had a finding for which there was no room
        self._view = view
        self._suspects: list[_Suspect] = []
        self.use(names)

    def use(self, names: Names) -> None:
        is_built_in = self.rule is ATTACKS
        self._finder: Finder = AttackFinder() if is_built_in else LimitFinder(self.rule, names)

    def judge(
        self, window: Window, news: FlowSample, usual: Observation | None, least_time: int
    ) -> list[Change]:
        """A window may come again, with more in it. `news` is what it did not have before."""
        hold = max(self.rule.hold, round(_PATIENCE * least_time))
        changes = self._end_those_last_seen_by(window.span.start - max(hold, 1))
        going_on = [course for course in self.courses if course.follow(window, least_time)]
        before = len(self.courses)
        self.is_full = False

        for suspect, later in self._later_traffic(window.span, news, least_time):
            for finding in self._findings(later, going_on, suspect.usual):
                self._open(finding, later, going_on)
                self._suspects = [each for each in self._suspects if each is not suspect]
        for finding in self._findings(window, going_on, usual):
            if least_time:
                self._suspect(finding, window, usual)
            else:
                self._open(finding, window, going_on)

        new = self.courses[before:]
        changes += [Change(self.rule, course.incident, course in new) for course in going_on]
        return changes + self._end_those_last_seen_by(window.span.end - hold, but=going_on)

    def end_all(self) -> list[Change]:
        self._suspects = []
        return self._end_those_last_seen_by(math.inf)

    def _end_those_last_seen_by(self, time: float, but: Sequence[Course] = ()) -> list[Change]:
        ended = [
            course
            for course in self.courses
            if course.incident.last_seen <= time and course not in but
        ]
        self.courses = [course for course in self.courses if course not in ended]
        return [Change(self.rule, replace(course.incident, is_open=False)) for course in ended]

    def _findings(
        self, window: Window, going_on: list[Course], usual: Observation | None
    ) -> Iterator[Finding]:
        traffic = window.traffic
        claimed: Mask = traffic.flows.none()
        for course in going_on:
            claimed |= course.finding.claims_in(traffic)
        for _ in range(1 if self.rule is ATTACKS else _ROUNDS):
            found = []
            for finding in self._finder.find(window, claimed, usual):
                yield finding
                if self.is_full:
                    return
                found.append(finding)
            if not found:
                return
            for finding in found:
                claimed |= finding.claims_in(traffic)

    def _open(self, finding: Finding, window: Window, going_on: list[Course]) -> None:
        known = (each for each in self.courses if each.finding.explains(finding, window.traffic))
        course = next(known, None)
        if course is None:
            if len(self.courses) >= MAX_OPEN:
                self.is_full = True
                return
            span = window.span
            course = Course(
                finding,
                Incident(
                    rule=self.rule.name,
                    view=self._view,
                    target=finding.target,
                    kind=finding.vector.kind,
                    match=finding.match,
                    start=span.since,
                    last_seen=span.until,
                ),
            )
            self.courses.append(course)
        course.note_found_in(window)
        if course not in going_on:
            going_on.append(course)

    def _suspect(self, finding: Finding, window: Window, usual: Observation | None) -> None:
        if any(each.finding.explains(finding, window.traffic) for each in self._suspects):
            return
        if len(self._suspects) >= MAX_OPEN:
            self.is_full = True
            return
        if usual is not None:
            is_at = [usual.flows.are_within(end, finding.target) for end in End]
            usual = usual.where(is_at[0] | is_at[1])
        self._suspects.append(_Suspect(finding, window.span, usual))

    def _later_traffic(
        self, span: Span, news: FlowSample, least_time: int
    ) -> Iterator[tuple[_Suspect, Window]]:
        patience = max(_PATIENCE * least_time, span.length)
        self._suspects = [each for each in self._suspects if span.end - each.span.end <= patience]
        for suspect in [each for each in self._suspects if span.start >= each.span.end]:
            suspect.add(news)
            seconds = max(least_time, span.end - suspect.span.end) / SECOND
            both = replace(span, start=suspect.span.start, since=suspect.span.since)
            yield suspect, Window(both, suspect.later.merged(), seconds)
