"""A view's latest windows, as the rules see them, and its usual traffic before those."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from math import inf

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
from trafficsketch.units import SECOND

_PAIRS = "distinct_pairs"
_SKETCHES = {_PAIRS, *(address_field(End.DESTINATION, each).name.lower() for each in (4, 6))}

_GENERATION_SECONDS = 300  # the usual traffic is that of the last one or two


def for_rules(window: PackedWindow) -> PackedWindow:
    """Keeps just the sections that rules read."""
    return window.only(lambda name: name in _SKETCHES or name == FLOW_SAMPLE)


def sample_of(window: PackedWindow) -> FlowSample:
    packed = window.sections.get(FLOW_SAMPLE)
    return unpack_flow_sample(packed) if packed else FlowSample()


def merged(samples: Sequence[FlowSample]) -> FlowSample:
    total = FlowSampleSum(None)
    for sample in samples:
        total.add(sample)
    return total.merged()


class Window:
    """Some time's traffic. Without `parts` and their layout, it has only its flow sample."""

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
        count = np.count_nonzero((high & mask_high == first_high) & (low & mask_low == first_low))
        return count / probability if count >= LEAST_SAMPLED else inf


class UsualTraffic:
    """The sum of a view's windows of the last five to ten minutes."""

    def __init__(self) -> None:
        self._older = FlowSample()
        self._older_seconds = 0.0
        self._newer = FlowSampleSum(None)
        self._newer_seconds = 0.0
        self._observation: Observation | None = None

    @property
    def seconds(self) -> float:
        return self._older_seconds + self._newer_seconds

    def add(self, sample: FlowSample, seconds: float, keep: Callable[[Observation], Mask]) -> None:
        if len(sample.flows):
            kept = sample.flows.where(keep(Observation.of(sample, seconds)))
            self._newer.add(replace(sample, flows=kept))
        self._newer_seconds += seconds
        self._observation = None
        if self._newer_seconds >= _GENERATION_SECONDS:
            self._older = self._newer.merged()
            self._older_seconds = self._newer_seconds
            self._newer.clear()
            self._newer_seconds = 0

    def observation(self, least_time: int) -> Observation | None:
        if self.seconds < least_time / SECOND:
            return None
        if self._observation is None:
            total = merged([self._older, self._newer.merged()])
            self._observation = Observation.of(total, self.seconds)
        return self._observation
