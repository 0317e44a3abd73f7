"""The way of frames into a summary, through the C core."""

import numpy as np

from trafficsketch._core import FLOW, native
from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.flows import Flows
from trafficsketch.traffic.summary.layout import FLOW_SAMPLE, Layout
from trafficsketch.traffic.summary.packing import Sections, pack
from trafficsketch.traffic.summary.sample_sizes import DEFAULT_SAMPLE_SIZE
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.summary.totals import Totals

# The flow cache holds this many flows. A point's is smaller, since its capture waits while the
# cache is flushed.
FILE_CACHE = 1 << 18
POINT_CACHE = 1 << 16

_CORE_TOTALS = len(Totals().values()) - 1  # all but `dropped`


class Accumulator:
    """An accumulator counts frames into one summary after another, for one thread at a time."""

    def __init__(
        self, layout: Layout, for_loss: bool = True, cache: int = FILE_CACHE, nat: bool = False
    ) -> None:
        """Without `for_loss`, packets get no ids. That is faster, but the summary is not whole.

        With `nat`, each gets a second id, which leaves out its addresses and ports.
        """
        self._nat = nat
        self._sample_size = layout.sample_size or DEFAULT_SAMPLE_SIZE
        identities = layout.core_identities()
        if not for_loss:
            identities["tug"]["depth"] = 0
        if nat:
            identities = np.append(identities, layout.core_identities(nat=True))
        self._core = native.Accumulator(
            layout.core_tables(),
            np.array(layout.id_keys),
            layout.flow_tug.for_core(),
            identities,
            layout.core_distinct(),
            layout.packet_sizes.start,
            layout.cell_count,
            cache,
            self._sample_size,
            layout.seed(FLOW_SAMPLE) % 2**64,
        )
        self._summary = Summary(layout)
        self._totals = np.zeros(_CORE_TOTALS, np.uint64)

    def count(self, frames: Frames) -> None:
        cells = self._summary.cells
        if frames.are_flow_records:
            self._core.count_records(frames.records, cells, self._totals)
        else:
            self._core.count(frames.buffer, frames.records, frames.tunnels, cells, self._totals)

    def finish(self) -> Summary:
        """Hands over all that was counted since the last call."""
        self._flush()
        summary = self._summary
        self._summary = Summary(summary.layout)
        return summary

    def finish_packed(self) -> tuple[Totals, Sections]:
        """Does the same, compressed. It reuses the cells, which saves time on sparse windows."""
        self._flush()
        return self._summary.totals, pack(self._summary, clear=True)

    def _flush(self) -> None:
        entries, threshold, grain = self._core.flush(self._summary.cells)
        flows = Flows(np.frombuffer(entries, FLOW))
        self._summary.flow_samples.add(FlowSample(flows, self._sample_size, threshold, grain))
        self._summary.totals = Totals(*self._totals.tolist())
        self._totals.fill(0)
        if self._nat:
            totals = self._summary.totals
            self._summary.cells[self._summary.layout.nat_packets] = (totals.ip_packets, 0)
