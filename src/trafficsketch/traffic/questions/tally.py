"""Sums the flows of a sample by the values of a key, and works out intervals.

A sum of sampled flows is unbiased, and its variance is the sum of theirs. But an interval from that
alone fails for a value whose light flows are all missing, since nothing in the sample then tells of
them. So the square of the sample's threshold is added to the variance, as if one more flow had been
left to chance. Errors lean upwards, as a Poisson count's do, so the upper bound gets one more too.

A ranking picks out the values that were lucky. If a thousand are about equal, the top ten are three
standard deviations too high. So a lower bound goes further down the more rivals a value has passed,
by Benjamini and Yekutieli's rule for intervals of selected values (2005). It never goes below the
flows that were not left to chance, which are certain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trafficsketch.sketches._internal import Counts, Words
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.flows import PACKET_WEIGHT, Floats, Flows, Positions
from trafficsketch.traffic.summary.totals import MAX_TOTAL
from trafficsketch.traffic.unit import Unit

_DEVIATIONS = 2.0  # on each side, for 95 in 100


class Bounds(NamedTuple):
    """Each has a row for every value, and a column for each unit."""

    low: Counts
    high: Counts


@dataclass(frozen=True)
class Tally:
    """A tally has the sums of some values. Its counts have a column for each unit."""

    examples: Flows  # one flow of each value
    counts: Counts
    certain: Counts  # of the flows that were never left to chance
    variances: Floats

    @classmethod
    def by(cls, flows: Flows, columns: Sequence[Words]) -> "Tally":
        """Sums the flows by their values. Flows that are equal in all the columns have one."""
        varying = [column for column in columns if len(column) and (column != column[0]).any()]
        if varying:
            order = np.lexsort(varying[::-1])
            flows = flows.at(order)
            varying = [column[order] for column in varying]
        return cls.of_runs(flows, run_starts(len(flows), varying))

    @classmethod
    def of_runs(cls, flows: Flows, starts: Positions) -> "Tally":
        """Sums sorted flows. Those from one start to the next have one value."""
        counts = np.stack([flows.count(unit) for unit in Unit], axis=1)
        relative = (flows.variance / flows.weight**2)[:, np.newaxis]
        return cls(
            examples=flows.at(starts),
            counts=_as_counts(np.add.reduceat(counts, starts)),
            certain=_as_counts(np.add.reduceat(counts * (relative == 0), starts)),
            variances=np.add.reduceat(relative * counts.astype(float) ** 2, starts),
        )

    @classmethod
    def joined(cls, tallies: Sequence["Tally"]) -> "Tally":
        return cls(
            Flows.joined([tally.examples for tally in tallies]),
            np.concatenate([tally.counts for tally in tallies]),
            np.concatenate([tally.certain for tally in tallies]),
            np.concatenate([tally.variances for tally in tallies]),
        )

    @classmethod
    def of_places(cls, flows: Flows, places: Positions, count: int) -> "Tally":
        """Sums the flows into `count` values, each at its place. A value may get no flow."""
        relative = flows.variance / flows.weight**2
        counts = np.zeros((len(Unit), count), np.uint64)
        certain = np.zeros_like(counts)
        variances = np.zeros(counts.shape)
        for unit in Unit:
            own = np.ascontiguousarray(flows.count(unit))
            np.add.at(counts[unit.lane], places, own)
            np.add.at(certain[unit.lane], places, own * (relative == 0))
            np.add.at(variances[unit.lane], places, relative * own.astype(float) ** 2)
        return cls(Flows(), _as_counts(counts.T), _as_counts(certain.T), variances.T)

    @classmethod
    def of_all(cls, flows: Flows) -> "Tally":
        return cls.of_places(flows, np.zeros(len(flows), np.intp), 1)

    def whole(self) -> "Tally":
        """Returns the sum of all its values."""
        arrays = (self.counts, self.certain, self.variances)
        return Tally(Flows(), *(array.sum(axis=0, keepdims=True) for array in arrays))

    def __len__(self) -> int:
        return len(self.counts)

    def at(self, positions: Positions) -> "Tally":
        return Tally(
            self.examples.at(positions),
            self.counts[positions],
            self.certain[positions],
            self.variances[positions],
        )

    def ranking(self, by: Unit) -> Positions:
        """Returns the positions of the values, the heaviest first."""
        return np.argsort(-self.counts[:, by.lane], kind="stable")

    def others_in(self, whole: "Tally") -> "Tally":
        """Returns, for each value, all the rest of a whole."""
        variances = np.maximum(whole.variances - self.variances, 0)
        return Tally(Flows(), whole.counts - self.counts, whole.certain - self.certain, variances)

    def calibrated(self, whole: "Tally", truth: Sequence[int]) -> Counts:
        """Returns the counts, with their uncertain parts scaled so that the whole is the truth."""
        uncertain = np.maximum(whole.counts - whole.certain, 1)
        correction = np.maximum((truth - whole.counts) / uncertain, -1)
        changes: Counts = np.rint(correction * (self.counts - self.certain)).astype(np.int64)
        return self.counts + changes

    def bounds(self, sample: FlowSample, ranked_by: Unit | None = None) -> Bounds:
        """Returns the intervals. If the values are to be ranked, lower bounds allow for that."""
        grain = grain_of(sample)
        if not grain.any():  # nothing was left to chance, and floats would round a large count
            return Bounds(self.counts, self.counts)
        deviations = np.sqrt(self.variances + grain**2)
        high = self.counts + grain + _DEVIATIONS * deviations
        low = self.counts - _DEVIATIONS * deviations
        if ranked_by:
            low = self.counts - self._widened(low, high, ranked_by)[:, np.newaxis] * deviations
        return Bounds(
            low=np.maximum(np.clip(low, 0, MAX_TOTAL).astype(np.int64), self.certain),
            high=np.maximum(np.ceil(np.minimum(high, MAX_TOTAL)).astype(np.int64), self.counts),
        )

    def _widened(self, low: Floats, high: Floats, by: Unit) -> Floats:
        """Returns how many standard deviations each lower bound lies below its estimate."""
        ranks = np.empty(len(self))
        ranks[self.ranking(by)] = np.arange(1, len(self) + 1)
        rivals = len(self) - np.searchsorted(np.sort(high[:, by.lane]), low[:, by.lane])
        # A normal tail shrinks at least as fast as exp(-z² / 2), so this divides it by the ratio.
        widened: Floats = np.sqrt(_DEVIATIONS**2 + 2 * np.log(np.maximum(rivals / ranks, 1)))
        return widened


def grain_of(sample: FlowSample) -> Floats:
    """Returns the most, in each unit, that one flow which was left to chance can stand for."""
    weight = max(sample.threshold, sample.grain)
    return np.array([weight / PACKET_WEIGHT, weight])


def run_starts(count: int, sorted_columns: Sequence[Words]) -> Positions:
    """Returns the first position, and every one at which a column changes."""
    is_start = np.zeros(count, bool)
    is_start[:1] = True
    for column in sorted_columns:
        is_start[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(is_start)


def _as_counts(sums: Words) -> Counts:
    return np.minimum(sums, MAX_TOTAL).astype(np.int64)
