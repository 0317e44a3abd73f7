"""From what records state to what they mean: which flows count, and for how much.

What must not count is not dropped here. It is marked with a reason, and scaled like the rest, so
that what is counted and what is left out add up to what the exporter stated.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.exports import fields
from trafficsketch.inputs.exports.counts import (
    FORWARD,
    REVERSE,
    StatedCounts,
    has_other_post_counts,
)
from trafficsketch.inputs.exports.details import PREFIX_BEHAVIOURS
from trafficsketch.inputs.exports.durations import seconds_of
from trafficsketch.inputs.exports.evidence import LONG_FLOW_SECONDS, Evidence, HintCode
from trafficsketch.inputs.exports.flow_table import FlowTable
from trafficsketch.inputs.exports.interfaces import (
    IngressInterfaces,
    Meter,
    Sightings,
    are_elsewhere,
)
from trafficsketch.inputs.exports.problems import LeftOut, NoteProblem
from trafficsketch.inputs.exports.reading import COUNTED, MarkedRecords, Reading
from trafficsketch.inputs.exports.records import opposite_of, with_inside_destinations
from trafficsketch.inputs.exports.repeats import find_repeats
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.inputs.exports.vendors import Behaviour
from trafficsketch.traffic.frames import Records


class _Direction(NamedTuple):
    """The flows from the records' sources, or the opposite ones."""

    records: Records
    counters: slice
    input_field: int
    output_field: int


class Interpreter:
    """Keeps what it takes to count each packet once, and gathers the evidence for hints."""

    def __init__(self, note: NoteProblem, evidence: Evidence) -> None:
        self._note = note
        self._evidence = evidence
        self.forget()

    def forget(self) -> None:
        self.flow_table = FlowTable(self._note)
        self.ingress = IngressInterfaces(self._note)

    def flows_of(
        self, readings: list[Reading], rules: CountingRules
    ) -> Iterator[tuple[Reading, MarkedRecords]]:
        """Takes all the readings of a batch together, since one may repeat another."""
        find_repeats(readings, self.flow_table)
        sightings = [_sightings_in(reading) for reading in readings]
        for seen in sightings:
            if seen:
                self.ingress.learn(seen, rules)
        for reading, seen in zip(readings, sightings, strict=True):
            left_out = self._mark_egress(seen) if seen else np.zeros(len(reading.records), np.uint8)
            records = reading.records
            if rules.inside_addresses and reading.columns.has(*fields.POST_NAT_DESTINATIONS):
                records = with_inside_destinations(records, reading.columns)
            parts = list(_parts_of(reading, records, left_out, rules))
            flows = parts[0]
            if len(parts) > 1:
                flows = MarkedRecords(*map(np.concatenate, zip(*parts, strict=True)))
            self._gather_evidence(reading, flows, rules)
            yield reading, flows

    def flows_of_samples(
        self, records: Records, seen: Sightings, rules: CountingRules
    ) -> MarkedRecords:
        self.ingress.learn(seen, rules)
        left_out = self._mark_egress(seen)
        left_out[are_elsewhere(seen.inputs, seen.outputs, rules)] = LeftOut.OTHER_INTERFACE
        flows = MarkedRecords(records, np.arange(len(records)), left_out)
        self._evidence.add_traffic(seen.exporter, float(_weights_of(flows).sum()))
        return flows

    def _mark_egress(self, seen: Sightings) -> NDArray[np.uint8]:
        return np.where(self.ingress.repeats_in(seen), LeftOut.EGRESS, COUNTED).astype(np.uint8)

    def _gather_evidence(
        self, reading: Reading, flows: MarkedRecords, rules: CountingRules
    ) -> None:
        exporter = reading.origin.exporter
        columns = reading.columns
        weights = _weights_of(flows)
        traffic = float(weights.sum())
        self._evidence.add_traffic(exporter, traffic)

        def add(code: HintCode, rows: NDArray[np.bool_]) -> None:
            self._evidence.add(exporter, code, float(weights[rows[flows.rows]].sum()))

        if not columns.template.section and not columns.has(*fields.ADDRESSES):
            self._evidence.add(exporter, HintCode.NO_ADDRESSES, traffic)
        if columns.template.behaviours & PREFIX_BEHAVIOURS:
            self._evidence.add(exporter, HintCode.PREFIXES, traffic)
        if not rules.inside_addresses and columns.has(*fields.POST_NAT_DESTINATIONS):
            inside = with_inside_destinations(reading.records, columns)
            add(HintCode.NAT, (inside["destination"] != reading.records["destination"]).any(axis=1))
        if Behaviour.POST_COUNTS_MAY_BE_REPLIES in columns.template.behaviours:
            add(HintCode.POST_COUNTS, has_other_post_counts(columns))
        if (flows.left_out == LeftOut.FORGOTTEN_FLOW).any():
            self._evidence.add(exporter, HintCode.TOO_MANY_FLOWS)
        self._note_missing_interfaces(reading, rules)

        seconds = seconds_of(columns)
        if seconds is not None and seconds.max() > LONG_FLOW_SECONDS:
            is_long = seconds > LONG_FLOW_SECONDS
            if reading.repeats:  # of a flow that was reported before, only the latest part counts
                is_long &= ~reading.repeats.counts.any(axis=0)
            add(HintCode.LONG_FLOWS, is_long)
            self._evidence.add_example(
                exporter, HintCode.LONG_FLOWS, seconds.max(where=is_long, initial=0)
            )

    def _note_missing_interfaces(self, reading: Reading, rules: CountingRules) -> None:
        for wanted, field in (
            (rules.input_interfaces, fields.INGRESS_INTERFACE),
            (rules.output_interfaces, fields.EGRESS_INTERFACE),
        ):
            if wanted and not reading.columns.has(field):
                weight = float(reading.counts.sum(dtype=float))
                self._evidence.add(reading.origin.exporter, HintCode.NO_INTERFACES, weight)


