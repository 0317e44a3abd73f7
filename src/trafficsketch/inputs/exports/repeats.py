"""Finds what is new in records that repeat earlier counts, with the help of the flow table."""

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.exports import fields
from trafficsketch.inputs.exports.counts import which_are_totals
from trafficsketch.inputs.exports.exporters import Exporter
from trafficsketch.inputs.exports.flow_table import (
    NOTHING,
    DomainClock,
    FlowCounts,
    FlowTable,
    Report,
)
from trafficsketch.inputs.exports.problems import LeftOut
from trafficsketch.inputs.exports.reading import Reading, Repeats
from trafficsketch.inputs.exports.vendors import Behaviour

_TEARDOWN = 2  # a value of firewallEvent
_FLOW_IS_OVER = (1, 3, 4)  # values of flowEndReason: idle, its end was seen, forced

_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def find_repeats(readings: list[Reading], table: FlowTable) -> None:
    """Sets `repeats` in the readings that need it.

    One flow's records may be of several templates, so all sets are taken in the order they came.
    """
    trackers = [_Tracker(reading, table) for reading in readings if _needs_table(reading)]
    sets = [
        (number, size, tracker)
        for tracker in trackers
        for number, size in zip(tracker.reading.sets.numbers, tracker.reading.sizes, strict=True)
    ]
    for _, size, tracker in sorted(sets):  # no two have the same number
        tracker.look_up(size)
    for tracker in trackers:
        tracker.reading.repeats = tracker.repeats()


def _needs_table(reading: Reading) -> bool:
    return _has_events(reading) or any(which_are_totals(reading.columns))


def _has_events(reading: Reading) -> bool:
    return Behaviour.TEARDOWN_REPEATS_UPDATES in reading.columns.template.behaviours


def _clock_of(reading: Reading) -> DomainClock | None:
    """Gives None unless the records' starts and ends are by the same clock."""
    start = reading.columns.first_of(*fields.STARTS)
    end = reading.columns.first_of(*fields.ENDS)
    for clock in fields.CLOCKS:
        if (clock.start, clock.end) == (start, end):
            return DomainClock(reading.origin.domain, clock)
    return None


class _Tracker:
    """Takes the records of one reading through the table."""

    def __init__(self, reading: Reading, table: FlowTable) -> None:
        self.reading = reading
        self._new: list[FlowCounts | LeftOut] = []
        self._new_in: Callable[[Exporter, Report], FlowCounts | LeftOut]
        if _has_events(reading):
            self._reason = LeftOut.TEARDOWN
            self._new_in = table.new_in_event
            self._tracked = reading.counts
            self._reports = self._events()
        else:
            self._reason = LeftOut.RUNNING_TOTAL
            self._new_in = partial(table.new_in_total, clock=_clock_of(reading))
            are_totals = np.array(which_are_totals(reading.columns))[:, np.newaxis]
            self._tracked = np.where(are_totals, reading.counts, 0)
            self._reports = self._totals()

    def look_up(self, count: int) -> None:
        exporter = self.reading.origin.exporter
        self._new += [self._new_in(exporter, report) for report in islice(self._reports, count)]

    def repeats(self) -> Repeats:
        # The table's sums may be larger than 64 bits, but what is new is no more than was stated.
        counters = [NOTHING if isinstance(new, LeftOut) else new for new in self._new]
        reasons = [new if isinstance(new, LeftOut) else self._reason for new in self._new]
        repeated = self._tracked - np.array(counters, np.uint64).T[: len(self._tracked)]
        return Repeats(repeated, np.array(reasons, np.int64))

    def _events(self) -> Iterator[Report]:
        columns = self.reading.columns
        return self._reports_of(
            keys=self._keys([columns.numbers(fields.FLOW_ID)]),
            starts=columns.numbers(fields.FLOW_START_MILLISECONDS),
            times=columns.numbers(fields.OBSERVATION_TIME_MILLISECONDS),
            are_last=columns.numbers(fields.FIREWALL_EVENT) == _TEARDOWN,
        )

    def _totals(self) -> Iterator[Report]:
        columns = self.reading.columns
        key_fields = fields.FURTHER_KEYS
        if not columns.has(*fields.ADDRESSES):
            key_fields += fields.KEYS_OF_AGGREGATES
        starts = columns.numbers(*fields.STARTS)
        has_ended = np.isin(columns.numbers(fields.FLOW_END_REASON), _FLOW_IS_OVER)
        return self._reports_of(
            keys=self._keys([starts, *map(columns.numbers, key_fields)]),
            starts=starts,
            times=columns.numbers(*fields.ENDS),
            are_last=has_ended | (columns.numbers(fields.FIREWALL_EVENT) == _TEARDOWN),
        )

    def _reports_of(
        self,
        keys: NDArray[np.uint64],
        starts: NDArray[np.uint64],
        times: NDArray[np.uint64],
        are_last: NDArray[np.bool_],
    ) -> Iterator[Report]:
        counters = np.zeros((len(keys), len(NOTHING)), np.uint64)
        counters[:, : len(self._tracked)] = self._tracked.T
        return map(Report, *(part.tolist() for part in (keys, counters, starts, times, are_last)))

    def _keys(self, further: list[NDArray[np.uint64]]) -> NDArray[np.uint64]:
        """Hashes what tells flows apart. The source port of the datagrams may change under NAT."""
        origin = self.reading.origin
        records = self.reading.records
        stream = f"{origin.exporter} {origin.version} {origin.domain} {self._reason}"
        keys = np.full(len(records), zlib.crc32(stream.encode()), np.uint64)
        addresses = [*records["source"].T, *records["destination"].T]
        for part in [*addresses, records["ports"], records["protocol"], *further]:
            keys ^= part
            for _ in range(2):
                keys *= _ODD_MULTIPLIER
                keys ^= keys >> np.uint64(32)
        return keys
