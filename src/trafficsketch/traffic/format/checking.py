"""Checks the cells of a summary that has come from elsewhere against its totals."""

import numpy as np

from trafficsketch.sketches._internal import Words
from trafficsketch.traffic.summary.compression import FormatError
from trafficsketch.traffic.summary.flow_packing import unpack_flow_sample
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.flows import PACKET_WEIGHT
from trafficsketch.traffic.summary.gaps import Gaps, packets_lacking
from trafficsketch.traffic.summary.layout import (
    DISTINCT_SIZE,
    FLOW_SAMPLE,
    PACKET_SAMPLE,
    PACKET_SECTIONS,
    Kind,
    Layout,
)
from trafficsketch.traffic.summary.packing import Piece, Sections, Unpacked, unpack_cells
from trafficsketch.traffic.summary.totals import MAX_TOTAL, Totals
from trafficsketch.traffic.unit import Unit

_ROUNDING = 1e-9  # of a sum in floating point
# The smallest flow sample gets its total weight to within 6%, so it is never off by this factor.
_FAR_OFF = 4
_CELLS_A_ROW = 128


def unpack(
    layout: Layout,
    sections: Sections,
    totals: Totals,
    gaps: Gaps | None = None,
    for_loss: bool = True,
) -> list[Piece]:
    """Checks everything before anything is added, so a bad summary changes nothing.

    Without `for_loss`, it leaves out the packet sketches.
    """
    wanted = {name: sections[name] for name in sections if for_loss or name not in PACKET_SECTIONS}
    unpacked = list(unpack_cells(layout, wanted))
    if not totals.fits:
        raise FormatError("counts more than a sketch can hold")
    if not totals.has_parts_within_wholes:
        raise FormatError("has totals that contradict one another")
    for cells in unpacked:
        if _has_impossible_counts(cells, totals):
            raise FormatError(f"has {cells.region.name} counters that do not add up to its totals")
    _check_first_rows(layout, unpacked, totals, gaps or Gaps())
    # Or the packets of a sender that leaves these out would all seem lost.
    if totals.identified and PACKET_SAMPLE not in sections:
        raise FormatError("lacks its packet sketches")
    if FLOW_SAMPLE not in sections:
        return [*unpacked]
    sample = unpack_flow_sample(sections[FLOW_SAMPLE])
    if not sample.flows.are_well_formed:
        raise FormatError(f"has a {FLOW_SAMPLE} with flows that cannot be")
    if not _fits_totals(sample, totals, packets_lacking(gaps or Gaps(), FLOW_SAMPLE)):
        raise FormatError(f"has a {FLOW_SAMPLE} that does not add up to its totals")
    return [*unpacked, sample]


def _fits_totals(sample: FlowSample, totals: Totals, lacking: int) -> bool:
    """A gap does not say how many bytes it is, so with one the bytes have only an upper limit."""
    flows = sample.flows
    least_bytes = 0 if lacking else totals.ip_bytes
    packets = totals.ip_packets - lacking
    most_weight = _FAR_OFF * (totals.ip_bytes + PACKET_WEIGHT * packets)
    if max(sample.threshold, sample.grain) > most_weight:
        return False
    if any(flows.count(unit).max(initial=0) > MAX_TOTAL for unit in Unit):
        return False
    weight = flows.weight.sum()
    if not (least_bytes + PACKET_WEIGHT * packets) / _FAR_OFF <= weight <= most_weight:
        return False
    if sample.threshold:
        return True
    # No flow has been left out, so the sample has each packet once.
    if flows.variance.any() and not totals.sampled:
        return False
    has_its_packets = sum(flows.count(Unit.PACKETS).tolist()) == packets
    has_its_bytes: bool = least_bytes <= sum(flows.count(Unit.BYTES).tolist()) <= totals.ip_bytes
    return has_its_packets and has_its_bytes


def _has_impossible_counts(cells: Unpacked, totals: Totals) -> bool:
    """Whether one is negative, or more than all the traffic."""
    # Read without its sign, a negative number is a huge one.
    counts = cells.values.view(np.uint64)
    # A distinct sample and the sizes have each packet once at most.
    most_packets = totals.ip_packets * (1 + _ROUNDING)
    if cells.region.kind is Kind.DISTINCT:
        packets_of_entries = counts[cells.occupied < DISTINCT_SIZE, 1]
        return bool(packets_of_entries.sum(dtype=float) > most_packets)
    if cells.region.name == "sizes":
        return bool(counts.sum(dtype=float) > most_packets)
    if cells.region.kind is Kind.COUNTS:
        largest = _largest_of_each_unit(counts)
        return any(largest[unit.lane] > totals.ip(unit) for unit in Unit)
    return False


def _largest_of_each_unit(counts: Words) -> list[int]:
    """NumPy is several times faster along long rows than down a narrow column."""
    in_whole_rows = len(counts) - len(counts) % _CELLS_A_ROW
    rows = counts[:in_whole_rows].reshape(-1, _CELLS_A_ROW * len(Unit))
    few = np.concatenate(
        [rows.max(axis=0, initial=0).reshape(-1, len(Unit)), counts[in_whole_rows:]]
    )
    return [int(few[:, lane].max()) for lane in range(len(Unit))]


def _check_first_rows(layout: Layout, unpacked: list[Unpacked], totals: Totals, gaps: Gaps) -> None:
    """Each holds every IP packet once, taking an address's IPv4 and IPv6 trees together."""
    sections = {section.name: section for section in layout.sections.values()}
    sums = {section.key: np.zeros(len(Unit), np.int64) for section in sections.values()}
    for region, occupied, values in unpacked:
        if section := sections.get(region.name):
            first_row = values[: np.searchsorted(occupied, section.first_row_size)]
            sums[section.key] += [column.sum() for column in first_row.T]
    for key, counted in sums.items():
        packets, size = counted.tolist()
        lacking = max(packets_lacking(gaps, name) for name in sections if sections[name].key == key)
        # A gap does not say how many bytes it is.
        has_its_bytes = size <= totals.ip_bytes if lacking else size == totals.ip_bytes
        if packets + lacking != totals.ip_packets or not has_its_bytes:
            raise FormatError(f"has {key} counters that do not add up to its totals")
