"""An operator's rule: looks for targets that are certainly above its limits.

The flow sample names the candidates, and bounds most of them. A target that is a small share of a
large link has too few flows in the sample for that, but the sketch of destinations still bounds it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from trafficsketch.aggregate.incidents.excess import Excess, FlowTest
from trafficsketch.aggregate.incidents.finding import Finding, Limited
from trafficsketch.aggregate.incidents.measurement import Measurement
from trafficsketch.aggregate.incidents.narrowing import collateral_of, match_for
from trafficsketch.aggregate.incidents.observation import FLOWS_FOR_DETAIL, Observation, prefix_of
from trafficsketch.aggregate.incidents.rule import Rule, collapsed
from trafficsketch.aggregate.incidents.shapes import is_attack
from trafficsketch.aggregate.incidents.target_traffic import TargetTraffic
from trafficsketch.aggregate.incidents.vectors import OTHER, VECTORS, prefix_keys
from trafficsketch.traffic.addresses import End, IpPrefix
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.networks import Networks
from trafficsketch.traffic.summary.flows import Flows, Mask
from trafficsketch.traffic.summary.layout import Shape
from trafficsketch.traffic.unit import Unit

_PART_OF_A_NETWORK = 0.1  # a prefix with this share of its network's excess is a target
_NETWORK_SHIFT = np.uint64(40)  # where a key has its network's place, to be clear of IPv4 addresses
_SAMPLE_TOO_LOW_BY = 4  # at worst, for a target that the sketch is asked about
_MAIN_VECTOR = 1 / 3  # of the excess
_MOST_CANDIDATES = 256  # in a window, the heaviest
# Traffic of this many flows' worth beyond its upper bound escapes a sample once in 20,000 times.
_UNSEEN_GRAINS = 8
_HEAVIEST_PACKET_TO_LIGHTEST = 3.5  # by their weights in the sample


class _Candidate(NamedTuple):
    """A limit holds for each candidate: an address, a prefix, or all of a named network."""

    prefixes: tuple[IpPrefix, ...]
    contains: FlowTest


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
        counted = self._is_counted(everything.flows) & ~claimed
        traffic = everything.where(counted)
        unclaimed = TargetTraffic.of(everything.where(~claimed), usual)
        for candidate in self._candidates(traffic, measured):
            is_inside = candidate.contains(everything.flows)
            own = everything.where(is_inside & counted)
            left_out = everything.where(is_inside & ~counted)
            if unit := self._exceeded(candidate, own, left_out, measured):
                for target in self._targets(candidate, own, unclaimed, unit):
                    yield self._finding(unclaimed.at(target), candidate, target, unit)

    def _targets(
        self, candidate: _Candidate, own: Observation, unclaimed: TargetTraffic, unit: Unit
    ) -> list[IpPrefix]:
        """Of a network's many prefixes, only those that get more than usual are to be acted on."""
        if len(candidate.prefixes) == 1:
            return list(candidate.prefixes)
        usual = unclaimed.usual.everything
        usual = usual.where(candidate.contains(usual.flows))
        excess = Excess.of(own, usual.where(self._is_counted(usual.flows)), unit)
        rates = {
            prefix: excess.now.within(End.DESTINATION, prefix).rate(unit)
            - excess.usual.within(End.DESTINATION, prefix).rate(unit)
            for prefix in collapsed(candidate.prefixes)
        }
        least = min(max(rates.values()), _PART_OF_A_NETWORK * excess.rate)
        return [prefix for prefix, rate in rates.items() if rate >= least]

    def _is_counted(self, flows: Flows) -> Mask:
        """Selects the flows that count towards the rule's limits."""
        # An exporter that reports only prefixes does not say which host has the traffic.
        counted: Mask = flows.host_bits(End.DESTINATION) <= self._host_bits(flows)
        for test in self._tests:
            counted &= test(flows)
        return counted

    def _host_bits(self, flows: Flows) -> Any:
        """Gives the most host bits that each flow may have, and still lie in one target."""
        per = self._rule.per or {4: 0, 6: 0}
        return np.where(flows.version == 4, 32 - per[4], 128 - per[6])

    def _candidates(self, traffic: Observation, measured: Measurement) -> Iterator[_Candidate]:
        """Gives what may be above a limit, heaviest first."""
        per = self._rule.per
        places = self._network_places.positions(traffic.flows, End.DESTINATION)
        if self._networks:
            traffic = traffic.where(places > 0)
            places = places[places > 0]
        # Two small networks inside one prefix are two candidates.
        keys = places.astype(np.uint64) << _NETWORK_SHIFT
        if per is not None:
            keys += prefix_keys(traffic.flows, End.DESTINATION, per)
        sums = traffic.grouped(keys)

        loads = np.zeros(len(sums.rates))
        for unit, limit in self._rule.limits.items():
            # The sample may be too low, but the sketch cannot help with a limit below its error.
            can_be_sketched = limit * 2 > measured.sketch_error(unit)
            rates = _SAMPLE_TOO_LOW_BY * sums.rates if can_be_sketched else sums.least_rates
            loads = np.maximum(loads, rates[:, unit.lane] / limit)
        count = min(_MOST_CANDIDATES, np.count_nonzero(loads >= 1))
        heaviest = np.argsort(-loads)[:count]
        places = self._network_places.positions(sums.examples, End.DESTINATION)
        for position in heaviest.tolist():
            yield self._candidate(sums.examples, position, int(places[position]))

    def _candidate(self, examples: Flows, position: int, place: int) -> _Candidate:
        """Gives the candidate of one example. Its network's `place` is from 1, or 0 for none."""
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
        """Gives the unit of a limit that the candidate is certainly above, if there is one.

        `own` is its traffic that counts, and `left_out` the rest, which the sketch has too.
        """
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
        self, at_target: TargetTraffic, candidate: _Candidate, target: IpPrefix, unit: Unit
    ) -> Finding:
        counted = self._is_counted(at_target.now.received.flows)
        now = at_target.now.received.where(counted)
        usual = at_target.usual.received.where(self._is_counted(at_target.usual.received.flows))
        excess = Excess.of(now, usual, unit)
        vector = OTHER
        for number in np.argsort(-np.bincount(now.vectors, now.rates(unit))).tolist():
            tried = VECTORS[number]
            part = Excess.of(now.of_vector(tried), usual.of_vector(tried), unit)
            is_main = len(part.now) > 0 and part.rate >= _MAIN_VECTOR * excess.rate
            if is_main and is_attack(at_target, tried, part.now.least_rate() / 2):
                vector = tried
                excess = part
                break

        destination = target
        if excess.now.is_detailed:
            destination = excess.smallest_prefix(End.DESTINATION, target)
        left_out = at_target.now.received.where(~counted)
        match = match_for(at_target, vector, excess, destination, left_out)
        attack = excess.where(match.mask)
        usual_rate = attack.usual.rate()
        # However far above the limit it began, it goes on while it is a fair part of the limit.
        share_of_limit = min(1, self._rule.limits[unit] / max(attack.now.rate(unit), 1e-9))
        least_ongoing_rate = attack.now.rate() * share_of_limit / 4
        return Finding(
            target=target,
            vector=vector,
            match=match,
            limits=self._rule.limits,
            usual_rate=usual_rate,
            least_ongoing_rate=least_ongoing_rate,
            collateral=collateral_of(match, at_target),
            limited=Limited(candidate.contains, self._is_counted),
        )
