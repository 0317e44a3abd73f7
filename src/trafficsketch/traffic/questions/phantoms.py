"""Tells the pairs and flows that exist from the phantoms that a crowded search invents.

With hundreds of heavy flows, some combinations of heavy parts share a counter with one of them in
every row, and so look heavy though they never occurred. A real heavy flow is almost surely in the
flow sample: one that weighs n times the sample's threshold is missing with a probability of at most
exp(-n), however its packets were spread over windows and routers.
"""

from functools import cached_property

import numpy as np

from trafficsketch._core import Field
from trafficsketch.sketches._internal import Table, Words
from trafficsketch.traffic.questions.hitters import Threshold
from trafficsketch.traffic.questions.sketch_bounds import count_min_items
from trafficsketch.traffic.summary.flows import PACKET_WEIGHT, Mask
from trafficsketch.traffic.summary.layout import FLOW_SAMPLE
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.unit import Unit

# From this n on, a heavy flow is missing once in a million times, and absence alone is enough.
_SURE = 14
# From this one on, it is once in a hundred times. The sketch must then have no sign of it either.
_LIKELY = 4.6


class PhantomFilter:
    """This judges the candidates of one summary at one threshold."""

    def __init__(self, summary: Summary, threshold: Threshold) -> None:
        self._summary = summary
        self._error_bound = summary.error_bound(threshold.by)
        least_weight = threshold.least_count
        if threshold.by is Unit.PACKETS:
            least_weight *= PACKET_WEIGHT
        has_sample = not summary.gaps_in([FLOW_SAMPLE]) and len(summary.flow_sample.flows) > 0
        self.is_sure = has_sample and least_weight >= _SURE * summary.flow_sample.threshold
        self._is_likely = has_sample and least_weight >= _LIKELY * summary.flow_sample.threshold

    def are_real(self, field: Field, table: Table, items: Words) -> Mask:
        """Returns which of a CountMin's items to keep."""
        if not self._is_likely or not len(items):
            return np.ones(len(items), bool)
        in_sample = np.isin(items, self._sampled_items[field])
        if self.is_sure:
            return in_sample
        # An absent candidate stays if a counter holds more than the other candidates account for.
        return in_sample | (table.unshared(items) > self._error_bound)

    @cached_property
    def _sampled_items(self) -> dict[Field, Words]:
        return count_min_items(self._summary.flow_sample.flows, self._summary.layout.id_keys)
