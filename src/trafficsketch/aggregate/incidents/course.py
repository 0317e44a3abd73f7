"""Follows one incident from window to window."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trafficsketch.aggregate.incidents.finding import Finding
from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.recent import Window
from trafficsketch.aggregate.incidents.vectors import prefix_keys
from trafficsketch.sketches._internal import Words, fold_key, ranks_of
from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.summary.flows import Floats
from trafficsketch.traffic.unit import Unit
from trafficsketch.units import SECOND

_SOURCES_KEPT = 4096
_RANK_RANGE = 1 << 64


class _Counts(NamedTuple):
    """What one window had. The arrays have a number for each unit."""

    seconds: float
    attack: float  # in packets
    limited: Floats  # what the rule's limits hold for
    shown: Floats  # what the peaks are of


class Course:
    def __init__(self, finding: Finding, incident: Incident) -> None:
        self.finding = finding
        self.incident = incident
        self._counts: dict[int, _Counts] = {}  # by the window's end
        self._source_ranks: Words = np.zeros(0, np.uint64)  # the lowest

    def follow(self, window: Window, least_time: int) -> bool:
        """Says whether it goes on in this window. Rates are means over at least `least_time`."""
        end = window.span.end
        self._counts[end] = self._count(window.traffic)
        self._counts = {
            time: each
            for time, each in self._counts.items()
            if 0 <= end - time < max(least_time, 1)
        }
        seconds = max(least_time / SECOND, sum(each.seconds for each in self._counts.values()))
        attack = sum(each.attack for each in self._counts.values()) / seconds
        limited = np.sum([each.limited for each in self._counts.values()], axis=0) / seconds
        floors = self.finding.floors
        is_near_a_limit = not floors or any(limited[unit.lane] >= floors[unit] for unit in floors)
        if not (attack and attack >= self.finding.floor and is_near_a_limit):
            return False
        self._note(window, np.sum([each.shown for each in self._counts.values()], axis=0) / seconds)
        return True

    def note_found_in(self, window: Window) -> None:
        self._note(window, self._count(window.traffic).shown / window.traffic.seconds)

    def _count(self, traffic: Observation) -> _Counts:
        finding = self.finding
        attack = traffic.where(finding.attack_in(traffic))
        limited = traffic.where(finding.limited(traffic.flows)) if finding.limited else attack
        shown = limited.within(End.DESTINATION, finding.target)
        return _Counts(
            traffic.seconds, _totals(attack)[Unit.PACKETS.lane], _totals(limited), _totals(shown)
        )

    def _note(self, window: Window, rates: Floats) -> None:
        incident = self.incident
        traffic = window.traffic
        packets = float(rates[Unit.PACKETS.lane])
        covers = incident.covers
        received = traffic.within(End.DESTINATION, incident.target)
        if packets > incident.peak_packets_per_second and len(received):
            covers = received.matching(incident.match).rate() / received.rate()
        self.incident = replace(
            incident,
            last_seen=max(incident.last_seen, window.span.until),
            peak_packets_per_second=max(incident.peak_packets_per_second, packets),
            peak_bits_per_second=max(
                incident.peak_bits_per_second, 8 * float(rates[Unit.BYTES.lane])
            ),
            sources=max(incident.sources, self._count_sources(window)),
            covers=covers,
        )

    def _count_sources(self, window: Window) -> int:
        """Gives those seen so far, or those that this window's sample suggests if they are more."""
        attack = window.traffic.where(self.finding.attack_in(window.traffic))
        keys, repeats = np.unique(prefix_keys(attack.flows, End.SOURCE), return_counts=True)
        ranks = ranks_of(fold_key(0, "sources"), keys).view(np.uint64)
        self._source_ranks = np.union1d(self._source_ranks, ranks)[:_SOURCES_KEPT]
        seen = float(len(self._source_ranks))
        if seen == _SOURCES_KEPT:
            seen = (_SOURCES_KEPT - 1) * _RANK_RANGE / float(self._source_ranks[-1])
        if not attack.flows.variance.any():
            return round(seen)

        # Chao's estimate (1984): the sources seen once and twice tell how many were never seen.
        once = np.count_nonzero(repeats == 1)
        twice = np.count_nonzero(repeats == 2)
        estimate = len(keys) + once * (once - 1) / (2 * (twice + 1))
        packets = _totals(attack)[Unit.PACKETS.lane]
        return round(max(seen, min(estimate, packets, window.pairs_towards(self.finding.target))))


def _totals(traffic: Observation) -> Floats:
    return np.array([traffic.flows.count(unit).sum(dtype=float) for unit in Unit])
