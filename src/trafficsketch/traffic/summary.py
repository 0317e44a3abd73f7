"""All sketches and exact totals of one stretch of traffic."""

import math
import mmap
from typing import cast

import numpy as np

from trafficsketch._core import Field
from trafficsketch.sketches import CountMin, DyadicCountMin, TugOfWar
from trafficsketch.sketches._arguments import Counts
from trafficsketch.traffic.keys import Unit
from trafficsketch.traffic.layout import CELL_SIZE, Layout, Region, Tug
from trafficsketch.traffic.totals import Totals


class Summary:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.totals = Totals()
        # Straight from the kernel: pages that are never written (IPv6 on an IPv4 link) cost
        # nothing, and all of it goes back when the summary does, which malloc does not promise.
        memory = mmap.mmap(-1, layout.cell_count * CELL_SIZE, flags=mmap.MAP_PRIVATE)
        self.cells: Counts = np.frombuffer(memory, np.int64).reshape(-1, len(Unit))

    def _sketch(self, field: Field, unit: Unit) -> CountMin | DyadicCountMin:
        section = self.layout.sections[field]
        return section.sketch._over(self.cells[section.cells, unit.lane])

    def count_min(self, field: Field, unit: Unit) -> CountMin:
        return cast(CountMin, self._sketch(field, unit))

    def tree(self, field: Field, unit: Unit) -> DyadicCountMin:
        return cast(DyadicCountMin, self._sketch(field, unit))

    def flow_tug(self) -> TugOfWar:
        return self._tug(self.layout.flow_tug)

    def packet_tug(self) -> TugOfWar:
        return self._tug(self.layout.packet_tug)

    def _tug(self, tug: Tug) -> TugOfWar:
        return tug.sketch._over(self.cells[tug.cells].ravel())

    @property
    def packet_sample(self) -> Counts:
        return self.cells[self.layout.packet_sample]

    def used_regions(self) -> list[Region]:
        # Reading only the first row of a CountMin leaves the pages of an empty one untouched.
        telling = {
            section.name: section.first_row_size for section in self.layout.sections.values()
        }
        return [r for r in self.layout.regions if self.cells[r.cells][: telling.get(r.name)].any()]

    def error_bound(self, unit: Unit) -> int:
        return math.ceil(self.layout.shape.epsilon * self.totals.ip(unit))

    def share(self, count: int, unit: Unit) -> float:
        return count / self.totals.ip(unit) if count else 0.0
