"""An operator's rule: looks for targets that are certainly above its limits.

The flow sample names the candidates, and bounds most of them. A target that is a small share of a
large link has too few flows in the sample for that, but the sketch of destinations still bounds it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from trafficsketch.aggregate.incidents.excess import Excess, Test
from trafficsketch.aggregate.incidents.finding import Finding, Limited
from trafficsketch.aggregate.incidents.measurement import Measurement
from trafficsketch.aggregate.incidents.narrowing import collateral_of, match_for
from trafficsketch.aggregate.incidents.observation import FLOWS_FOR_DETAIL, Observation, prefix_of
from trafficsketch.aggregate.incidents.rule import Rule, collapsed
from trafficsketch.aggregate.incidents.scene import Scene
from trafficsketch.aggregate.incidents.shapes import is_attack
from trafficsketch.aggregate.incidents.vectors import OTHER, VECTORS, prefix_keys
from trafficsketch.traffic.addresses import End, IpPrefix
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.networks import Networks
from trafficsketch.traffic.summary.flows import Flows, Mask
from trafficsketch.traffic.summary.layout import Shape
from trafficsketch.traffic.unit import Unit

_PART_OF_A_NETWORK = 0.1  # a prefix with this share of its network's excess is a target
_SAMPLE_TOO_LOW_BY = 4  # at worst, for a target that the sketch is asked about
_MAIN_VECTOR = 1 / 3  # of the excess
_MOST_CANDIDATES = 256  # in a window, the heaviest
# Traffic of this many flows' worth beyond its upper bound escapes a sample once in 20,000 times.
_UNSEEN_GRAINS = 8
_HEAVIEST_PACKET_TO_LIGHTEST = 3.5  # by their weights in the sample


class _Candidate(NamedTuple):
    """What a limit holds for."""

    prefixes: tuple[IpPrefix, ...]
    contains: Test


def smallest_share(shape: Shape, sample_size: int, needs_sample: bool) -> float:
    """Gives the share of a view's traffic from which a target at twice a limit is found."""
    of_sample = FLOWS_FOR_DETAIL * _HEAVIEST_PACKET_TO_LIGHTEST / sample_size
    # With the sketch, the target need only turn up in the sample.
    return min(1, of_sample if needs_sample else max(2 * shape.epsilon, of_sample / 8))