def _weights_of(flows: MarkedRecords) -> NDArray[np.float64]:
    """Gives how much each flow matters to a hint. Packets are added for records without bytes."""
    weights: NDArray[np.float64] = flows.records["bytes"].astype(float) + flows.records["packets"]
    weights[flows.left_out != COUNTED] = 0
    return weights


def _sightings_in(reading: Reading) -> Sightings | None:
    columns = reading.columns
    if not (columns.has(fields.FLOW_DIRECTION) and columns.has(fields.INGRESS_INTERFACE)):
        return None
    origin = reading.origin
    return Sightings(
        exporter=origin.exporter,
        numbering=origin.version,
        meter=Meter(None if origin.borrows_template else origin.port, origin.domain),
        inputs=columns.numbers(fields.INGRESS_INTERFACE),
        outputs=columns.numbers(fields.EGRESS_INTERFACE),
        directions=columns.numbers(fields.FLOW_DIRECTION),
        turns=reading.turns(),
    )


def _parts_of(
    reading: Reading, records: Records, left_out: NDArray[np.uint8], rules: CountingRules
) -> Iterator[MarkedRecords]:
    """Gives the flows of each direction: first what their records repeat, and then what is new."""
    directions = [_Direction(records, FORWARD, fields.INGRESS_INTERFACE, fields.EGRESS_INTERFACE)]
    if len(reading.counts[REVERSE]):
        opposite = opposite_of(records, reading.columns)
        directions += [
            _Direction(opposite, REVERSE, fields.EGRESS_INTERFACE, fields.INGRESS_INTERFACE)
        ]

    rows = np.arange(len(records))
    for direction in directions:
        parts = []
        counts = reading.counts[direction.counters]
        if reading.repeats:
            repeated = reading.repeats.counts[direction.counters]
            counts = counts - repeated
            reasons = reading.repeats.reasons.astype(np.uint8)
            parts.append(
                MarkedRecords(_with_counts(direction.records.copy(), repeated), rows, reasons)
            )
        parts.append(MarkedRecords(_with_counts(direction.records, counts), rows, left_out.copy()))

        if rules.input_interfaces or rules.output_interfaces:
            inputs = reading.columns.numbers(direction.input_field)
            outputs = reading.columns.numbers(direction.output_field)
            elsewhere = are_elsewhere(inputs, outputs, rules)
            for part in parts:
                part.left_out[elsewhere] = LeftOut.OTHER_INTERFACE
        yield from parts


def _with_counts(records: Records, counts: StatedCounts) -> Records:
    packets, octets = counts
    # Some firewalls count only bytes. Those took one packet, or nobody knows how many more.
    only_bytes = (packets == 0) & (octets > 0)
    records["packets"] = np.where(only_bytes, 1, packets)
    records["bytes"] = octets
    records["sampled"] = only_bytes
    return records
