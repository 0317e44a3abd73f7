"""A summary's cells in compressed form, as they wait in a horizon."""

from collections.abc import Mapping

import numpy as np
import zstandard

from trafficsketch.sketches._arguments import Counts
from trafficsketch.traffic.layout import CELL_SIZE
from trafficsketch.traffic.summary import Summary

Sections = Mapping[str, bytes]


def pack(summary: Summary) -> dict[str, bytes]:
    """Sections without traffic are left out."""
    compressor = zstandard.ZstdCompressor(level=1)
    return {
        section.name: _pack_cells(summary.cells[section.cells], compressor)
        for section in summary.used_sections()
    }


def add_packed(summary: Summary, sections: Sections, sign: int = 1) -> None:
    for section in summary.layout.sections.values():
        if section.name in sections:
            cells = summary.cells[section.cells]
            occupied, values = _unpack_cells(sections[section.name], len(cells))
            for lane in range(2):
                cells[occupied, lane] += sign * values[:, lane]


def _pack_cells(cells: Counts, compressor: zstandard.ZstdCompressor) -> bytes:
    occupied = (cells[:, 0] | cells[:, 1]) != 0
    values = cells.compress(occupied, axis=0).astype("<i8", copy=False)
    # Counters are small, so the bytes in one position are alike and most positions are all zero.
    planes = values.view(np.uint8).reshape(-1, CELL_SIZE).T
    return compressor.compress(
        np.packbits(occupied, bitorder="little").tobytes() + planes.tobytes()
    )


def _unpack_cells(packed: bytes, cell_count: int) -> tuple[Counts, Counts]:
    raw = np.frombuffer(zstandard.decompress(packed), np.uint8)
    map_size = -(-cell_count // 8)
    occupied = np.flatnonzero(np.unpackbits(raw[:map_size], bitorder="little"))
    return occupied, np.ascontiguousarray(raw[map_size:].reshape(CELL_SIZE, -1).T).view("<i8")
