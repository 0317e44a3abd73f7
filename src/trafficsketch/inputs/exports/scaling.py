"""Multiplies counts by their sampling rates, and sorts out what does not count.

Records whose rate is not known go to a waiting room, and are tried again when their exporter
announces a new rate.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from trafficsketch._core import RECORD
from trafficsketch.inputs.exports import fields
from trafficsketch.inputs.exports.backlog import Backlog, Waiter
from trafficsketch.inputs.exports.columns import Columns
from trafficsketch.inputs.exports.evidence import LARGEST_PLAUSIBLE_RATE, Evidence, HintCode
from trafficsketch.inputs.exports.exporters import Exporter, Origin
from trafficsketch.inputs.exports.problems import LeftOut, NoteProblem, Problem
from trafficsketch.inputs.exports.rate_limit import RateLimit
from trafficsketch.inputs.exports.rates import Rates, largest_swapped_rate
from trafficsketch.inputs.exports.reading import COUNTED, MarkedRecords
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.inputs.exports.sampling import NOT_STATED, UNKNOWN, Samplers
from trafficsketch.inputs.exports.tables import Table
from trafficsketch.traffic.frames import Records
from trafficsketch.units import MEBIBYTE

# The most that one record may count, once scaled: 70 TB, or over 90 minutes at 100 Gbit/s.
MAX_COUNT = 1 << 46
# After so many, records sit out their time, so that a flood of new rates cannot cost much.
_MAX_TRIES = 16
# NumPy copies plain bytes much faster than fields.
_RAW_RECORD = np.dtype((np.void, RECORD.itemsize))


class Amount(NamedTuple):
    """Some traffic, scaled."""

    packets: int = 0
    bytes: int = 0


class _Unscaled(NamedTuple):
    """Flows, with the columns that their rates are found by."""

    origin: Origin
    columns: Columns
    flows: MarkedRecords
    since: int
    tries: int = 0


class Scaler:
    """Takes in flows, and gives out the scaled records of those that count."""

    def __init__(self, note: NoteProblem, evidence: Evidence) -> None:
        self.rules = CountingRules()
        self.rate_limit: RateLimit | None = None
        self.samplers = Samplers()
        self.without_rate = Backlog(most_each=2 * MEBIBYTE, most=16 * MEBIBYTE)
        self.taken_as_unsampled = Table[bool](most_each=256, most=32_768)  # by origin
        self.left_out = dict.fromkeys(LeftOut, Amount())
        self.now = 0  # by the clock that waiting is measured with
        self._note = note
        self._evidence = evidence
        self._scaled: list[Records] = []

    def take(self) -> Records:
        scaled = self._scaled
        self._scaled = []
        if len(scaled) == 1:
            return scaled[0]
        if not scaled:
            return np.zeros(0, RECORD)
        return np.concatenate([records.view(_RAW_RECORD) for records in scaled]).view(RECORD)

    def add(self, origin: Origin, columns: Columns, flows: MarkedRecords) -> None:
        """Scales flows by the rate that their records state, or that was announced for them."""
        self.note_swapped_rates(origin.exporter, columns)
        self._try(_Unscaled(origin, columns, flows, self.now), last_try=False)

    def add_with_rates(self, exporter: Exporter, flows: MarkedRecords, rates: Rates) -> None:
        """Scales flows by the rates from a header or from samples, of which there is one each."""
        rates = self._by_rules(rates)
        if not rates.all():  # no announcement could help, so they do not wait
            self._give_up(exporter, flows.select(rates == UNKNOWN))
        self._scale(exporter, flows, rates)

    def note_swapped_rates(self, exporter: Exporter, columns: Columns) -> None:
        if not self.rules.sampling_rate and (rate := largest_swapped_rate(columns)):
            self._evidence.add(exporter, HintCode.SWAPPED_RATE)
            self._evidence.add_example(exporter, HintCode.SWAPPED_RATE, rate)

    def retry(self, exporter: Exporter, version: int) -> None:
        """Tries again the flows that wait for this exporter, which has announced a new rate."""
        self._evidence.withdraw(exporter, HintCode.UNKNOWN_RATE)
        self.without_rate.release(exporter, version)

    def _try(self, unscaled: _Unscaled, last_try: bool) -> None:
        origin, columns, flows, *_ = unscaled
        stated = self.samplers.rates_of(origin, columns)
        self._watch_for_late_rate(origin, columns, stated)
        rates = self._by_rules(stated)[flows.rows]
        is_unknown = rates == UNKNOWN
        if is_unknown.any():
            if last_try:
                self._give_up(origin.exporter, flows.select(is_unknown))
            else:
                self._wait(unscaled, flows.select(is_unknown))
                flows = flows.select(~is_unknown)
                rates = rates[~is_unknown]
        self._scale(origin.exporter, flows, rates)

    def _by_rules(self, rates: Rates) -> Rates:
        if self.rules.sampling_rate:
            return np.full(len(rates), float(self.rules.sampling_rate))
        if self.rules.default_sampling_rate:
            return np.where(rates >= 1, rates, self.rules.default_sampling_rate)
        return np.where(rates == NOT_STATED, 1, rates)

    def _wait(self, unscaled: _Unscaled, flows: MarkedRecords) -> None:
        kept_rows, rows = np.unique(flows.rows, return_inverse=True)
        columns = unscaled.columns.select(kept_rows)
        flows = flows._replace(rows=rows)
        waiting = unscaled._replace(columns=columns, flows=flows, tries=unscaled.tries + 1)
        size = columns.memory_size + sum(part.nbytes for part in flows)
        origin = unscaled.origin
        awaited = origin.version if waiting.tries <= _MAX_TRIES else None
        waiter = Waiter(size, waiting.since, partial(self._try, waiting))
        self.without_rate.add(origin.exporter, awaited, waiter)

    def _give_up(self, exporter: Exporter, flows: MarkedRecords) -> None:
        records = len(np.unique(flows.rows[flows.left_out == COUNTED]))
        self._note(Problem.NO_SAMPLING_RATE, exporter, records)
        self._evidence.add(exporter, HintCode.UNKNOWN_RATE, records)

    def _watch_for_late_rate(self, origin: Origin, columns: Columns, rates: Rates) -> None:
        """Records that name no sampler look unsampled until the first rate is announced."""
        if self.rules.sampling_rate or self.rules.default_sampling_rate:
            return
        if columns.has(*fields.RATES, *fields.SAMPLER, fields.SELECTION_SEQUENCE_ID):
            return
        if rates[0] == NOT_STATED:  # then none of them has a rate
            self.taken_as_unsampled.put(origin.exporter, origin, True)
        elif rates.max() > 1 and self.taken_as_unsampled.remove(origin.exporter, origin):
            self._evidence.add(origin.exporter, HintCode.LATE_RATE)

    def _scale(self, exporter: Exporter, flows: MarkedRecords, rates: Rates) -> None:
        """Multiplies the counts by the rates, and adds the plausible records to the batch."""
        records = flows.records
        if not len(records):
            return
        if not self.rules.sampling_rate and rates.max() > LARGEST_PLAUSIBLE_RATE:
            self._evidence.add(exporter, HintCode.IMPLAUSIBLE_RATE)
            self._evidence.add_example(exporter, HintCode.IMPLAUSIBLE_RATE, rates.max())
        packets = records["packets"].astype(float)
        octets = records["bytes"].astype(float)
        is_sampled = rates != 1
        if is_sampled.any():
            # A record whose rate is not known is not scaled, but neither is it called exact.
            records["sampled"] |= is_sampled
            factors = np.maximum(rates, 1)
            records["rate_bits"] = np.ceil(np.log2(np.minimum(factors, MAX_COUNT)))
            packets = np.rint(packets * factors)
            octets = np.rint(octets * factors)

        larger = np.maximum(packets, octets)
        plausible = larger <= MAX_COUNT
        is_counted = flows.left_out == COUNTED
        if self.rate_limit:
            spent = np.where(plausible & is_counted, larger, 0)
            plausible &= self.rate_limit.spend(exporter, spent, self.now) | ~is_counted
        self._note(Problem.IMPLAUSIBLE, exporter, int(np.count_nonzero(is_counted & ~plausible)))

        if is_sampled.any() or not plausible.all():
            records["packets"] = np.where(plausible, packets, 0)
            records["bytes"] = np.where(plausible, octets, 0)
        if not is_counted.all():
            self._count_left_out(flows)
        is_counted &= plausible & (packets > 0)
        self._scaled.append(records if is_counted.all() else records.compress(is_counted))

    def _count_left_out(self, flows: MarkedRecords) -> None:
        for reason, before in self.left_out.items():
            has_reason = flows.left_out == reason.value
            if has_reason.any():
                packets = flows.records["packets"][has_reason].sum(dtype=float)
                octets = flows.records["bytes"][has_reason].sum(dtype=float)
                self.left_out[reason] = Amount(
                    before.packets + int(packets), before.bytes + int(octets)
                )
