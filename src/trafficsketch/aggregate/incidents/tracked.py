"""Follows one incident from window to window."""

from dataclasses import replace

import numpy as np

from trafficsketch.aggregate.incidents.finding import Finding
from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.aggregate.incidents.measurement import Measurement
from trafficsketch.aggregate.incidents.observation import Observation
from trafficsketch.aggregate.incidents.vectors import prefix_keys
from trafficsketch.sketches._internal import Words, fold_key, ranks_of
from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.unit import Unit

# An incident goes on down to this share of a limit, so that traffic near the limit does not flap.
_STILL_NEAR = 0.9
_SOURCES_KEPT = 4096
_RANK_RANGE = 1 << 64


class TrackedIncident:
    """This is an open incident, with the finding that tells whether it goes on."""

    def __init__(self, finding: Finding, incident: Incident) -> None:
        self.finding = finding
        self.incident = incident
        self._source_ranks: Words = np.zeros(0, np.uint64)  # the lowest

    def follow(self, measured: Measurement) -> bool:
        """Says whether the incident goes on in this traffic, and if so updates it."""
        finding = self.finding
        own = measured.traffic.where(finding.concerns(measured.traffic.flows))
        rate = own.where(finding.attack_in(own)).rate()
        if not rate or rate < finding.least_ongoing_rate:
            return False
        if finding.limited:
            counted = own.where(finding.counted_in(own))
            limits = finding.limits.items()
            if all(counted.rate(unit) < _STILL_NEAR * limit for unit, limit in limits):
                return False
        self.note_seen_in(measured)
        return True

    def note_seen_in(self, measured: Measurement) -> None:
        incident = self.incident
        shown = measured.confirmed(self.finding.shown_in)
        received = measured.traffic.within(End.DESTINATION, incident.target)
        covers = incident.covers
        if shown.rate() > incident.peak_packets_per_second and len(received):
            covers = received.matching(incident.match).rate() / received.rate()
        _, until = measured.times_of(self.finding.shown_in)
        self.incident = replace(
            incident,
            last_seen=max(incident.last_seen, until),
            peak_packets_per_second=max(incident.peak_packets_per_second, shown.rate()),
            peak_bits_per_second=max(incident.peak_bits_per_second, 8 * shown.rate(Unit.BYTES)),
            sources=max(incident.sources, self._count_sources(received, measured)),
            covers=covers,
        )

    def _count_sources(self, received: Observation, measured: Measurement) -> int:
        """Gives the sources seen so far, or as many as this window's sample suggests.

        The sources seen are counted by their lowest hashes, which takes fixed memory. A sample
        misses most sources of a spoofed flood, so those are estimated too, and the larger figure is
        given.
        """
        attack = received.where(self.finding.attack_in(received))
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
        packets = attack.rate() * attack.seconds
        pairs = measured.pairs_towards(self.finding.target)
        return round(max(seen, min(estimate, packets, pairs)))
