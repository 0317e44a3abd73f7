"""The records of one template on their way from sets of bytes to counted flows."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.exports.columns import Columns, DataSet
from trafficsketch.inputs.exports.counts import StatedCounts, read_counts
from trafficsketch.inputs.exports.exporters import Origin
from trafficsketch.inputs.exports.records import from_columns
from trafficsketch.traffic.frames import Records

COUNTED = 0  # in place of a reason to leave a record out

# A set's number of records, its time and its datagram's turn. A plain tuple is quickest to make.
Arrival = tuple[int, int, int]


@dataclass(slots=True)
class GatheredSets:
    """Sets that can be decoded together, and when each came."""

    sets: list[DataSet] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)  # in the order of all sets
    arrivals: list[Arrival] = field(default_factory=list)  # several for sets that were joined


class Repeats(NamedTuple):
    """The part of each record's counts that must not count, and why."""

    counts: StatedCounts
    reasons: NDArray[np.int64]


class Reading:
    """What the records state, before anything is left out or scaled."""

    def __init__(self, origin: Origin, columns: Columns, sets: GatheredSets) -> None:
        self.origin = origin
        self.columns = columns
        self.sets = sets
        self.sizes = [data_set.records for data_set in sets.sets]
        self.records = from_columns(columns)
        self._arrived_sizes, times, self._turns = zip(*sets.arrivals, strict=True)
        if any(times):  # a port gives none, and stamps the records later
            self.records["time"] = np.repeat(times, self._arrived_sizes)
        self.counts = read_counts(columns, packet_sizes=self.records["bytes"])
        self.repeats: Repeats | None = None

    def turns(self) -> NDArray[np.int64]:
        """Gives the turn of each record's datagram."""
        return np.repeat(self._turns, self._arrived_sizes)


class MarkedRecords(NamedTuple):
    """Records that are ready to be scaled, those that are left out among them.

    A row of the exporter's may give several: for its two directions, and for what it repeats.
    """

    records: Records
    rows: NDArray[np.intp]
    left_out: NDArray[np.uint8]  # a `LeftOut`, or COUNTED

    def select(self, which: NDArray[np.bool_]) -> "MarkedRecords":
        return MarkedRecords(self.records[which], self.rows[which], self.left_out[which])
