"""All that is known of addresses beside their traffic. It is looked up when a question is asked."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from trafficsketch.sketches._internal import Words
from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.questions.networks import Networks
from trafficsketch.traffic.questions.row import Row
from trafficsketch.traffic.summary.flows import Flows

Found_co = TypeVar("Found_co", covariant=True)
Found = TypeVar("Found")


class AsRecord(NamedTuple):
    """This is what a database knows of an autonomous system."""

    number: int
    name: str | None


class Database(Protocol[Found_co]):
    """A database knows one thing about addresses. It raises UserError if it is damaged."""

    def look_up(self, version: int, address: int) -> Found_co | None: ...


class Hosts(Protocol):
    """These are the names of hosts."""

    def name_of(self, address: str) -> str | None:
        """Returns what is known now, and may learn more for the next time."""

    def wait(self, seconds: float) -> None:
        """Gives that learning some time."""


@dataclass(frozen=True, eq=False)
class Names:
    """These are the sources of names. Of several databases, the first that knows is believed."""

    networks: Networks = field(default_factory=lambda: Networks({}))
    as_databases: Sequence[Database[AsRecord]] = ()
    country_databases: Sequence[Database[str]] = ()
    hosts: Hosts | None = None

    def named(self, row: Row) -> Row:
        """Gives a row that is to be shown the networks and the host names of its addresses."""
        names = {}
        for end in End:
            address = row.fields.get(end)
            if not isinstance(address, str):
                continue
            if self.hosts and "/" not in address:
                names[f"{end}_name"] = self.hosts.name_of(address)
            if self.networks and f"{end}_network" not in row.fields:
                names[f"{end}_network"] = self.networks.name_of(address)
        return row._replace(names=names) if names else row

    def systems(self, flows: Flows, end: End) -> list[AsRecord | None]:
        return _look_up(self.as_databases, flows, end)

    def countries(self, flows: Flows, end: End) -> list[str | None]:
        return _look_up(self.country_databases, flows, end)

    def as_numbers(self, flows: Flows, end: End) -> Words:
        """Returns 0 for an address that has none."""
        numbers = [system.number if system else 0 for system in self.systems(flows, end)]
        return np.array(numbers, np.uint64)

    def country_numbers(self, flows: Flows, end: End) -> Words:
        return np.array(list(map(self.number_of_country, self.countries(flows, end))), np.uint64)

    @staticmethod
    def number_of_country(code: str | None) -> int:
        return int.from_bytes(code.encode()) if code else 0


def _look_up(databases: Sequence[Database[Found]], flows: Flows, end: End) -> list[Found | None]:
    addresses = list(zip(flows.version.tolist(), flows.address(end).tolist(), strict=True))
    # In order, so that a database can answer a whole prefix from its first address.
    found: dict[tuple[int, int], Found | None] = dict.fromkeys(sorted(set(addresses)))
    for database in databases:
        for address, known in found.items():
            if known is None:
                found[address] = database.look_up(*address)
    return [found[address] for address in addresses]
