"""Hints for the figures of loss that point to some cause other than a fault of the network.

The pairs behind the lost and the added packets tell the causes apart:

- A pair never leaves, and one that shares an address with it never enters: NAT.
- A pair never leaves, and its replies never enter: the router does the NAT, and `transit` takes the
  translated packets for its own. An interface that the path lacks looks the same.
- A pair never leaves, and nothing takes its place: it is not passing through.
- Some packets of a two-way conversation never enter: they were lost on the way back.

Fragments show in the totals: egress has more packets, and for each of them only a header more.
"""

from collections.abc import Iterator
from typing import NamedTuple

from trafficsketch.hints import Hint
from trafficsketch.traffic.loss.by_pair import Surplus
from trafficsketch.traffic.loss.estimate import Loss

BOTH_DIRECTIONS = "both_directions"
FRAGMENTED = "fragmented"
NAT = "nat"

_MANY_ADDED = 0.005  # of the packets at egress
# A cause is named if it explains this share of the lost packets, or of the added ones.
_TELLING_SHARE = 0.25
# A fragmented packet is lost once and added at least twice. This allows for the estimates' noise.
_LEAST_FRAGMENTS = 1.8
# A further fragment brings 20 bytes of IP header, and 14 to 18 of Ethernet. A whole frame has more.
_LEAST_HEADER_BYTES = 16
_MOST_HEADER_BYTES = 40

_OF_FRAGMENTS = " A packet that is fragmented on the way shows as lost, and its fragments as added."


class Setup(NamedTuple):
    """This is how the two sides were set up, which decides what can be advised."""

    files: bool = False  # they are the two inputs of `diff`
    transit: bool = False  # they leave out what is not passing through
    nat: bool = False  # their packets are identified without addresses and ports


def nat_hint(setup: Setup) -> Hint:
    if setup.transit:
        return Hint(
            NAT,
            "Some packets enter and never leave, and others leave without having entered. If they "
            "use an interface that the path lacks, add it, or write `through: any`. If there is "
            "NAT, set `nat: true` beside `through`, or on both sides. If they are fragmented on "
            "the way, raise the MTU.",
        )
    remedy = "use --nat" if setup.files else "set `nat: true` on both sides, or beside `through`"
    return Hint(
        NAT,
        "Packets seem to be lost and added at once, as when their addresses or ports are rewritten "
        f"on the way. If there is NAT, {remedy}. Packets that are fragmented look the same.",
    )


def loss_hints(loss: Loss, setup: Setup, delay: float | None = None) -> Iterator[Hint]:
    """Gives the hints that the figures call for. `delay` is the median, where there is one."""
    if _looks_fragmented(loss):
        yield Hint(
            FRAGMENTED,
            "Packets seem to be fragmented on the way. Each then shows as lost, and its fragments "
            "as added, though nothing may be lost. Raise the smallest MTU between the two sides, "
            "or have the senders use smaller packets.",
        )
    elif not setup.nat and _looks_like_nat(loss, setup):
        yield nat_hint(setup)
    elif loss.has_nothing_in_common:
        yield Hint(
            "unrelated",
            "The two sides have no packet in common. Unless everything is lost, they are not of "
            "the same traffic, or a proxy or the end of a tunnel lies between them.",
        )
    else:
        yield from _of_lost_packets(loss, setup)
        yield from _of_added_packets(loss, setup, delay)


def _one_sided(surpluses: list[Surplus]) -> list[Surplus]:
    return [surplus for surplus in surpluses if not surplus.passes]


def _explain_enough(surpluses: list[Surplus], total: int) -> bool:
    return bool(surpluses) and sum(each.packets for each in surpluses) >= _TELLING_SHARE * total


def _looks_fragmented(loss: Loss) -> bool:
    if not loss.lost_packets or loss.added_packets < _LEAST_FRAGMENTS * loss.lost_packets:
        return False
    bytes_each = loss.gained_bytes / (loss.added_packets - loss.lost_packets)
    return _LEAST_HEADER_BYTES <= bytes_each <= _MOST_HEADER_BYTES


def _looks_like_nat(loss: Loss, setup: Setup) -> bool:
    if not loss.lost_packets or not loss.added_packets:
        return False
    if setup.transit and (loss.has_nothing_in_common or _replies_never_enter(loss)):
        return True
    if not loss.lost_by_pair and not loss.added_by_pair:
        # Only ports change, or no one pair stands out.
        fewer, more = sorted([loss.lost_packets, loss.added_packets])
        return fewer >= more / 2
    return any(
        old.source == new.source or old.destination == new.destination
        for old in _one_sided(loss.lost_by_pair)
        for new in _one_sided(loss.added_by_pair)
    )


def _replies_never_enter(loss: Loss) -> bool:
    never_leaving = {(pair.source, pair.destination) for pair in _one_sided(loss.lost_by_pair)}
    return any(
        (pair.destination, pair.source) in never_leaving for pair in _one_sided(loss.added_by_pair)
    )


def _of_lost_packets(loss: Loss, setup: Setup) -> Iterator[Hint]:
    never_leaving = _one_sided(loss.lost_by_pair)
    if not _explain_enough(never_leaving, loss.lost_packets):
        return
    worst = never_leaving[0]
    seen = f"Hardly any packet from {worst.source} to {worst.destination} comes to egress."
    if setup.transit:
        of_nat = "" if setup.nat else " If this router does NAT, set `nat: true`."
        yield Hint(
            "never_leaves",
            f"{seen} Look for a firewall rule or a missing route. If it leaves by another "
            f"interface, add that to the path.{of_nat}",
        )
        return
    remedy = "--filter" if setup.files else "`through` for a router, or `transit: true`"
    yield Hint(
        "own_traffic",
        f"{seen} If such packets are for the router itself, or are broadcasts, they are not lost. "
        f"Leave them out with {remedy}. Otherwise, look for a firewall rule or a missing route.",
    )


def _of_added_packets(loss: Loss, setup: Setup, delay: float | None) -> Iterator[Hint]:
    if not loss.added_packets:
        return
    two_way = [each for each in loss.added_by_pair if each.passes and each.is_answered]
    # Among other lost or added packets, the totals do not give fragments away.
    may_be_fragments = 0 < _LEAST_FRAGMENTS * loss.lost_packets <= loss.added_packets
    of_fragments = _OF_FRAGMENTS if may_be_fragments else ""
    if setup.transit and setup.nat:
        yield Hint(
            "replies_not_compared",
            "A router that does the NAT cannot tell which incoming packets are for itself. So what "
            "it translates inward counts as added, and loss in that direction is not seen. To see "
            f"it, put ingress on the host before the router.{of_fragments}",
        )
    elif not setup.transit and _explain_enough(two_way, loss.added_packets):
        remedy = "--filter" if setup.files else "`direction` or a filter on each point"
        yield Hint(
            BOTH_DIRECTIONS,
            "The sides see traffic in both directions, and what is lost on the way back counts as "
            f"added. Choose one direction with {remedy}.{of_fragments}",
        )
    elif setup.files and not loss.lost_packets and delay is not None and delay < 0:
        yield Hint(
            "swapped",
            "Packets come to the second file before the first, and it has more of them. If the "
            "files are in the wrong order, the added packets were lost. Give INGRESS first.",
        )
    elif loss.added_packets >= _MANY_ADDED * loss.egress_packets:
        yield Hint(
            "added_packets",
            "Many packets come to egress without having passed ingress. They may come in another "
            "way, or be the router's own, or be rewritten or copied on the way. If they travel "
            "from egress to ingress, they were lost, and the sides are the wrong way round."
            f"{of_fragments}",
        )
