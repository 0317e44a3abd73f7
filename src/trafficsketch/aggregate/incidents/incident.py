"""An incident, as it is shown, stored and handed to actions."""

import hashlib
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from trafficsketch.aggregate.incidents.filters import filter_of
from trafficsketch.aggregate.incidents.match import Match
from trafficsketch.aggregate.incidents.reflectors import REFLECTORS
from trafficsketch.traffic.addresses import IpPrefix, parse_prefix, prefix_text
from trafficsketch.traffic.protocols import TCP
from trafficsketch.units import SECOND, format_amount


class Kind(StrEnum):
    SYN_FLOOD = "syn-flood"
    REFLECTION = "reflection"
    UDP_FLOOD = "udp-flood"
    ICMP_FLOOD = "icmp-flood"
    FRAGMENTS = "fragments"
    VOLUME = "volume"  # over a rule's limit, without the shape of an attack


_TITLES = {
    Kind.SYN_FLOOD: "SYN flood",
    Kind.REFLECTION: "Reflection",
    Kind.UDP_FLOOD: "UDP flood",
    Kind.ICMP_FLOOD: "ICMP flood",
    Kind.FRAGMENTS: "Fragment flood",
    Kind.VOLUME: "Heavy traffic",
}


def title_of(kind: Kind, match: Match) -> str:
    if kind is not Kind.REFLECTION:
        return _TITLES[kind]
    if match.protocol == TCP:
        return "SYN-ACK reflection"
    reflector = match.source_port and REFLECTORS.get(match.source_port.first)
    return f"{reflector.name} reflection" if reflector else _TITLES[kind]


@dataclass(frozen=True)
class Incident:
    """An incident's match never changes, so that an action can take back what it has set up."""

    rule: str
    view: str
    target: IpPrefix
    kind: Kind
    match: Match
    start: int
    last_seen: int  # the end of its latest window above the limits
    is_open: bool = True
    peak_packets_per_second: float = 0
    peak_bits_per_second: float = 0
    sources: int = 0
    covers: float = 0  # the match's share of the target's packets, at the peak
    collateral: float | None = None  # its share of the target's usual packets, if those are known

    @property
    def id(self) -> str:
        """This is the same each time that a file is read."""
        target = prefix_text(self.target)
        what = (self.rule, self.view, target, self.kind.value, filter_of(self.match))
        digest = hashlib.blake2s(repr(what).encode(), digest_size=4).hexdigest()
        return f"{self.start // SECOND}-{digest}"

    @property
    def text(self) -> str:
        packets = format_amount(self.peak_packets_per_second, "pkt/s")
        bits = format_amount(self.peak_bits_per_second, "bit/s")
        sources = "1 source" if self.sources == 1 else f"{self.sources:,} sources"
        state = "" if self.is_open else " has ended"
        title = title_of(self.kind, self.match)
        return (
            f"{title} to {prefix_text(self.target)} at {self.view}{state}: "
            f"up to {packets} and {bits}, from {sources}."
        )

    def is_within(self, start: int, end: int) -> bool:
        return self.start < end and (self.is_open or self.last_seen > start)

    def as_json(self) -> dict[str, object]:
        return {
            "id": self.id,
            "rule": self.rule,
            "view": self.view,
            "start": self.start / SECOND,
            "end": None if self.is_open else self.last_seen / SECOND,
            "target": prefix_text(self.target),
            "kind": self.kind.value,
            "peak_packets_per_second": round(self.peak_packets_per_second, 1),
            "peak_bits_per_second": round(self.peak_bits_per_second),
            "sources": self.sources,
            "match": self.match.as_json(),
            "filter": filter_of(self.match),
            "covers": round(self.covers, 4),
            "collateral": None if self.collateral is None else round(self.collateral, 4),
            "text": self.text,
        }

    def to_store(self) -> dict[str, object]:
        """Gives the JSON with times in nanoseconds, and without what follows from the rest."""
        derived = ("id", "end", "filter", "text")
        fields = {name: value for name, value in self.as_json().items() if name not in derived}
        return fields | {"start": self.start, "last_seen": self.last_seen, "is_open": self.is_open}

    @classmethod
    def from_store(cls, fields: Any) -> "Incident":
        return cls(
            rule=str(fields["rule"]),
            view=str(fields["view"]),
            target=parse_prefix(fields["target"]),
            kind=Kind(fields["kind"]),
            match=Match.from_json(fields["match"]),
            start=int(fields["start"]),
            last_seen=int(fields["last_seen"]),
            is_open=bool(fields["is_open"]),
            peak_packets_per_second=float(fields["peak_packets_per_second"]),
            peak_bits_per_second=float(fields["peak_bits_per_second"]),
            sources=int(fields["sources"]),
            covers=float(fields["covers"]),
            collateral=fields.get("collateral"),
        )
