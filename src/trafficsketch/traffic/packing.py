"""A summary's cells in compressed form. docs/format.md specifies it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import zstandard

from trafficsketch.sketches._arguments import Counts
from trafficsketch.traffic.layout import CELL_SIZE, Layout, Section
from trafficsketch.traffic.summary import Summary
from trafficsketch.traffic.totals import Totals

Sections = Mapping[str, bytes]


class FormatError(ValueError):
    """The message completes the sentence "The summary ..."."""


class Unpacked(NamedTuple):
    section: Section
    occupied: Counts  # positions in the section, ascending
    values: Counts  # a row for each


def compress(data: bytes) -> bytes:
    return zstandard.ZstdCompressor(level=1).compress(data)


def decompress(name: str, packed: bytes, most: int) -> bytes:
    try:
        # A declared size overrides max_output_size, so it must be checked first.
        if zstandard.frame_content_size(packed) > most:
            raise FormatError(f"has a section {name} of more than {most:,} bytes")
        return zstandard.ZstdDecompressor().decompress(packed, most, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise FormatError(f"has a damaged or oversized section {name} ({error})") from None


def pack(summary: Summary, clear: bool = False) -> dict[str, bytes]:
    """Sections without traffic are left out. With `clear`, the cells are zero afterwards."""
    sections = {}
    for section in summary.used_sections():
        cells = summary.cells[section.cells]
        # Two booleans side by side read as one number, which is faster than any().
        occupied = (cells != 0).view(np.uint16).ravel() != 0
        values = cells.compress(occupied, axis=0).astype("<i8", copy=False)
        # Counters are small, so the bytes in one position are alike, and most are all zero.
        planes = values.view(np.uint8).reshape(-1, CELL_SIZE).T
        bitmap = np.packbits(occupied, bitorder="little")
        sections[section.name] = compress(bitmap.tobytes() + planes.tobytes())
        if clear:
            cells.fill(0)
    return sections


def unpack(layout: Layout, sections: Sections, totals: Totals) -> list[Unpacked]:
    """Checks everything before anything is added, so a bad summary changes nothing."""
    unpacked = []
    counted = defaultdict[str, Counts](lambda: np.zeros(2, np.int64))
    for section in layout.sections.values():
        sums = counted[section.name.partition("_ipv")[0]]
        if section.name in sections:
            _, occupied, values = part = _unpack_section(section, sections[section.name])
            sums += values[: np.searchsorted(occupied, section.first_row_size)].sum(axis=0)
            unpacked.append(part)
    for name, sums in counted.items():
        if sums.tolist() != [totals.ip_packets, totals.ip_bytes]:
            raise FormatError(f"has {name} counters that do not add up to its totals")
    return unpacked


def add_unpacked(summary: Summary, unpacked: list[Unpacked], totals: Totals, sign: int = 1) -> None:
    operation = np.add if sign > 0 else np.subtract
    for section, occupied, values in unpacked:
        cells = summary.cells[section.cells]
        if len(occupied) == len(cells):
            operation(cells, values, out=cells)
        else:
            # As one item a cell, a gather and a scatter are single copies.
            whole, item = cells.view(f"V{CELL_SIZE}").ravel(), f"V{CELL_SIZE}"
            changed = operation(cells.take(occupied, axis=0), values)
            whole.put(occupied, changed.view(item))
    summary.totals = summary.totals + totals if sign > 0 else summary.totals - totals


def _unpack_section(section: Section, packed: bytes) -> Unpacked:
    cell_count = section.cells.stop - section.cells.start
    bitmap_size = -(-cell_count // 8)
    data = decompress(section.name, packed, bitmap_size + cell_count * CELL_SIZE)
    raw = np.frombuffer(data, np.uint8)
    occupied = np.flatnonzero(np.unpackbits(raw[:bitmap_size], bitorder="little").view(bool))
    if len(raw) != bitmap_size + len(occupied) * CELL_SIZE or np.any(occupied[-1:] >= cell_count):
        raise FormatError(f"has a section {section.name} of the wrong size")
    values = np.zeros((len(occupied), CELL_SIZE), np.uint8)
    for position, plane in enumerate(raw[bitmap_size:].reshape(CELL_SIZE, -1)):
        if plane.any():
            values[:, position] = plane
    return Unpacked(section, occupied, values.view("<i8"))
