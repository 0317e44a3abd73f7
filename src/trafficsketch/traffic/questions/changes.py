"""How the source x destination matrix of one capture differs from that of another.

The first capture's pairs enter the sketches with a negative sign, so they hold the difference of
the two matrices. A source's change is the sum of the magnitudes in its row of that difference.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from trafficsketch.sketches import BlockHeavyHitters, TugOfWar, TurnstileSample
from trafficsketch.sketches._internal import WideItems, Words, fold, sum_by_item, update_wide_rows
from trafficsketch.traffic.addresses import ADDRESS_BITS, format_address
from trafficsketch.traffic.frames import Frames, Records
from trafficsketch.traffic.questions.answering import Answering
from trafficsketch.traffic.questions.lookup import Lookup
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.row import Method
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.unit import Unit

# A source that is listed has at least 1 - EPSILON of the threshold.
EPSILON = 0.4
LEAST_THRESHOLD = 0.001

_PAIRS_SAMPLED = 4096
_MATRIX_WIDTH = 16384
_MATRIX_DEPTH = 5

# Each pair costs some two thousand additions, so its packets are summed first, this many at a time.
_PACKETS_AT_ONCE = 1 << 19

# An IPv4 address counts as ::ffff:a.b.c.d, so that one matrix holds both versions.
_IPV4_MAPPED = 0xFFFF << 32
_IPV4_MASK = 0xFFFFFFFF

# These are the columns of a batch of packets. An address takes two.
_SOURCE_HIGH, _SOURCE_LOW, _DESTINATION_HIGH, _DESTINATION_LOW, _AMOUNT = range(5)


class Changed(NamedTuple):
    """This is a source whose traffic differs between the two captures."""

    source: str
    share: float  # of the sum of all pairs' differences
    before: int  # all the source's traffic
    after: int
    method: Method  # of those two


class Changes:
    """This counts two captures, and then tells who changed, how much, and in how many pairs."""

    def __init__(self, layout: Layout, by: Unit, threshold: float) -> None:
        seed = layout.seed("changes")
        self._id_keys = layout.id_keys
        self._layout = layout
        self._by = by
        self._captures: list[Answering] = []  # before and after
        self._by_source = BlockHeavyHitters(ADDRESS_BITS[6], threshold, EPSILON, seed)
        self._by_pair = TurnstileSample(_PAIRS_SAMPLED, seed)
        # The cosine needs each matrix by itself.
        self._before = TugOfWar(_MATRIX_WIDTH, _MATRIX_DEPTH, seed)
        self._after = TugOfWar(_MATRIX_WIDTH, _MATRIX_DEPTH, seed)

    def count(self, before: Iterable[Frames], after: Iterable[Frames]) -> None:
        self._count_capture(before, self._before, sign=-1)
        self._count_capture(after, self._after, sign=1)

    def _count_capture(self, capture: Iterable[Frames], matrix: TugOfWar, sign: int) -> None:
        accumulator = Accumulator(self._layout, for_loss=False)
        waiting = []
        waiting_packets = 0
        for frames in capture:
            accumulator.count(frames)
            waiting.append(self._ip_packets(frames.parsed()))
            waiting_packets += len(waiting[-1])
            if waiting_packets >= _PACKETS_AT_ONCE:
                self._add(np.concatenate(waiting), matrix, sign)
                waiting = []
                waiting_packets = 0
        if waiting:
            self._add(np.concatenate(waiting), matrix, sign)
        self._captures.append(Answering(accumulator.finish(), Names()))

    def _ip_packets(self, records: Records) -> Words:
        """Returns a batch with a row for each record that is IP."""
        rows = np.column_stack([records["source"], records["destination"], records[self._by.value]])
        low_halves = slice(_SOURCE_LOW, _DESTINATION_LOW + 1, 2)
        rows[records["version"] == 4, low_halves] |= _IPV4_MAPPED
        with_ip: Words = rows[records["version"] != 0]
        return with_ip

    def _add(self, batch: Words, matrix: TugOfWar, sign: int) -> None:
        id_keys = self._id_keys
        sources = WideItems(batch[:, _SOURCE_HIGH], batch[:, _SOURCE_LOW])
        destinations = WideItems(batch[:, _DESTINATION_HIGH], batch[:, _DESTINATION_LOW])
        destination_ids = id_keys.address_ids(6, destinations)
        pair_ids = fold(id_keys.pair(6), id_keys.address_ids(6, sources), destination_ids)

        pair_ids, counts, positions = sum_by_item(pair_ids, batch[:, _AMOUNT].view(np.int64))
        update_wide_rows(
            self._by_source, sources.at(positions), destination_ids[positions], sign * counts
        )
        self._by_pair.update(pair_ids, sign * counts)
        matrix.update(pair_ids, counts)

    def changed(self) -> list[Changed]:
        """Returns the sources with the threshold's share of all change, largest first."""
        all_change = self._by_source.norm()
        return [
            self._changed(_format(source), min(1.0, change / all_change))
            for source, change in self._by_source.heavy_rows().items()
        ]

    def _changed(self, source: str, share: float) -> Changed:
        before, after = (each.look_up(Lookup.parse(source, None)) for each in self._captures)
        method = Method.EXACT if before.method is after.method is Method.EXACT else Method.SKETCH
        return Changed(source, share, before.estimate(self._by), after.estimate(self._by), method)

    def similarity(self) -> float | None:
        """Returns the cosine of the two matrices, or None if one is empty."""
        norms = self._before.norm() * self._after.norm()
        if not norms:
            return None
        if self._before == self._after:
            return 1.0
        cosine = self._before.inner_product(self._after) / norms
        return min(1.0, max(0.0, cosine))

    def differing_pairs(self) -> int:
        return self._by_pair.distinct()


def _format(address: int) -> str:
    if address & ~_IPV4_MASK == _IPV4_MAPPED:
        return format_address(4, address & _IPV4_MASK)
    return format_address(6, address)
