"""What a view's traffic has been like lately."""

from dataclasses import replace

from trafficsketch.aggregate.incidents.measurement import Selector, merged
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.traffic.summary.flow_sample import FlowSample, FlowSampleSum
from trafficsketch.units import SECOND

_GENERATION_SECONDS = 300  # the usual traffic is that of the last one or two generations


class UsualTraffic:
    """This is the sum of a view's windows of the last five to ten minutes."""

    def __init__(self) -> None:
        self._older = FlowSample()
        self._older_seconds = 0.0
        self._newer = FlowSampleSum(None)
        self._newer_seconds = 0.0
        self._observation: Observation | None = None

    @property
    def seconds(self) -> float:
        return self._older_seconds + self._newer_seconds

    def add(self, sample: FlowSample, seconds: float, keep: Selector) -> None:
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
