"""Estimates the loss between two sides, from the difference of their summaries.

Two figures are known of the compared time. The tug-of-war sketch of packet ids gives the packets
that only one side saw, with some noise. The sides' exact counts give the net loss, once the packets
in flight at the two ends are taken out. Together they tell lost packets from added ones:

    unmatched = lost + added            lost  = (unmatched + net) / 2
    net       = lost - added            added = (unmatched - net) / 2

Everything that could make a packet look lost when it is not adds up to the floor, and a figure that
does not pass the floor reads 0. docs/loss.md has the method as a whole.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from trafficsketch.traffic.loss.by_pair import LosingPair, PairSearch, Surplus
from trafficsketch.traffic.loss.difference import Difference, Side
from trafficsketch.traffic.loss.in_flight import Shift, clamp, crossing_of, shift_of
from trafficsketch.traffic.loss.unmatched import Unmatched, count_unmatched
from trafficsketch.traffic.summary.packet_sample import Delays
from trafficsketch.units import SECOND

# Noise enters the floor with this many standard deviations, which it passes about once in 30,000
# estimates.
_DEVIATIONS = 4
# Where all packets repeat, none tells the delay, and it is taken to be at most this.
_ASSUMED_DELAY = SECOND // 2

# Two sides are unrelated if each has a few packets, and nearly all of those are unmatched.
_UNRELATED_LEAST_PACKETS = 4
_UNRELATED_LOST_SHARE = 0.95
_UNRELATED_ADDED_SHARE = 0.9


def similar_counts(ingress: int, egress: int, least: int) -> bool:
    """Tells whether both counts reach `least` and are within a factor of two.

    That holds for the two sides of a NAT, but seldom for a blackhole beside some other traffic.
    """
    return min(ingress, egress) >= max(least, max(ingress, egress) / 2)


class Flight(NamedTuple):
    """This is what is known of the packets in flight at the two ends of the compared time."""

    delays: Delays
    start_rate: float  # packets a nanosecond, around the start
    end_rate: float
    doubt: float = 0  # packets that may lack a match for some other reason than loss


@dataclass(frozen=True)
class Loss:
    """This is the result for one compared time. A figure up to `floor_packets` reads 0."""

    ingress_packets: int
    egress_packets: int
    lost_packets: int
    added_packets: int
    floor_packets: float
    l2_distance: float
    lost_by_pair: list[Surplus] = field(default_factory=list)
    added_by_pair: list[Surplus] = field(default_factory=list)
    gained_bytes: int = 0  # egress minus ingress

    @property
    def loss_ratio(self) -> float:
        return self.lost_packets / max(1, self.ingress_packets)

    @property
    def floor_ratio(self) -> float:
        return min(1.0, self.floor_packets / max(1, self.ingress_packets))

    @property
    def losing(self) -> list[LosingPair]:
        return [
            LosingPair(pair.source, pair.destination, pair.packets) for pair in self.lost_by_pair
        ]

    @property
    def has_nothing_in_common(self) -> bool:
        """Both sides have traffic, but hardly any of the same."""
        return (
            self.loss_ratio > _UNRELATED_LOST_SHARE
            and self.added_packets > _UNRELATED_ADDED_SHARE * self.egress_packets
        )

    @property
    def unrelated(self) -> bool:
        """The sides have nothing in common, and their counts are too much alike for a blackhole."""
        alike = similar_counts(self.ingress_packets, self.egress_packets, _UNRELATED_LEAST_PACKETS)
        return alike and self.has_nothing_in_common

    def as_json(self) -> dict[str, object]:
        return {
            "ingress_packets": self.ingress_packets,
            "egress_packets": self.egress_packets,
            "lost_packets": self.lost_packets,
            "added_packets": self.added_packets,
            "loss_ratio": self.loss_ratio,
            "floor_ratio": self.floor_ratio,
            "l2_distance": self.l2_distance,
            "losing": [pair._asdict() for pair in self.losing],
        }


class Floor(NamedTuple):
    """These are the ways in which packets can seem lost, each with how many it may account for."""

    noise: float  # of the sketch
    rounding: int  # noise comes in whole packets, as soon as any are in flight
    doubt: float  # as the caller states it
    unidentified: int  # a packet that one side could not identify has no match
    duplicates: float  # those in flight put the net count off
    direction: float  # so do those in flight that may be going either way
    rare_duplicates: float  # a few among the added packets look like more, and like some lost

    @property
    def total(self) -> float:
        unmatchable = self.doubt + self.unidentified
        duplicates = self.duplicates + self.rare_duplicates
        return self.noise + self.rounding + unmatchable + duplicates + self.direction


class _DuplicateDoubt(NamedTuple):
    """Duplicates cannot be followed across a boundary, so those in flight cause two errors."""

    both_ways: float  # so many may seem both lost and added
    net: float  # the net count may be off by so many


class _Split(NamedTuple):
    lost: float
    added: float


def estimate_loss(
    before: Difference, during: Difference, after: Difference, flight: Flight, nat: bool = False
) -> Loss:
    """Estimates the loss in `during`. Its neighbours must reach further than any delay.

    With `nat`, the packets have been identified without their addresses and ports.
    """
    ingress = during.totals[Side.INGRESS]
    egress = during.totals[Side.EGRESS]
    differences = (before, during, after)

    unmatched = count_unmatched(before.packets, during.packets, after.packets)
    crossing = crossing_of(unmatched, differences)
    shift = shift_of(crossing, differences, flight.delays, unmatched.has_duplicates)
    net = ingress.identified - egress.identified - shift.packets

    duplicates = _duplicate_doubt(unmatched, flight)
    floor = Floor(
        noise=_DEVIATIONS * math.hypot(unmatched.noise, unmatched.crossing_noise) / 2,
        rounding=1 if crossing.start + crossing.end >= 1 else 0,
        doubt=flight.doubt,
        unidentified=sum(
            difference.totals[side].unidentified for difference in differences for side in Side
        ),
        duplicates=duplicates.net,
        rare_duplicates=unmatched.overstated / 2,
        # Half of an error in the net count enters the loss, and only packets in flight cause one.
        direction=min(_DEVIATIONS * shift.noise / 2, max(0, crossing.start + crossing.end)),
    ).total

    split = _split(unmatched, net, floor, duplicates, shift)
    lost = min(_above_floor(split.lost, floor), ingress.ip_packets)
    added = min(_above_floor(split.added, floor), egress.ip_packets)
    search = PairSearch(before, during, after)
    if nat:
        lost_by_pair = search.losses_across_nat(lost, added + floor) if lost else []
        added_by_pair = []
    else:
        lost_by_pair = search.surpluses(Side.INGRESS, lost)
        added_by_pair = search.surpluses(Side.EGRESS, added)
    return Loss(
        ingress_packets=ingress.ip_packets,
        egress_packets=egress.ip_packets,
        lost_packets=lost,
        added_packets=added,
        floor_packets=floor,
        l2_distance=during.summary.flow_tug().norm(),
        lost_by_pair=lost_by_pair,
        added_by_pair=added_by_pair,
        gained_bytes=egress.ip_bytes - ingress.ip_bytes,
    )


def _duplicate_doubt(unmatched: Unmatched, flight: Flight) -> _DuplicateDoubt:
    """Rate times delay is in flight at each end. What the sketch did not follow may be copies."""
    delays = flight.delays
    if not unmatched.has_duplicates and not delays.many_repeat:
        return _DuplicateDoubt(both_ways=0, net=0)

    start_rate = flight.start_rate
    end_rate = flight.end_rate
    unfollowed_start = max(0, start_rate * delays.typical - unmatched.crossing_start)
    unfollowed_end = max(0, end_rate * delays.typical - unmatched.crossing_end)
    if delays.known:
        delay = delays.typical
        both_ways = unfollowed_start + unfollowed_end
        imbalance = min(abs(end_rate - start_rate) * delay, both_ways)
    else:
        delay = _ASSUMED_DELAY
        both_ways = math.inf
        imbalance = abs(unfollowed_end - unfollowed_start)

    # Even at equal rates, the number in flight varies from one moment to another, as by Poisson.
    chance = _DEVIATIONS * math.sqrt((start_rate + end_rate) * delay)
    return _DuplicateDoubt(both_ways, net=imbalance + chance)


def _split(
    unmatched: Unmatched, net: float, floor: float, duplicates: _DuplicateDoubt, shift: Shift
) -> _Split:
    """Divides the unmatched packets into lost and added ones."""
    lost = clamp((unmatched.packets + net) / 2, 0, unmatched.packets)
    added = unmatched.packets - lost

    if duplicates.net:
        # Duplicates in flight may be all there is of the smaller kind, and as much of the other.
        if min(lost, added) <= duplicates.both_ways:
            return _all_one_kind(lost - added)
        return _Split(lost, added)

    only_one_kind = min(lost, added) <= floor < max(lost, added)
    net_is_sharper = math.hypot(unmatched.crossing_noise, shift.noise) < unmatched.noise
    if only_one_kind and net_is_sharper:
        return _all_one_kind(net)
    return _Split(lost, added)


def _all_one_kind(net: float) -> _Split:
    return _Split(lost=max(net, 0), added=max(-net, 0))


def _above_floor(packets: float, floor: float) -> int:
    whole = round(packets)
    return whole if whole > floor else 0
