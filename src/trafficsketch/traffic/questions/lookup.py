"""The estimate for an address, a prefix or a pair that the user names, heavy or not."""

from collections.abc import Sized
from dataclasses import dataclass
from typing import NamedTuple

from trafficsketch._core import Field
from trafficsketch.errors import UsageError
from trafficsketch.sketches._internal import WideItems, cover_range, fold
from trafficsketch.traffic.addresses import End, IpPrefix, parse_prefix, prefix_text
from trafficsketch.traffic.questions.row import Method, Row
from trafficsketch.traffic.summary.layout import address_field
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.unit import Unit


class _Bounds(NamedTuple):
    high: int
    low: int


@dataclass(frozen=True)
class Lookup:
    """A lookup asks for the traffic of an address or a prefix at one end, or of a pair."""

    prefixes: dict[End, IpPrefix]

    @classmethod
    def parse(cls, source: str | None, destination: str | None) -> "Lookup":
        given = {End.SOURCE: source, End.DESTINATION: destination}
        prefixes = {end: _parse(end, text) for end, text in given.items() if text is not None}
        if not prefixes:
            raise UsageError("Give a source, a destination or both, or a condition.")
        if len(prefixes) == len(End):
            if any(prefix.num_addresses > 1 for prefix in prefixes.values()):
                raise UsageError(
                    "A pair is two addresses. For a prefix, give the other end as a condition."
                )
            if prefixes[End.SOURCE].version != prefixes[End.DESTINATION].version:
                raise UsageError("The addresses of a pair must both be IPv4 or both be IPv6.")
        return cls(prefixes)

    @classmethod
    def parse_optional(
        cls, conditions: Sized, source: str | None, destination: str | None
    ) -> "Lookup | None":
        """Returns None if there are conditions and no address, since the conditions will do."""
        if conditions and source is None and destination is None:
            return None
        return cls.parse(source, destination)

    @property
    def fields(self) -> dict[str, str]:
        return {end.value: prefix_text(prefix) for end, prefix in self.prefixes.items()}

    def row(self, summary: Summary) -> Row:
        bounds = self._of_pair if len(self.prefixes) == len(End) else self._of_one_end
        packets = bounds(summary, Unit.PACKETS)
        bytes_ = bounds(summary, Unit.BYTES)
        high = (packets.high, bytes_.high)
        low = (packets.low, bytes_.low)
        share = summary.share(bytes_.high, Unit.BYTES)
        return Row.of(self.fields, high, low, high, share, Method.SKETCH)

    def _of_one_end(self, summary: Summary, unit: Unit) -> _Bounds:
        [(end, prefix)] = self.prefixes.items()
        tree = summary.tree(address_field(end, prefix.version), unit)
        first = int(prefix.network_address)
        last = int(prefix[-1])
        estimate = tree.range_sum(first, last)
        # A prefix between two levels is a sum of longer ones, and their errors add up.
        cover = cover_range(tree, first, last)
        inexact_terms = sum(len(terms) for level, terms in cover if not level.is_exact)
        return _Bounds(estimate, max(0, estimate - inexact_terms * summary.error_bound(unit)))

    def _of_pair(self, summary: Summary, unit: Unit) -> _Bounds:
        id_keys = summary.layout.id_keys
        version = self.prefixes[End.SOURCE].version
        ids = {}
        estimates = []  # a pair has no more traffic than either of its addresses
        for end, prefix in self.prefixes.items():
            address = int(prefix.network_address)
            ids[end] = id_keys.address_ids(version, WideItems.of([address]))
            estimates.append(summary.tree(address_field(end, version), unit).estimate(address))

        [pair] = fold(id_keys.pair(version), ids[End.SOURCE], ids[End.DESTINATION]).tolist()
        estimates.append(summary.count_min(Field.PAIR, unit).estimate(pair))
        estimate = min(estimates)
        return _Bounds(estimate, max(0, estimate - summary.error_bound(unit)))


def _parse(end: End, text: str) -> IpPrefix:
    try:
        return parse_prefix(text)
    except ValueError as error:
        raise UsageError(f"The {end} {error}.") from None
