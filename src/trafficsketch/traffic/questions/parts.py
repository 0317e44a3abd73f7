"""The parts that keys are made of. Each is something that a flow has.

A part says three things: which numbers tell its values apart, how a row shows a value, and which
flows a condition means. The table of keys imports this module, so it must not import NumPy.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from trafficsketch.traffic.addresses import (
    ADDRESS_BITS,
    End,
    format_address,
    format_prefix,
    parse_prefix,
)
from trafficsketch.traffic.questions import services

if TYPE_CHECKING:
    from trafficsketch.sketches._internal import Words
    from trafficsketch.traffic.questions.names import Names
    from trafficsketch.traffic.summary.flows import Flows, Mask

Shown = tuple[str | int | None, ...]  # one value for each of a part's fields
Test = Callable[["Flows"], "Mask"]

NONE = ("none", "null")  # how a condition asks for the flows that have no value


def any_of(flows: "Flows", masks: Iterable["Mask"]) -> "Mask":
    """Returns a mask of the flows that at least one of the masks selects."""
    found = flows.none()
    for mask in masks:
        found |= mask
    return found


class Part:
    """This is what every part can do."""

    @property
    def fields(self) -> tuple[str, ...]:
        """These fields of a row show the part."""
        raise NotImplementedError

    def numbers(self, flows: "Flows", names: "Names") -> list["Words"]:
        """Returns columns of numbers, in which flows are equal if they have the same value."""
        raise NotImplementedError

    def shown(self, flows: "Flows", names: "Names") -> list[Shown]:
        """Returns each flow's value. By default, that is its numbers."""
        columns = [column.tolist() for column in self.numbers(flows, names)]
        return list(zip(*columns, strict=True))

    def test(self, values: Sequence[str], names: "Names") -> Test:
        """Returns a test for the flows that have any of a condition's values.

        Raises ValueError if a text is no value. By default, a value is one number.
        """
        wanted = [self.number_of(text, names) for text in values]

        def has_any(flows: "Flows") -> "Mask":
            [numbers] = self.numbers(flows, names)
            return any_of(flows, (numbers == number for number in wanted))

        return has_any

    def number_of(self, text: str, names: "Names") -> int:
        """Returns what `numbers` gives for the flows that have this value."""
        raise NotImplementedError

    def lacks(self, names: "Names") -> str | None:
        """Says what the settings need, if the part cannot be answered with these names."""
        return None


@dataclass(frozen=True)
class EndPart(Part):
    """A flow has this part at each of its ends. Two are equal if their kinds and ends are."""

    end: End


class AddressPart(EndPart):
    """This part is some or all of the address at one end."""

    @property
    def fields(self) -> tuple[str, ...]:
        return (self.end.value,)

    def length(self, version: int) -> int:
        """This many leading bits count."""
        return ADDRESS_BITS[version]

    def numbers(self, flows: "Flows", names: "Names") -> list["Words"]:
        return [flows.version, *flows.prefix(self.end, self.length(4), self.length(6))]

    def shown(self, flows: "Flows", names: "Names") -> list[Shown]:
        texts: list[Shown] = []
        addresses = flows.address(self.end).tolist()
        for version, address in zip(flows.version.tolist(), addresses, strict=True):
            length = self.length(version)
            leading_bits = address >> (ADDRESS_BITS[version] - length)
            texts.append((format_prefix(version, leading_bits, length),))
        return texts

    def test(self, values: Sequence[str], names: "Names") -> Test:
        prefixes = [parse_prefix(text) for text in values]
        return lambda flows: any_of(flows, (flows.are_within(self.end, each) for each in prefixes))


class Address(AddressPart):
    """This part is a whole IPv4 or IPv6 address."""

    def shown(self, flows: "Flows", names: "Names") -> list[Shown]:
        texts = map(format_address, flows.version.tolist(), flows.address(self.end).tolist())
        return [(text,) for text in texts]


class Prefix(AddressPart):
    """This part is a prefix of any length that is heavy without the heavy hosts inside it."""


@dataclass(frozen=True)
class Subnet(AddressPart):
    """This part is a prefix of a fixed length."""

    ipv4_length: int
    ipv6_length: int

    def length(self, version: int) -> int:
        return self.ipv4_length if version == 4 else self.ipv6_length


class Port(EndPart):
    """This part is a port together with its protocol, so TCP 53 and UDP 53 are two."""

    @property
    def fields(self) -> tuple[str, ...]:
        return ("protocol", f"{self.end}_port")

    def numbers(self, flows: "Flows", names: "Names") -> list["Words"]:
        return [flows.protocol, flows.port(self.end)]

    def test(self, values: Sequence[str], names: "Names") -> Test:
        ranges = [services.parse_ports(text) for text in values]

        def has_any(flows: "Flows") -> "Mask":
            ports = flows.port(self.end)
            return any_of(flows, ((first <= ports) & (ports <= last) for first, last in ranges))

        return has_any


class Protocol(Part):
    """This part is the protocol that follows the IP header and its extensions."""

    @property
    def fields(self) -> tuple[str, ...]:
        return ("protocol",)

    def numbers(self, flows: "Flows", names: "Names") -> list["Words"]:
        return [flows.protocol]

    def number_of(self, text: str, names: "Names") -> int:
        return services.parse_protocol(text)


class Service(Part):
    """This part is the server's port, so that requests and replies count together."""

    @property
    def fields(self) -> tuple[str, ...]:
        return ("protocol", "port", "service")

    def numbers(self, flows: "Flows", names: "Names") -> list["Words"]:
        return [flows.protocol, services.server_ports(flows)]

    def shown(self, flows: "Flows", names: "Names") -> list[Shown]:
        protocols, ports = (column.tolist() for column in self.numbers(flows, names))
        return [
            (protocol, port, services.service_name(protocol, port))
            for protocol, port in zip(protocols, ports, strict=True)
        ]

    def test(self, values: Sequence[str], names: "Names") -> Test:
        stated = [text for text in values if text.lower() not in NONE]
        wanted = [service for text in stated for service in services.parse_services(text)]
        wants_unnamed = len(stated) < len(values)

        def has_any(flows: "Flows") -> "Mask":
            ports = services.server_ports(flows)
            found = services.are_among(flows.protocol, ports, wanted)
            if wants_unnamed:
                found |= ~services.are_well_known(flows.protocol, ports)
            return found

        return has_any


@dataclass(frozen=True)
class Choice(Part):
    """This part is one of a few labels. `position` gives each flow's place among them."""

    field: str
    labels: Sequence[str | None]
    position: Callable[["Flows"], "Words"]

    @property
    def fields(self) -> tuple[str, ...]:
        return (self.field,)

    def numbers(self, flows: "Flows", names: "Names") -> list["Words"]:
        return [self.position(flows)]

    def shown(self, flows: "Flows", names: "Names") -> list[Shown]:
        return [(self.labels[position],) for position in self.position(flows).tolist()]

    def number_of(self, text: str, names: "Names") -> int:
        label = None if text.lower() in NONE else text.lower()
        if label not in self.labels:
            choices = ", ".join(label or NONE[0] for label in self.labels)
            raise ValueError(f"{text!r} is not one of {choices}")
        return self.labels.index(label)
