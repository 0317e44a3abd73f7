"""One line of the answer to a question."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from types import MappingProxyType
from typing import NamedTuple

from trafficsketch.traffic.unit import Unit

Fields = Mapping[str, str | int | None]  # the values of a key's fields, by name


class Method(StrEnum):
    """The method says how far to trust a row."""

    EXACT = "exact"
    SKETCH = "sketch"  # the estimate is the upper bound
    SAMPLE = "sample"  # it is unbiased, and the bounds hold the truth 95 times in 100


class Row(NamedTuple):
    """A row has the traffic of one value of a key, such as one source.

    The true counts lie between the `_low` and the `_high` ones.
    """

    fields: Fields
    packets: int
    packets_low: int
    packets_high: int
    bytes: int
    bytes_low: int
    bytes_high: int
    share: float  # of the matching traffic, in the unit that was asked for
    method: Method
    names: Mapping[str, str | None] = MappingProxyType({})  # such as source_name

    @classmethod
    def of(
        cls,
        fields: Fields,
        estimate: Sequence[int],
        low: Sequence[int],
        high: Sequence[int],
        share: float,
        method: Method,
    ) -> "Row":
        """Each of the counts has a number for every unit."""
        packets, bytes_ = estimate
        packets_low, bytes_low = low
        packets_high, bytes_high = high
        return cls(
            fields, packets, packets_low, packets_high, bytes_, bytes_low, bytes_high, share, method
        )

    def estimate(self, unit: Unit) -> int:
        return self.packets if unit is Unit.PACKETS else self.bytes

    def low(self, unit: Unit) -> int:
        return self.packets_low if unit is Unit.PACKETS else self.bytes_low

    def high(self, unit: Unit) -> int:
        return self.packets_high if unit is Unit.PACKETS else self.bytes_high

    def as_json(self) -> dict[str, str | int | float | None]:
        return {
            **self.fields,
            **self.names,
            "packets": self.packets,
            "packets_low": self.packets_low,
            "packets_high": self.packets_high,
            "bytes": self.bytes,
            "bytes_low": self.bytes_low,
            "bytes_high": self.bytes_high,
            "share": self.share,
            "method": str(self.method),
        }
