"""The two units that traffic is counted in."""

from collections.abc import Callable
from enum import StrEnum

from trafficsketch.units import format_amount


class Unit(StrEnum):
    """The members are in the order of the two counters in a cell."""

    PACKETS = "packets"
    BYTES = "bytes"

    @property
    def lane(self) -> int:
        """This is the position of the unit's counter in a cell."""
        return 0 if self is Unit.PACKETS else 1


def format_rate(per_second: float, unit: Unit, rounded: Callable[[float], int] = round) -> str:
    """Bytes are shown as bits."""
    if unit is Unit.PACKETS:
        return format_amount(per_second, "pkt/s", rounded)
    return format_amount(8 * per_second, "bit/s", rounded)
