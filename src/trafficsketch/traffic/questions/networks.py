"""The operator's own networks, and the longest match for many addresses at once.

Prefixes either nest or do not meet. So they cut the address space into segments, each of which has
one longest match, and finding an address is one binary search among the starts of those segments.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from trafficsketch.sketches._internal import Words
from trafficsketch.traffic.addresses import End, IpPrefix, parse_prefix
from trafficsketch.traffic.summary.flows import Flows

_VERSION_AT = 128  # with its IP version above it, an address of either kind is one number
_KEY_SIZE = 17
_KEY = np.dtype([("version", "u1"), ("high", ">u8"), ("low", ">u8")])


class _Range(NamedTuple):
    """These are the addresses of one prefix, and the position of its network's name."""

    first: int
    end: int  # the address after the last
    position: int


class Networks:
    """These are named sets of prefixes.

    `labels` has None, for the addresses that match nothing, and then the names.
    """

    def __init__(self, prefixes_by_name: Mapping[str, Iterable[IpPrefix]]) -> None:
        self.labels: list[str | None] = [None, *prefixes_by_name]
        ranges = [
            _Range(*_range_of(prefix), position)
            for position, prefixes in enumerate(prefixes_by_name.values(), start=1)
            for prefix in prefixes
        ]
        position_by_start = _segments(ranges)
        starts = [start.to_bytes(_KEY_SIZE) for start in position_by_start]
        self._starts = np.array(starts, f"S{_KEY_SIZE}")
        self._positions = np.array(list(position_by_start.values()), np.uint64)

    @property
    def names(self) -> list[str]:
        return [label for label in self.labels if label is not None]

    def __bool__(self) -> bool:
        return len(self.labels) > 1

    def positions(self, flows: Flows, end: End) -> Words:
        """Returns where each flow's network is in `labels`."""
        keys = np.empty(len(flows), _KEY)
        keys["version"] = flows.version
        keys["high"], keys["low"] = flows.address(end)
        segments = np.searchsorted(self._starts, keys.view(self._starts.dtype), side="right") - 1
        return self._positions[segments]

    def name_of(self, text: str) -> str | None:
        """Returns the network of an address, or that of a prefix which lies in just one."""
        try:
            first, end = _range_of(parse_prefix(text))
        except ValueError:
            return None
        keys = np.array(
            [first.to_bytes(_KEY_SIZE), (end - 1).to_bytes(_KEY_SIZE)], self._starts.dtype
        )
        of_first, of_last = np.searchsorted(self._starts, keys, side="right") - 1
        positions = self._positions[of_first : of_last + 1]
        return self.labels[int(positions[0])] if (positions == positions[0]).all() else None


def _range_of(prefix: IpPrefix) -> tuple[int, int]:
    """Returns the first address, and the one after the last."""
    first = prefix.version << _VERSION_AT | int(prefix.network_address)
    return first, first + prefix.num_addresses


def _segments(ranges: list[_Range]) -> dict[int, int]:
    """Returns the start of each segment, in order, with the position of its longest match."""
    position_by_start = {0: 0}
    everything = _Range(first=0, end=1 << 8 * _KEY_SIZE, position=0)
    open_ranges = [everything]  # the innermost last

    def close_until(address: int) -> None:
        while len(open_ranges) > 1 and open_ranges[-1].end <= address:
            closed = open_ranges.pop()
            position_by_start[closed.end] = open_ranges[-1].position

    for opened in sorted(ranges, key=lambda each: (each.first, -each.end)):
        close_until(opened.first)
        open_ranges.append(opened)
        position_by_start[opened.first] = opened.position
    close_until(everything.end)
    return position_by_start
