"""A summary's cells in compressed form. docs/format.md specifies it.

Most cells are zero, and the rest hold small numbers. So a section is a bitmap of the cells in use,
and then only those cells, shuffled: all their first bytes, all their second bytes, and so on. Most
of those planes are nothing but zeros, which zstd stores in a few bytes.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import zstandard
from numpy.typing import NDArray

from trafficsketch.sketches._internal import Counts
from trafficsketch.traffic.summary.compression import (
    FormatError,
    compress_planes,
    decompress,
    new_compressor,
)
from trafficsketch.traffic.summary.flow_packing import pack_flow_sample, unpack_flow_sample
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.gaps import packets_lacking
from trafficsketch.traffic.summary.layout import (
    CELL_SIZE,
    FLOW_SAMPLE,
    OPTIONAL_SECTIONS,
    Kind,
    Layout,
    Region,
)
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.units import divide_up

Sections = Mapping[str, bytes]

# Keeps the arrays of one step small, and in the processor's cache.
_CELLS_AT_ONCE = 1 << 14


class Unpacked(NamedTuple):
    """Some of a region's cells, none of which is zero."""

    region: Region
    occupied: Counts  # positions in the region, ascending
    values: Counts  # a row for each


# What a section is unpacked to: the flow sample in one piece, and any other in one or more.
Piece = Unpacked | FlowSample


def pack(summary: Summary, clear: bool = False) -> dict[str, bytes]:
    """With `clear`, the cells are zero afterwards."""
    compressor = new_compressor()
    sections = {}
    for region in _regions_to_write(summary):
        cells = summary.cells[region.cells]
        sections[region.name] = _pack_cells(cells, region.kind, compressor)
        if clear:
            cells.fill(0)
    if _holds_traffic(summary, FLOW_SAMPLE):
        sections[FLOW_SAMPLE] = pack_flow_sample(summary.flow_sample)
    if clear:
        summary.flow_samples.clear()
    return sections


def _holds_traffic(summary: Summary, optional_section: str) -> bool:
    return packets_lacking(summary.gaps, optional_section) < summary.totals.ip_packets


def _regions_to_write(summary: Summary) -> list[Region]:
    """An empty region is left out, unless a reader would then take it to be lacking."""
    names = {region.name for region in summary.used_regions()}
    names.update(name for name in OPTIONAL_SECTIONS if _holds_traffic(summary, name))
    return [region for region in summary.layout.regions if region.name in names]


def _pack_cells(cells: Counts, kind: Kind, compressor: zstandard.ZstdCompressor) -> bytes:
    # Two booleans side by side read as one number, which is faster than any().
    occupied = (cells != 0).view(np.uint16).ravel() != 0
    bitmap = np.packbits(occupied, bitorder="little")
    values = cells.compress(occupied, axis=0)
    if kind is Kind.SIGNED:
        values = _to_zigzag(values)
    values = values.astype("<i8", copy=False)
    planes = values.view(np.uint8).reshape(-1, CELL_SIZE).T
    return compress_planes(compressor, bitmap.tobytes(), planes)


def unpack_lazily(layout: Layout, sections: Sections) -> Iterator[Piece]:
    """A little at a time, which saves memory. For what this process has packed or checked."""
    yield from unpack_cells(layout, sections)
    if FLOW_SAMPLE in sections:
        yield unpack_flow_sample(sections[FLOW_SAMPLE])


def unpack_cells(layout: Layout, sections: Sections) -> Iterator[Unpacked]:
    """Does the same without the flow sample."""
    for region in layout.regions:
        if region.name in sections:
            yield from _unpack_region(region, sections[region.name])


def _unpack_region(region: Region, packed: bytes) -> Iterator[Unpacked]:
    cell_count = region.cells.stop - region.cells.start
    bitmap_size = divide_up(cell_count, 8)
    data = decompress(region.name, packed, bitmap_size + cell_count * CELL_SIZE)
    raw = np.frombuffer(data, np.uint8)
    occupied = _positions_in(raw[:bitmap_size])
    if len(raw) != bitmap_size + len(occupied) * CELL_SIZE or np.any(occupied[-1:] >= cell_count):
        raise FormatError(f"has a section {region.name} of the wrong size")

    planes = raw[bitmap_size:].reshape(CELL_SIZE, len(occupied))
    used_planes = np.flatnonzero(planes.max(axis=1, initial=0)).tolist()
    for first in range(0, len(occupied), _CELLS_AT_ONCE):
        some = slice(first, first + _CELLS_AT_ONCE)
        cell_bytes = np.zeros((len(occupied[some]), CELL_SIZE), np.uint8)
        for plane in used_planes:
            cell_bytes[:, plane] = planes[plane, some]
        values = cell_bytes.view("<i8")
        if region.kind is Kind.SIGNED:
            values = _from_zigzag(values)
        yield Unpacked(region, occupied[some], values)


def _positions_in(bitmap: NDArray[np.uint8]) -> Counts:
    if bitmap.min(initial=0xFF) == 0xFF:  # as most sections of a busy link are
        return _all_positions(8 * len(bitmap))
    return np.flatnonzero(np.unpackbits(bitmap, bitorder="little").view(bool))


@functools.lru_cache(maxsize=8)
def _all_positions(count: int) -> Counts:
    positions = np.arange(count)
    positions.flags.writeable = False
    return positions


def _to_zigzag(values: Counts) -> Counts:
    """0, -1, 1, -2 become 0, 1, 2, 3, so that small negative numbers have zero bytes too."""
    return (values << 1) ^ (values >> 63)


def _from_zigzag(values: Counts) -> Counts:
    signed: Counts = (values.view("<u8") >> 1).view("<i8") ^ -(values & 1)
    return signed
