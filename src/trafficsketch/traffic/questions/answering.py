"""The one way to answer a question, for the commands, the routes and the metrics alike.

There are three methods, and the surest that applies is used:

- While the flow sample has every flow, it answers anything exactly.
- The sketches answer the keys that they were laid out for, down to their own error, with a
  guarantee. They also have each protocol's traffic exactly.
- The flow sample answers all else, with intervals.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from trafficsketch.errors import UserError
from trafficsketch.hints import Hint
from trafficsketch.sketches._internal import Counts, least_count
from trafficsketch.traffic.questions.answer import Answer
from trafficsketch.traffic.questions.conditions import Condition
from trafficsketch.traffic.questions.heavy import HeavySearch
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.lookup import Lookup
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.parts import Prefix
from trafficsketch.traffic.questions.question import Question
from trafficsketch.traffic.questions.row import Method, Row
from trafficsketch.traffic.questions.sample_rows import SelectedFlows
from trafficsketch.traffic.questions.sketch_bounds import counts_by_protocol, sketches_of
from trafficsketch.traffic.summary.flows import Flows
from trafficsketch.traffic.summary.layout import FLOW_SAMPLE
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.unit import Unit


class NoSampleError(UserError):
    """A part of the sum has no flow sample, so an answer from it would be too low."""


def sketches_for(question: Question) -> set[str] | None:
    """Names the sketches that the answer is read from, or None if the flow sample gives it."""
    # Each protocol's traffic and the hints about tunnels come from the tree of these ports.
    always = sketches_of(Key.DESTINATION_PORT.parts)
    if question.sketched_key and question.threshold:
        return always | sketches_of(question.parts)
    return always if question.key == Key.PROTOCOL and not question.conditions else None


class Answering:
    """This answers any questions about one summary. They share their common work."""

    def __init__(self, summary: Summary, names: Names) -> None:
        self._summary = summary
        self._names = names
        self._sample_gaps = summary.gaps_in([FLOW_SAMPLE])
        self._searches: dict[tuple[Unit, float], HeavySearch] = {}
        self._selected: dict[tuple[Condition, ...], SelectedFlows] = {}

    def answer(self, question: Question) -> Answer:
        answer = self._without_rows(question)
        key = question.sketched_key
        if key and question.threshold >= answer.epsilon and self._prefers_sketches:
            return self._from_sketches(answer, question, key)
        if question.key == Key.PROTOCOL and not question.conditions:
            counts = counts_by_protocol(self._summary)
            if counts is not None:
                return self._protocols(answer, question, counts)
        answer, _examples = self.from_sample(question)
        return answer

    def from_sample(self, question: Question) -> tuple[Answer, Flows]:
        """Returns the answer, and one flow of each row, to find that row in other samples."""
        answer = self._without_rows(question)
        selected = self._select(question.conditions)
        rows, omitted, examples = selected.rows(question)
        matched = selected.matched(question.by) if question.conditions else None
        hints = (*_hints(rows, question), *self._hints_of_directions(question))
        return replace(answer, rows=rows, omitted=omitted, matched=matched, hints=hints), examples

    def look_up(self, lookup: Lookup | None, conditions: Sequence[Condition] = ()) -> Row:
        """Returns the traffic of an address, a prefix or a pair, of some conditions, or of both."""
        if lookup and not conditions and self._prefers_sketches:
            return lookup.row(self._summary)
        fields = lookup.fields if lookup else {}
        of_lookup = [Condition(end, (text,)) for end, text in fields.items()]
        matched = self._select((*of_lookup, *conditions)).matched(Unit.BYTES)
        return matched._replace(fields=fields)

    @property
    def _prefers_sketches(self) -> bool:
        return self._summary.has_sketches and not self._summary.is_exact

    def _without_rows(self, question: Question) -> Answer:
        question.check(self._names)
        shape = self._summary.layout.shape
        return Answer(
            totals=self._summary.totals,
            key=question.key,
            by=question.by,
            threshold=question.threshold,
            epsilon=shape.epsilon,
            delta=shape.delta,
        )

    def _select(self, conditions: tuple[Condition, ...]) -> SelectedFlows:
        if self._sample_gaps:
            epsilon = math.ceil(self._summary.layout.shape.epsilon * 1e5) / 1e5
            raise NoSampleError(
                f"This question needs the flow sample, and the summaries of {self._sample_gaps} "
                "have none. Upgrade what wrote them, or ask for one address, port, pair or flow "
                f"key, without a condition, and from a threshold of {epsilon:g}."
            )
        if conditions not in self._selected:
            self._selected[conditions] = SelectedFlows(self._summary, self._names, conditions)
        return self._selected[conditions]

    def _hints_of_directions(self, question: Question) -> tuple[Hint, ...]:
        flows = self._summary.flow_sample.flows
        subjects = [condition.subject for condition in question.conditions]
        if Key.DIRECTION not in subjects or not len(flows) or flows.direction.any():
            return ()
        text = (
            "None of this traffic says which way it went, so a direction matches nothing. Ask by "
            "address, or capture with `tcpdump -i any`, whose files have directions."
        )
        return (Hint("no_directions", text),)

    def _from_sketches(self, answer: Answer, question: Question, key: Key) -> Answer:
        criterion = (question.by, question.threshold)
        if criterion not in self._searches:
            self._searches[criterion] = HeavySearch(self._summary, question.by, question.threshold)
        search = self._searches[criterion]
        omitted_before = search.omitted
        rows = search.rows(key, question.limit)

        wanted = question.at_least
        if question.limit is not None:
            wanted = min(wanted, question.limit)
        if len(rows) < wanted and not self._sample_gaps and not isinstance(key.parts[0], Prefix):
            listed = [row.fields for row in rows]
            largest = self._select(()).largest_by_sketch(question, wanted + len(rows))
            lighter = [row for row in largest if row.fields not in listed][: wanted - len(rows)]
            if not rows:
                answer = replace(answer, hints=_hints(lighter, question))
            rows += lighter
        omitted = search.omitted - omitted_before
        return replace(answer, rows=rows, omitted=omitted, complete=search.complete)

    def _protocols(self, answer: Answer, question: Question, by_protocol: Counts) -> Answer:
        summary = self._summary
        by = question.by
        method = Method.SKETCH if summary.totals.sampled else Method.EXACT
        rows = [
            Row.of(
                {"protocol": number},
                estimate=counts,
                low=counts,
                high=counts,
                share=summary.share(counts[by.lane], by),
                method=method,
            )
            for number, counts in enumerate(by_protocol.tolist())
            if any(counts)
        ]
        rows.sort(key=lambda row: -row.estimate(by))
        least = least_count(question.threshold, summary.totals.ip(by)) if question.threshold else 0
        heavy_count = sum(row.estimate(by) >= least for row in rows)
        rows = rows[: max(heavy_count, question.at_least)][: question.limit]
        return replace(answer, rows=rows, omitted=max(0, heavy_count - len(rows)))


def _hints(rows: Sequence[Row], question: Question) -> tuple[Hint, ...]:
    """Rows that only fill a table up, below heavier ones, are not worth a hint."""
    asked_for = [row for row in rows if row.share >= question.threshold] or rows
    if all(row.low(question.by) or not row.high(question.by) for row in asked_for):
        return ()
    text = (
        "The rows with a lower bound of 0 are too light to tell apart, and may be listed by "
        "chance. Ask for a coarser key or a shorter prefix, or raise the sample size."
    )
    return (Hint("too_light", text),)
