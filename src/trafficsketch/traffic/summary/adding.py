"""Adding to a summary. Counters add and subtract, and samples merge."""

from collections.abc import Iterable

import numpy as np

from trafficsketch.sketches._internal import Counts
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.layout import CELL_SIZE, Kind
from trafficsketch.traffic.summary.packet_sample import merge_samples
from trafficsketch.traffic.summary.packing import Piece
from trafficsketch.traffic.summary.summary import Summary, merge_distinct

# With a whole cell as one item, a gather and a scatter are single copies.
_WHOLE_CELL = f"V{CELL_SIZE}"


def add_summary(summary: Summary, other: Summary) -> None:
    for region in other.used_regions():
        _merge(region.kind, summary.cells[region.cells], other.cells[region.cells])
    summary.flow_samples.add(other.flow_sample)
    summary.totals += other.totals
    summary.gaps += other.gaps


def add_cells(summary: Summary, unpacked: Iterable[Piece], sign: int = 1) -> None:
    """The totals are left to the caller. Samples cannot be subtracted."""
    operation = np.add if sign > 0 else np.subtract
    for piece in unpacked:
        if isinstance(piece, FlowSample):
            summary.flow_samples.add(piece)
            continue
        region, occupied, values = piece
        cells = summary.cells[region.cells]
        stretch = cells[occupied[0] : occupied[-1] + 1]
        if region.kind in (Kind.SAMPLE, Kind.DISTINCT):  # small enough to come in one piece
            theirs = np.zeros_like(cells)
            theirs.view(_WHOLE_CELL).put(occupied, values.view(_WHOLE_CELL))
            _merge(region.kind, cells, theirs)
        elif len(stretch) == len(occupied):
            operation(stretch, values, out=stretch)
        else:
            changed = cells.take(occupied, axis=0)
            operation(changed, values, out=changed)
            cells.view(_WHOLE_CELL).put(occupied, changed.view(_WHOLE_CELL))


def _merge(kind: Kind, cells: Counts, theirs: Counts) -> None:
    if kind is Kind.SAMPLE:
        cells[:] = merge_samples(cells, theirs)
    elif kind is Kind.DISTINCT:
        merge_distinct(cells, theirs)
    else:
        cells += theirs
