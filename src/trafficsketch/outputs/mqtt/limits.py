"""What a broker says that it can do, and what follows for this daemon.

A broker states its limits as it accepts a connection, and closes the connection of a client that
oversteps one. So every packet is made to fit them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

from trafficsketch.aggregate.members import is_pattern
from trafficsketch.aggregate.plan import Plan
from trafficsketch.outputs.mqtt.framing import ENVELOPE_SIZE, MAX_PARTS, PART_SIZE, count_parts
from trafficsketch.outputs.mqtt.outbox import busy_size
from trafficsketch.outputs.mqtt.reassembly import PART_OVERHEAD
from trafficsketch.outputs.mqtt.topics import Topics, remote_members
from trafficsketch.traffic.format.encoding import largest_size
from trafficsketch.traffic.summary.layout import Layout

# A packet's type (1), its length (4 at most), its identifier (2) and its properties' length (1).
_PACKET_OVERHEAD = 8
_PUBLISH_OVERHEAD = _PACKET_OVERHEAD + 2 + 5  # the topic's length, and a time to expire
_FILTER_OVERHEAD = 3  # its length and its options
_FILTERS_AT_ONCE = 8  # some brokers take no more
_MOST_IN_FLIGHT = 20  # paho holds back any more


class Finding(NamedTuple):
    """Something to tell of a broker, in `check` or in the log."""

    text: str
    is_problem: bool = False  # whether figures will be missing


@dataclass(frozen=True)
class Limits:
    """These are the limits of one connection. The defaults hold if a broker states none."""

    packet_size: int = 1 << 28
    max_qos: int = 2
    retains: bool = True
    has_wildcards: bool = True
    receive_maximum: int = 65_535

    @classmethod
    def stated_in(cls, connack: object) -> Self:
        """Reads paho's properties of a CONNACK, which lack whatever was not stated."""
        return cls(
            packet_size=getattr(connack, "MaximumPacketSize", cls.packet_size),
            max_qos=getattr(connack, "MaximumQoS", cls.max_qos),
            retains=bool(getattr(connack, "RetainAvailable", cls.retains)),
            has_wildcards=bool(
                getattr(connack, "WildcardSubscriptionAvailable", cls.has_wildcards)
            ),
            receive_maximum=getattr(connack, "ReceiveMaximum", cls.receive_maximum),
        )

    @property
    def qos(self) -> int:
        return min(1, self.max_qos)

    @property
    def may_be_rabbitmq(self) -> bool:
        """A broker does not give its name. But RabbitMQ lacks QoS 2, and has to say so."""
        return self.max_qos == 1

    def piece_size(self, topic: str) -> int:
        """Gives how much of a summary fits in one message, or 0 if nothing does."""
        room = self.packet_size - _PUBLISH_OVERHEAD - len(topic.encode()) - ENVELOPE_SIZE
        return max(0, min(room, PART_SIZE))

    def parts_at_once(self, piece_size: int) -> int:
        """Small parts go several at a time, so that they need no more round trips than must be."""
        return min(PART_SIZE // piece_size, self.receive_maximum, _MOST_IN_FLIGHT)

    def takes_filter(self, topic: str) -> bool:
        return _subscribe_size([topic]) <= self.packet_size

    def in_packets(self, filters: Iterable[str]) -> Iterator[list[str]]:
        """Divides the filters among SUBSCRIBE packets. Each filter must fit in one by itself."""
        some: list[str] = []
        for topic in filters:
            if len(some) == _FILTERS_AT_ONCE or _subscribe_size([*some, topic]) > self.packet_size:
                yield some
                some = []
            some.append(topic)
        if some:
            yield some


def _subscribe_size(filters: list[str]) -> int:
    return _PACKET_OVERHEAD + sum(len(topic.encode()) + _FILTER_OVERHEAD for topic in filters)


def can_be_joined(size: int, piece_size: int, layout: Layout) -> bool:
    """Whether a collector would put together a summary in such pieces."""
    if piece_size == 0:
        return False
    parts = count_parts(size, piece_size)
    return parts <= MAX_PARTS and size + parts * PART_OVERHEAD <= largest_size(layout)


def shortcomings(limits: Limits, plan: Plan, topics: Topics, layout: Layout) -> Iterator[Finding]:
    """Says what cannot work with these limits, or works less well."""
    patterns = [member for member in remote_members(plan) if is_pattern(member)]
    if patterns and not limits.has_wildcards:
        yield Finding(
            f"The broker has no wildcard subscriptions, so nothing comes for {patterns[0]} or any "
            "other pattern. List each view by its name.",
            is_problem=True,
        )
    if limits.qos == 0:
        yield Finding(
            "The broker has only QoS 0, so a message that it refuses or loses goes unnoticed. "
            "Counters stay exact, but a window may lack a point. Allow QoS 1."
        )
    if not plan.published_views:
        return
    if not limits.has_wildcards:
        yield Finding(
            "The broker has no wildcard subscriptions, so this daemon cannot hear collectors ask "
            "for repeats. A collector that restarts takes a horizon to fill up."
        )
    if not limits.retains:
        yield Finding(
            "The broker retains no messages, so a collector that is away when this daemon stops "
            "misses its last totals. Allow retained messages."
        )
    published = [topics.summaries(plan.full_name(view)) for view in plan.published_views]
    piece_size = min(limits.piece_size(topic) for topic in published)
    if piece_size < PART_SIZE:
        yield _small_packets(limits, piece_size, layout)


def _small_packets(limits: Limits, piece_size: int, layout: Layout) -> Finding:
    stated = f"The broker takes packets of at most {limits.packet_size:,} bytes"
    size = busy_size(layout.shape)
    if not can_be_joined(size, piece_size, layout):
        return Finding(
            f"{stated}, which is too small for a busy point's summaries. Raise that to 128,000.",
            is_problem=True,
        )
    pace = ""
    if limits.qos and limits.receive_maximum < min(PART_SIZE // piece_size, _MOST_IN_FLIGHT):
        pace = f", {limits.receive_maximum} at a time"
    return Finding(
        f"{stated}, so a busy point's summary takes about {count_parts(size, piece_size):,} "
        f"messages{pace}. If summaries come late or incomplete, raise the size to 128,000."
    )
