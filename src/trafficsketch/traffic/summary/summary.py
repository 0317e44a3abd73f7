"""All sketches and exact totals of one stretch of traffic."""

import math
import mmap
from collections.abc import Collection
from typing import cast

import numpy as np
from numpy.typing import NDArray

from trafficsketch._core import Field
from trafficsketch.sketches import CountMin, DistinctSample, DyadicCountMin, TugOfWar
from trafficsketch.sketches._internal import (
    COUNT,
    RANK,
    Counts,
    WideItems,
    sum_by_item,
    with_counters,
    with_entries,
)
from trafficsketch.traffic.summary.flow_sample import FlowSample, FlowSampleSum
from trafficsketch.traffic.summary.gaps import Gaps, describe_gaps
from trafficsketch.traffic.summary.layout import (
    CELL_SIZE,
    DISTINCT_SIZE,
    FLOW_SAMPLE,
    NAT_TWINS,
    SIZE_BITS,
    Layout,
    Region,
    Tug,
)
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.unit import Unit

_NUMBERS_PER_CELL = len(Unit)


def _runs(cells: Counts) -> Counts:
    """Views a distinct sample's cells as runs, each of which has one cell of every entry."""
    return cells.reshape(-1, DISTINCT_SIZE, _NUMBERS_PER_CELL)


def _runs_in_use(cells: Counts) -> Counts:
    runs = _runs(cells)
    in_use = runs[0, :, COUNT] != 0
    return runs if in_use.all() else runs.compress(in_use, axis=1)


def entries_in(cells: Counts) -> Counts:
    """Returns a distinct sample's entries, each with its cells from all runs side by side."""
    return np.concatenate(_runs_in_use(cells), axis=1)


def are_ipv6(pairs: NDArray[np.integer]) -> NDArray[np.bool_]:
    """Says which entries of the sample of pairs are IPv6. The core marks a rank's lowest bit."""
    is_odd: NDArray[np.bool_] = pairs[:, RANK] % 2 == 1
    return is_odd


def _add_known_entries(full: Counts, others: Counts) -> Counts:
    """Adds in place the entries that a full sample has. Returns the new ones that are low enough.

    Once a sum has taken in many summaries, the next one has few of those, or none.
    """
    ranks = np.ascontiguousarray(full[0, :, RANK]).view(np.uint64)
    other_ranks = np.ascontiguousarray(others[0, :, RANK]).view(np.uint64)
    low_enough = np.flatnonzero(other_ranks <= ranks[-1])
    other_ranks = other_ranks[low_enough]
    places = np.searchsorted(ranks, other_ranks)
    is_known = ranks[places] == other_ranks
    np.add.at(full[0, :, COUNT], places[is_known], others[0, :, COUNT][low_enough[is_known]])
    new: Counts = others.take(low_enough[~is_known], axis=1)
    return new


def merge_distinct(cells: Counts, other: Counts) -> None:
    """Merges the distinct sample in `other` into the one in `cells`."""
    own = _runs_in_use(cells)
    others = _runs_in_use(other)
    if own.shape[1] == DISTINCT_SIZE:
        others = _add_known_entries(own, others)
        if not others.size:
            return
    both = np.concatenate([own, others], axis=1)
    sums = sum_by_item(both[0, :, RANK].view(np.uint64), both[0, :, COUNT], are_in_runs=True)
    smallest = both.take(sums.positions[:DISTINCT_SIZE], axis=1)
    smallest[0, :, COUNT] = sums.counts[:DISTINCT_SIZE]
    _runs(cells)[:, : smallest.shape[1]] = smallest


