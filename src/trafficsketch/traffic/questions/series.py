"""The top rows of a whole stretch, followed through each of its steps.

A step's samples need not be merged for that. Each gives its flows to the rows that they belong to,
and the sums of unbiased estimates are unbiased, with the sums of their variances.
"""

from collections.abc import Iterable

import numpy as np

from trafficsketch.errors import UsageError
from trafficsketch.sketches._internal import Words
from trafficsketch.traffic.history.records import ViewRecord
from trafficsketch.traffic.questions.answering import Answering
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.parts import Prefix
from trafficsketch.traffic.questions.question import Question
from trafficsketch.traffic.questions.row import Fields, Method, Row
from trafficsketch.traffic.questions.tally import Tally
from trafficsketch.traffic.summary.flow_packing import unpack_flow_sample
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.flows import Flows, Positions
from trafficsketch.traffic.summary.layout import FLOW_SAMPLE
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.unit import Unit

MAX_ROWS = 50
DEFAULT_ROWS = 10


class Series:
    """This has the rows of the whole stretch, and works out the same rows for any part of it."""

    def __init__(self, whole: Summary, question: Question, names: Names) -> None:
        if isinstance(first := question.parts[0], Prefix):
            raise UsageError(f"The rows of {first.end}-prefix overlap. Use {first.end}/24 here.")
        self._question = question
        self._names = names
        self._tests = [condition.test(names) for condition in question.conditions]
        self.answer, examples = Answering(whole, names).from_sample(question)
        self._values = self._columns(examples)

    def step(self, records: Iterable[ViewRecord]) -> tuple[list[Row], Row]:
        """Returns the rows, in the order of the whole stretch, and the rest of what matches."""
        records = list(records)
        stored = (record.sections.get(FLOW_SAMPLE) for record in records)
        samples = [unpack_flow_sample(packed) for packed in stored if packed]
        flows = Flows.joined([Flows(), *(sample.flows for sample in samples)])
        for test in self._tests:
            flows = flows.where(test(flows))
        fields: list[Fields] = [*(row.fields for row in self.answer.rows), {}]
        tally = Tally.of_places(flows, self._places_of(flows), len(fields))

        errors = FlowSample(
            threshold=max((sample.threshold for sample in samples), default=0),
            grain=max((sample.grain for sample in samples), default=0),
        )
        is_exact = not errors.threshold and not any(record.totals.sampled for record in records)
        low, high = (tally.counts, tally.counts) if is_exact else tally.bounds(errors)
        counts = tally.counts
        if not self._tests:  # then the exact totals say what all rows must add up to
            totals = [sum(record.totals.ip(unit) for record in records) for unit in Unit]
            counts = tally.calibrated(tally.whole(), totals)
        by = self._question.by
        shares = (counts[:, by.lane] / max(1, counts[:, by.lane].sum())).tolist()
        lows = np.minimum(low, counts).tolist()
        highs = np.maximum(high, counts).tolist()
        method = Method.EXACT if is_exact else Method.SAMPLE
        *rows, rest = (
            Row.of(*each, method)
            for each in zip(fields, counts.tolist(), lows, highs, shares, strict=True)
        )
        return rows, rest

    def _columns(self, flows: Flows) -> list[Words]:
        return [each for part in self._question.parts for each in part.numbers(flows, self._names)]

    def _places_of(self, flows: Flows) -> Positions:
        """Returns the row of each flow. The rest come after the last."""
        row_count = len(self.answer.rows)
        columns = self._columns(flows)
        # The column that best tells the rows apart rules out most flows, and the others the rest.
        variety = [len(set(values.tolist())) for values in self._values]
        best, *others = sorted(range(len(columns)), key=lambda at: -variety[at])
        places = np.full(len(flows), row_count)
        for row in range(row_count):
            candidates = np.flatnonzero(columns[best] == self._values[best][row])
            for at in others:
                candidates = candidates[columns[at][candidates] == self._values[at][row]]
            places[candidates] = row
        return places