class LimitFinder:
    """Finds the targets that are above one rule's limits."""

    def __init__(self, rule: Rule, names: Names) -> None:
        self._rule = rule
        self._tests = [condition.test(names) for condition in rule.conditions]
        self._networks = list(rule.networks.values())
        if rule.per is not None:
            self._networks = [(prefix,) for prefix in rule.prefixes]
        self._network_places = Networks(
            {str(place): each for place, each in enumerate(self._networks)}
        )

    def find(
        self, measured: Measurement, claimed: Mask, usual: Observation | None
    ) -> Iterator[Finding]:
        everything = measured.traffic
        if all(everything.most_rate(unit) < limit for unit, limit in self._rule.limits.items()):
            return
        counts = self._counts(everything.flows) & ~claimed
        traffic = everything.where(counts)
        unclaimed = Scene.of(everything.where(~claimed), usual)
        for candidate in self._candidates(traffic, measured):
            is_inside = candidate.contains(everything.flows)
            own = everything.where(is_inside & counts)
            left_out = everything.where(is_inside & ~counts)
            if unit := self._exceeded(candidate, own, left_out, measured):
                for target in self._targets(candidate, own, unclaimed, unit):
                    yield self._finding(unclaimed.at(target), candidate, target, unit)

    def _targets(
        self, candidate: _Candidate, own: Observation, scene: Scene, unit: Unit
    ) -> list[IpPrefix]:
        """Of a network's many prefixes, only those that get more than usual are to be acted on."""
        if len(candidate.prefixes) == 1:
            return list(candidate.prefixes)
        usual = scene.usual.everything
        usual = usual.where(candidate.contains(usual.flows))
        excess = Excess.of(own, usual.where(self._counts(usual.flows)), unit)
        rates = {
            prefix: excess.now.within(End.DESTINATION, prefix).rate(unit)
            - excess.usual.within(End.DESTINATION, prefix).rate(unit)
            for prefix in collapsed(candidate.prefixes)
        }
        least = min(max(rates.values()), _PART_OF_A_NETWORK * excess.rate)
        return [prefix for prefix, rate in rates.items() if rate >= least]

    def _counts(self, flows: Flows) -> Mask:
        # An exporter that reports only prefixes does not say which host has the traffic.
        counts: Mask = flows.host_bits(End.DESTINATION) <= self._host_bits(flows)
        for test in self._tests:
            counts &= test(flows)
        return counts

    def _host_bits(self, flows: Flows) -> Any:
        per = self._rule.per or {4: 0, 6: 0}
        return np.where(flows.version == 4, 32 - per[4], 128 - per[6])

    def _candidates(self, traffic: Observation, measured: Measurement) -> Iterator[_Candidate]:
        per = self._rule.per
        places = self._network_places.positions(traffic.flows, End.DESTINATION)
        if self._networks:
            traffic = traffic.where(places > 0)
            places = places[places > 0]
        # Two small networks inside one prefix are two candidates.
        keys = places.astype(np.uint64) << np.uint64(40)
        if per is not None:
            keys += prefix_keys(traffic.flows, End.DESTINATION, per)
        groups = traffic.grouped(keys)

        loads = np.zeros(len(groups.rates))
        for unit, limit in self._rule.limits.items():
            # The sample may be too low, but the sketch cannot help with a limit below its error.
            can_be_sketched = limit * 2 > measured.sketch_error(unit)
            rates = _SAMPLE_TOO_LOW_BY * groups.rates if can_be_sketched else groups.least_rates
            loads = np.maximum(loads, rates[:, unit.lane] / limit)
        heaviest = np.argsort(-loads)[: min(_MOST_CANDIDATES, np.count_nonzero(loads >= 1))]
        places = self._network_places.positions(groups.examples, End.DESTINATION)
        for position in heaviest.tolist():
            yield self._candidate(groups.examples, position, int(places[position]))

    def _candidate(self, examples: Flows, position: int, place: int) -> _Candidate:
        if self._rule.per is None:
            return _Candidate(
                self._networks[place - 1],
                lambda flows: self._network_places.positions(flows, End.DESTINATION) == place,
            )
        prefix = prefix_of(examples, position, End.DESTINATION, self._rule.per)
        if place:
            prefix = max(prefix, *self._networks[place - 1], key=lambda each: each.prefixlen)
        return _Candidate((prefix,), lambda flows: flows.are_within(End.DESTINATION, prefix))

    def _exceeded(
        self, candidate: _Candidate, own: Observation, left_out: Observation, measured: Measurement
    ) -> Unit | None:
        for unit, limit in self._rule.limits.items():
            if own.least_rate(unit) >= limit:
                return unit
            if self._rule.per is None or own.most_rate(unit) < limit:
                continue
            least = measured.sketched_rate(candidate.prefixes[0], unit)
            if self._tests or len(left_out):
                least -= left_out.most_rate(unit)
                least -= _UNSEEN_GRAINS * own.grain[unit.lane] / own.seconds
            if least >= limit:
                return unit
        return None

    def _finding(
        self, scene: Scene, candidate: _Candidate, target: IpPrefix, unit: Unit
    ) -> Finding:
        counts = self._counts(scene.now.received.flows)
        now = scene.now.received.where(counts)
        usual = scene.usual.received.where(self._counts(scene.usual.received.flows))
        excess = Excess.of(now, usual, unit)
        vector = OTHER
        for number in np.argsort(-np.bincount(now.vectors, now.rates(unit))).tolist():
            part = Excess.of(now.of_vector(VECTORS[number]), usual.of_vector(VECTORS[number]), unit)
            is_main = len(part.now) and part.rate >= _MAIN_VECTOR * excess.rate
            if is_main and is_attack(scene, VECTORS[number], part.now.least_rate() / 2):
                vector = VECTORS[number]
                excess = part
                break

        destination = target
        if excess.now.is_detailed:
            destination = excess.smallest_prefix(End.DESTINATION, target)
        match = match_for(scene, vector, excess, destination, scene.now.received.where(~counts))
        attack = excess.where(match.mask)
        usual_rate = attack.usual.rate()
        # However far above the limit it began, it goes on while it is a fair part of the limit.
        share_of_limit = min(1, self._rule.limits[unit] / max(attack.now.rate(unit), 1e-9))
        floor = attack.now.rate() * share_of_limit / 4
        return Finding(
            target=target,
            vector=vector,
            match=match,
            limits=self._rule.limits,
            usual_rate=usual_rate,
            floor=floor,
            collateral=collateral_of(match, scene),
            limited=Limited(candidate.contains, self._counts),
        )