class Summary:
    """A summary is the cells of all sketches, and the exact totals, of one stretch of traffic.

    The linear sketches that its methods return work in place on those cells.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.totals = Totals()
        self.gaps = Gaps()
        # A stretch of the past may have only its totals and its flow sample.
        self.has_sketches = True
        self.flow_samples = FlowSampleSum(layout.sample_size)
        # Straight from the kernel: pages that are never written (IPv6 on an IPv4 link) cost
        # nothing, and all of it goes back when the summary does, which malloc does not promise.
        memory = mmap.mmap(-1, layout.cell_count * CELL_SIZE, flags=mmap.MAP_PRIVATE)
        self.cells: Counts = np.frombuffer(memory, np.int64).reshape(-1, _NUMBERS_PER_CELL)

    def _sketch(self, field: Field, unit: Unit) -> CountMin | DyadicCountMin:
        section = self.layout.sections[field]
        return with_counters(section.sketch, self.cells[section.cells, unit.lane])

    def count_min(self, field: Field, unit: Unit) -> CountMin:
        return cast(CountMin, self._sketch(field, unit))

    def tree(self, field: Field, unit: Unit) -> DyadicCountMin:
        return cast(DyadicCountMin, self._sketch(field, unit))

    def flow_tug(self) -> TugOfWar:
        return self._tug(self.layout.flow_tug)

    def packet_tug(self) -> TugOfWar:
        return self._tug(self.layout.packet_tug)

    def _tug(self, tug: Tug) -> TugOfWar:
        return with_counters(tug.sketch, self.cells[tug.cells].ravel())

    @property
    def packet_sample(self) -> Counts:
        return self.cells[self.layout.packet_sample]

    @property
    def flow_sample(self) -> FlowSample:
        return self.flow_samples.merged()

    @property
    def is_exact(self) -> bool:
        """This holds while the flow sample has every flow, and no exporter has sampled them."""
        is_whole = not self.gaps_in([FLOW_SAMPLE]) and not self.flow_sample.threshold
        return is_whole and not self.totals.sampled

    def packet_sizes(self) -> DyadicCountMin:
        """Returns the packets by length, as a tree with a single, exact level."""
        sizes = DyadicCountMin(SIZE_BITS, width=1 << SIZE_BITS, depth=1, seed=0, stride=SIZE_BITS)
        return with_counters(sizes, self.cells[self.layout.packet_sizes].ravel())

    def distinct(self, name: str) -> DistinctSample:
        sample, cells = self.layout.distinct[name]
        return with_entries(sample, entries_in(self.cells[cells]))

    def sampled_pairs(self, version: int) -> tuple[WideItems, WideItems]:
        """Returns the sources and the destinations in the sample of pairs, of one IP version."""
        entries = entries_in(self.cells[self.layout.distinct["pairs"].cells]).view(np.uint64)
        is_ipv6 = are_ipv6(entries)
        # After its rank and its packets, an entry has each address's upper and lower half.
        halves = entries[is_ipv6 == (version == 6), _NUMBERS_PER_CELL:].T
        if version == 4:
            halves = halves & np.array([[0], [2**32 - 1]] * 2, np.uint64)
        return WideItems(halves[0], halves[1]), WideItems(halves[2], halves[3])

    def used_regions(self) -> list[Region]:
        """Returns the regions in which any cell is not zero."""
        # Reading only the first row of a CountMin leaves the pages of an empty one untouched.
        cells_to_read = {
            section.name: section.first_row_size for section in self.layout.sections.values()
        }
        if not self.cells[self.layout.nat_packets].any():
            cells_to_read |= dict.fromkeys(NAT_TWINS, 0)
        return [
            region
            for region in self.layout.regions
            if self.cells[region.cells][: cells_to_read.get(region.name)].any()
        ]

    def gaps_in(self, sections: Collection[str]) -> str | None:
        """Says how much traffic these optional sections lack. An answer from them asks first."""
        return describe_gaps(self.gaps, sections, self.totals.ip_packets)

    def error_bound(self, unit: Unit) -> int:
        """An estimate is too high by more than this only with probability delta."""
        return math.ceil(self.layout.shape.epsilon * self.totals.ip(unit))

    def share(self, count: int, unit: Unit) -> float:
        """Returns a count as a share of the IP traffic."""
        return count / self.totals.ip(unit) if count else 0.0
