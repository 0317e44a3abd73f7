"""The few conditions that single out an attack."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from trafficsketch._core import PacketType
from trafficsketch.traffic.addresses import End, IpPrefix, parse_prefix, prefix_text
from trafficsketch.traffic.questions.services import parse_ports
from trafficsketch.traffic.summary.flows import Flows, Mask


class Ports(NamedTuple):
    """This is a range of ports. Both its ends belong to it."""

    first: int
    last: int

    def as_json(self) -> int | str:
        return self.first if self.first == self.last else f"{self.first}-{self.last}"


@dataclass(frozen=True)
class Match:
    """A packet matches if it meets every condition that is not None."""

    destination: IpPrefix
    source: IpPrefix | None = None
    protocol: int | None = None
    source_port: Ports | None = None
    destination_port: Ports | None = None
    packet_type: PacketType | None = None
    # Only a datagram's first fragment has ports. With this, the later ones match without them.
    with_fragments: bool = False

    @property
    def ports(self) -> dict[End, Ports]:
        given = {End.SOURCE: self.source_port, End.DESTINATION: self.destination_port}
        return {end: ports for end, ports in given.items() if ports}

    def mask(self, flows: Flows) -> Mask:
        matches = flows.are_within(End.DESTINATION, self.destination)
        if self.source:
            matches &= flows.are_within(End.SOURCE, self.source)
        if self.protocol is not None:
            matches &= flows.protocol == self.protocol
        if self.packet_type is not None:
            matches &= flows.packet_type == self.packet_type
        for end, ports in self.ports.items():
            has_port = (ports.first <= flows.port(end)) & (flows.port(end) <= ports.last)
            matches &= np.where(are_later_fragments(flows), self.with_fragments, has_port)
        return matches

    def as_json(self) -> dict[str, object]:
        fields: dict[str, object] = {"destination": prefix_text(self.destination)}
        if self.source:
            fields["source"] = prefix_text(self.source)
        if self.protocol is not None:
            fields["protocol"] = self.protocol
        for end, ports in self.ports.items():
            fields[f"{end}_port"] = ports.as_json()
        if self.packet_type is not None:
            fields["packet_type"] = self.packet_type.name.lower().replace("_", "-")
        if self.with_fragments:
            fields["with_fragments"] = True
        return fields

    @classmethod
    def from_json(cls, fields: Any) -> "Match":
        def ports(name: str) -> Ports | None:
            return Ports(*parse_ports(str(fields[name]))) if name in fields else None

        packet_type = fields.get("packet_type")
        return cls(
            destination=parse_prefix(fields["destination"]),
            source=parse_prefix(fields["source"]) if "source" in fields else None,
            protocol=int(fields["protocol"]) if "protocol" in fields else None,
            source_port=ports("source_port"),
            destination_port=ports("destination_port"),
            packet_type=PacketType[packet_type.upper().replace("-", "_")] if packet_type else None,
            with_fragments=bool(fields.get("with_fragments")),
        )


def are_later_fragments(flows: Flows) -> Mask:
    lack_ports = (flows.port(End.SOURCE) == 0) & (flows.port(End.DESTINATION) == 0)
    are_later: Mask = lack_ports & (flows.packet_type == PacketType.FRAGMENT)
    return are_later
