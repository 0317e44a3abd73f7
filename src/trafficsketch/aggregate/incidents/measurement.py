"""A view's latest traffic, as the rules see it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.sketches._internal import uniform_sample
from trafficsketch.traffic.addresses import End, IpPrefix
from trafficsketch.traffic.questions.distinct import LEAST_SAMPLED
from trafficsketch.traffic.questions.lookup import Lookup
from trafficsketch.traffic.summary.flow_packing import unpack_flow_sample
from trafficsketch.traffic.summary.flow_sample import FlowSample, FlowSampleSum
from trafficsketch.traffic.summary.flows import Mask
from trafficsketch.traffic.summary.layout import FLOW_SAMPLE, Layout, address_field
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.unit import Unit
from trafficsketch.traffic.windows.span import Span
from trafficsketch.traffic.windows.window import PackedWindow

_PAIRS = "distinct_pairs"
_SKETCHES = {_PAIRS, *(address_field(End.DESTINATION, each).name.lower() for each in (4, 6))}

_NOTABLE = 0.25  # of a target's heaviest slot: from there on, a slot is part of its incident

Selector = Callable[[Observation], Mask]


class SlotSample(NamedTuple):
    """This is the flow sample of one slot, and its time."""

    span: Span
    sample: FlowSample


def for_rules(window: PackedWindow) -> PackedWindow:
    """Keeps just the sections that rules read."""
    return window.only(lambda name: name in _SKETCHES or name == FLOW_SAMPLE)


def flow_sample_of(window: PackedWindow) -> FlowSample:
    packed = window.sections.get(FLOW_SAMPLE)
    return unpack_flow_sample(packed) if packed else FlowSample()


def merged(samples: Sequence[FlowSample]) -> FlowSample:
    total = FlowSampleSum(None)
    for sample in samples:
        total.add(sample)
    return total.merged()


class Measurement:
    """This is the traffic of one slot. Without `parts` and their layout, it has no sketches."""

    # Whether a finding in `traffic` holds only if `confirmed` shows it too.
    needs_confirming = False

    def __init__(
        self,
        span: Span,
        sample: FlowSample,
        seconds: float,
        parts: Sequence[PackedWindow] = (),
        layout: Layout | None = None,
    ) -> None:
        self.span = span
        self.traffic = Observation.of(sample, seconds)
        self._parts = parts
        # The sketches have an exporter's scaled counts, and know nothing of their error.
        has_sound_sketches = parts and not any(part.totals.sampled for part in parts)
        self._layout = layout if has_sound_sketches and sample.threshold else None

    def confirmed(self, select: Selector) -> Observation:
        """Gives as much of the selected traffic as is no accident of when it was reported."""
        return self.traffic.where(select(self.traffic))

    def times_of(self, select: Selector) -> tuple[int, int]:
        """Gives when the selected traffic came."""
        return self.span.since, self.span.until

    @cached_property
    def _summary(self) -> Summary | None:
        if self._layout is None:
            return None
        summary = Summary(self._layout)
        for part in self._parts:
            part.only(_SKETCHES.__contains__).add_to(summary)
        return summary

    def sketch_error(self, unit: Unit) -> float:
        """Gives how far `sketched_rate` is below the truth at most, for one address."""
        if self._layout is None:
            return inf
        total = sum(part.totals.ip(unit) for part in self._parts)
        return self._layout.shape.epsilon * total / self.traffic.seconds

    def sketched_rate(self, target: IpPrefix, unit: Unit) -> float:
        """Gives a lower bound for all that the target gets."""
        if self._summary is None:
            return 0
        row = Lookup({End.DESTINATION: target}).row(self._summary)
        return row.low(unit) / self.traffic.seconds

    def pairs_towards(self, target: IpPrefix) -> float:
        """Estimates the distinct pairs with that destination, or is infinite if it cannot."""
        if self._summary is None:
            return inf
        _, probability = uniform_sample(self._summary.distinct("pairs"))
        _, (high, low) = self._summary.sampled_pairs(target.version)
        mask_high, mask_low = divmod(int(target.netmask), 1 << 64)
        first_high, first_low = divmod(int(target.network_address), 1 << 64)
        is_inside = (high & mask_high == first_high) & (low & mask_low == first_low)
        count = np.count_nonzero(is_inside)
        return count / probability if count >= LEAST_SAMPLED else inf


class MeanOfRecords(Measurement):
    """This is the mean of flow records over a period as long as a usual active timeout.

    A record brings all of its flow's traffic since the one before. A period may happen to have two
    of one flow, or a late one with half an hour's traffic. Either comes in one slot and does not
    recur. So a rate is confirmed only as far as it holds without the heaviest slot, which a large
    attack does within seconds, or has held in the period before as well.
    """

    needs_confirming = True

    def __init__(
        self, latest: Sequence[SlotSample], earlier: Sequence[SlotSample], seconds: float
    ) -> None:
        """Takes the slots of the latest period and of the one before, each oldest first."""
        first = latest[0].span
        span = replace(latest[-1].span, start=first.start, since=first.since)
        super().__init__(span, merged([slot.sample for slot in latest]), seconds)
        self._slots = [*earlier, *latest]
        self._earlier_count = len(earlier)

    @cached_property
    def _by_slot(self) -> list[Observation]:
        return [Observation.of(slot.sample, self.traffic.seconds) for slot in self._slots]

    def confirmed(self, select: Selector) -> Observation:
        selected = [each.where(select(each)) for each in self._by_slot]
        earlier = selected[: self._earlier_count]
        latest = sorted(selected[self._earlier_count :], key=_weight_of)
        support = max(self._sum(latest[:-1]), self._sum(earlier), key=_weight_of)
        return min(self._sum(latest), support, key=_weight_of)

    def times_of(self, select: Selector) -> tuple[int, int]:
        weights = np.array([_weight_of(each.where(select(each))) for each in self._by_slot])
        notable = np.flatnonzero(weights >= _NOTABLE * weights.max())
        return self._slots[notable[0]].span.since, self._slots[notable[-1]].span.until

    def _sum(self, parts: Sequence[Observation]) -> Observation:
        return Observation.joined([self.traffic.nothing(), *parts])


def _weight_of(traffic: Observation) -> float:
    return float(traffic.flows.weight.sum())
