"""Rows from the flow sample: exact while it has every flow, and otherwise with intervals."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trafficsketch.sketches._internal import least_count
from trafficsketch.traffic.addresses import parse_prefix
from trafficsketch.traffic.questions.conditions import Condition
from trafficsketch.traffic.questions.heavy_prefixes import heavy_prefixes
from trafficsketch.traffic.questions.lookup import Lookup
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.parts import Address, Part, Prefix, Protocol
from trafficsketch.traffic.questions.question import Question
from trafficsketch.traffic.questions.row import Fields, Method, Row
from trafficsketch.traffic.questions.services import parse_protocol
from trafficsketch.traffic.questions.sketch_bounds import counts_by_protocol, sketch_bounds
from trafficsketch.traffic.questions.tally import Bounds, Tally
from trafficsketch.traffic.summary.flows import Flows
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.unit import Unit

# Each address of a condition takes a walk through a tree, so only so many are looked up.
_MOST_LOOKUPS = 16


class Listed(NamedTuple):
    """These are the rows of an answer, heaviest first."""

    rows: list[Row]
    omitted: int  # further ones that reach the threshold
    examples: Flows  # one flow of each row, unless the rows are prefixes that overlap


class SelectedFlows:
    """These are the flows of a summary's sample that meet some conditions."""

    def __init__(self, summary: Summary, names: Names, conditions: Sequence[Condition]) -> None:
        self._summary = summary
        self._names = names
        self._conditions = conditions
        self._sample = summary.flow_sample
        self._method = Method.EXACT if summary.is_exact else Method.SAMPLE
        self._tallies: dict[tuple[Part, ...], Tally] = {}
        self._flows = self._sample.flows
        for condition in conditions:
            self._flows = self._flows.where(condition.test(names)(self._flows))

    def matched(self, by: Unit) -> Row:
        """Returns all the selected traffic as one row. Its share is of all IP traffic."""
        bounds = self._matched_bounds
        estimate = self._matched_estimate
        share = min(1.0, self._summary.share(estimate[by.lane], by))
        return Row.of(
            {}, estimate, bounds.low[0].tolist(), bounds.high[0].tolist(), share, self._method
        )

    def rows(self, question: Question) -> Listed:
        by = question.by
        whole = self._matched_estimate[by.lane]
        least = least_count(question.threshold, whole) if question.threshold else 0
        first_part = question.parts[0]
        if isinstance(first_part, Prefix):
            stride = self._summary.layout.shape.stride
            texts, tally = heavy_prefixes(self._flows, first_part.end, by, least, stride)
        else:
            tally = self._tally(question.parts)

        # The sketches correct all the values before any is chosen, since that changes their order.
        bounds = self._bounds(tally, question)
        counts = np.clip(tally.calibrated(self._selected, self._matched_estimate), *bounds)
        heavy_count = int(np.count_nonzero(counts[:, by.lane] >= least))
        ranking = np.argsort(-counts[:, by.lane], kind="stable")
        shown = ranking[: max(heavy_count, question.at_least)][: question.limit]
        if isinstance(first_part, Prefix):
            examples = Flows()
            fields: list[Fields] = [{first_part.end.value: texts[at]} for at in shown.tolist()]
        else:
            examples = tally.examples.at(shown)
            fields = self._fields(examples, question)

        figures = zip(
            fields,
            counts[shown].tolist(),
            bounds.low[shown].tolist(),
            bounds.high[shown].tolist(),
            np.minimum(counts[shown, by.lane] / max(whole, 1), 1).tolist(),
            strict=True,
        )
        rows = [Row.of(*each, self._method) for each in figures]
        return Listed(rows, max(0, heavy_count - len(rows)), examples)

    def largest_by_sketch(self, question: Question, count: int) -> list[Row]:
        """Returns the values that are largest in the sample, with the sketches' figures."""
        by = question.by
        tally = self._tally(question.parts)
        tally = tally.at(tally.ranking(by)[:count])
        bounds = sketch_bounds(self._summary, tally.examples, question.parts)
        low = np.clip(tally.certain, *bounds)
        fields = self._fields(tally.examples, question)
        rows = []
        for each, own_low, high in zip(fields, low.tolist(), bounds.high.tolist(), strict=True):
            share = self._summary.share(high[by.lane], by)
            rows.append(Row.of(each, high, own_low, high, share, Method.SKETCH))
        return sorted(rows, key=lambda row: -row.estimate(by))

    @property
    def _has_sure_totals(self) -> bool:
        """Of sampled records, totals and sketches bound the scaled counts, but not the traffic."""
        return self._method is Method.SAMPLE and not self._summary.totals.sampled

    @cached_property
    def _selected(self) -> Tally:
        return Tally.of_all(self._flows)

    @cached_property
    def _everything(self) -> Tally:
        return Tally.of_all(self._sample.flows) if self._conditions else self._selected

    @property
    def _totals(self) -> list[int]:
        return [self._summary.totals.ip(unit) for unit in Unit]

    @cached_property
    def _matched_estimate(self) -> list[int]:
        """The totals are known, so the sample need only tell how they are shared out."""
        if not self._conditions:
            return self._totals
        counts = self._selected.calibrated(self._everything, self._totals)
        estimate: list[int] = np.clip(counts, *self._matched_bounds)[0].tolist()
        return estimate

    @cached_property
    def _matched_bounds(self) -> Bounds:
        bounds = self._selected.bounds(self._sample)
        if not self._has_sure_totals:
            return bounds
        totals = np.array([self._totals])
        others = self._selected.others_in(self._everything).bounds(self._sample)
        bounds = _narrower(bounds, Bounds(totals - others.high, totals - others.low))
        return _within(bounds, self._bounds_of_conditions)

    def _tally(self, parts: tuple[Part, ...]) -> Tally:
        if parts not in self._tallies:
            columns = [each for part in parts for each in part.numbers(self._flows, self._names)]
            self._tallies[parts] = Tally.by(self._flows, columns)
        return self._tallies[parts]

    def _bounds(self, tally: Tally, question: Question) -> Bounds:
        bounds = tally.bounds(self._sample, question.by)
        if not self._has_sure_totals:
            return bounds
        # A value that has most of the uncertain traffic is better known by what the others have.
        whole = self._matched_bounds
        others = tally.others_in(self._selected).bounds(self._sample)
        bounds = _narrower(bounds, Bounds(whole.low - others.high, whole.high - others.low))

        parts = [part for part in question.parts if not isinstance(part, Prefix)]
        of_sketches = sketch_bounds(self._summary, tally.examples, parts)
        if self._conditions:  # the sketches also have the traffic that does not meet them
            most = np.minimum(of_sketches.high, self._bounds_of_conditions.high)
            of_sketches = Bounds(np.zeros_like(most), most)
        return _within(bounds, of_sketches)

    @cached_property
    def _bounds_of_conditions(self) -> Bounds:
        high = np.array([self._totals])
        low = np.zeros_like(high) if self._conditions else high
        for condition in self._conditions:
            if own := self._bounds_of(condition):
                high = np.minimum(high, own.high)
                if len(self._conditions) == 1:
                    low = own.low
        return Bounds(np.minimum(low, high), high)

    def _bounds_of(self, condition: Condition) -> Bounds | None:
        """The trees know how much traffic has some addresses, or some protocols."""
        part, *other_parts = condition.parts
        if isinstance(part, Protocol) and (counts := counts_by_protocol(self._summary)) is not None:
            is_listed = np.zeros(len(counts), bool)
            is_listed[[parse_protocol(value) for value in condition.values]] = True
            exact = counts[is_listed != condition.is_negated].sum(axis=0, keepdims=True)
            return Bounds(exact, exact)
        if not isinstance(part, Address) or other_parts or condition.is_negated:
            return None
        if len(condition.values) > _MOST_LOOKUPS or not self._summary.has_sketches:
            return None
        lookups = [Lookup({part.end: parse_prefix(value)}) for value in condition.values]
        rows = [lookup.row(self._summary) for lookup in lookups]
        low = [max(row.low(unit) for row in rows) for unit in Unit]
        high = [min(sum(row.high(unit) for row in rows), self._totals[unit.lane]) for unit in Unit]
        return Bounds(np.array([low]), np.array([high]))

    def _fields(self, examples: Flows, question: Question) -> list[Fields]:
        names = [name for part in question.parts for name in part.fields]
        shown_by_part = [part.shown(examples, self._names) for part in question.parts]
        columns = [column for shown in shown_by_part for column in zip(*shown, strict=True)]
        if not columns:
            return []
        fields = question.fields
        in_order = [columns[names.index(name)] for name in fields]
        return [dict(zip(fields, values, strict=True)) for values in zip(*in_order, strict=True)]


def _narrower(one: Bounds, other: Bounds) -> Bounds:
    """Returns, for each value and unit, the narrower of the two intervals."""
    is_other = other.high - other.low < one.high - one.low
    return Bounds(np.where(is_other, other.low, one.low), np.where(is_other, other.high, one.high))


def _within(bounds: Bounds, surer: Bounds) -> Bounds:
    """Returns the tighter of each bound. An interval that misses the surer one is moved into it."""
    width = bounds.high - bounds.low
    low = np.where(bounds.low > surer.high, surer.high - width, bounds.low)
    high = np.where(bounds.high < surer.low, surer.low + width, bounds.high)
    return Bounds(np.clip(low, *surer), np.clip(high, *surer))
