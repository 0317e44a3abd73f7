"""Gathers a view's windows into slots, each long enough to be judged.

A very short window shows every burst, so a slot is at least a second. Flow records are judged as a
mean over a minute of slots. A few slots wait before they count as usual traffic: for latecomers,
and so that an attack's first trace is not taken for usual.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from trafficsketch.aggregate.incidents.measurement import (
    MeanOfRecords,
    Measurement,
    for_rules,
    merged,
    sample_of,
)
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.span import Span, window_start
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import SECOND

_SHORTEST = SECOND
_SHORTEST_OF_RECORDS = 10 * SECOND
_ACTIVE_TIMEOUT = 60 * SECOND  # exporters commonly report a flow this often
_WAITING = 2


@dataclass
class Slot:
    """One or more whole windows."""

    span: Span
    is_one_window: bool
    parts: list[PackedWindow] = field(default_factory=list)
    sample: FlowSample = field(default_factory=FlowSample)
    is_judged: bool = False  # with all that it has now

    @property
    def seconds(self) -> float:
        """A window that covers just a moment must not make a rate of a few packets."""
        time = max(self.span.covered, _SHORTEST) if self.is_one_window else self.span.length
        return time / SECOND

    def has(self, part: PackedWindow) -> bool:
        """A group that a reload has changed is sent its last windows again."""
        known = {each for own in self.parts for each in own.contributions}
        return not known.isdisjoint(part.contributions)


class Slots:
    """The latest slots of one view."""

    def __init__(self, layout: Layout, window: int, are_records: bool) -> None:
        self.are_records = are_records
        self._layout = layout
        self._window = window
        shortest = _SHORTEST_OF_RECORDS if are_records else _SHORTEST
        self._length = window * math.ceil(shortest / window)
        self._slots: dict[int, Slot] = {}  # by start, in order
        self._begun = 0
        self._period = self._length * math.ceil(_ACTIVE_TIMEOUT / self._length)

    @property
    def least_usual_time(self) -> int:
        """From less than this, nothing can be said of the usual traffic."""
        return self._period if self.are_records else 2 * _SHORTEST

    @property
    def unjudged(self) -> list[Slot]:
        return [slot for slot in self._slots.values() if not slot.is_judged]

    def add(self, parts: Sequence[PackedWindow], span: Span) -> Slot | None:
        """Gives their slot, unless they have come too late to be of use."""
        start = window_start(span.start, self._length)
        own_span = replace(span, start=start, end=start + self._length)
        slot = self._slots.get(start) or Slot(own_span, self._length == self._window)
        if start >= max(self._slots, default=start):
            self._begun += 0 if start in self._slots else 1
            self._slots[start] = slot
        elif start not in self._slots and self.are_records:
            return None
        # Otherwise the rest of that slot may have gone, but a part gives lower bounds too.
        parts = [part for part in parts if not slot.has(part)]
        slot.span = slot.span.also_covering(own_span, live=True) if slot.parts else own_span
        slot.sample = merged([slot.sample, *map(sample_of, parts)])
        for part in parts:
            slot.parts.append(part.only(lambda _: False) if self.are_records else for_rules(part))
        slot.is_judged = False
        return slot

    def take_old(self) -> list[Slot]:
        """Gives those that have waited long enough."""
        latest = max(self._slots, default=0)
        if self.are_records:
            old = [start for start in self._slots if start <= latest - 2 * self._period]
        else:
            # A young view has no time to lose.
            waiting = min(_WAITING, max(0, self._begun - 2) // 2)
            old = list(self._slots)[: -1 - waiting]
        return [self._slots.pop(start) for start in old]

    def measure(self, slot: Slot) -> Measurement:
        slot.is_judged = True
        if not self.are_records:
            return Measurement(slot.span, slot.sample, slot.seconds, slot.parts, self._layout)
        divide = max(self._slots) - self._period
        slots = [(each.span, each.sample) for each in self._slots.values()]
        latest = [each for each in slots if each[0].start > divide]
        earlier = [each for each in slots if divide - self._period < each[0].start <= divide]
        return MeanOfRecords(latest, earlier, self._period / SECOND)
