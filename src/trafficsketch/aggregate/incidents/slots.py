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
    SlotSample,
    flow_sample_of,
    for_rules,
    merged,
)
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.span import Span, window_start
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import SECOND

_SHORTEST = SECOND
_SHORTEST_OF_RECORDS = 10 * SECOND
_ACTIVE_TIMEOUT = 60 * SECOND  # exporters commonly report a flow this often
_WAITING = 2  # slots, beside the latest


@dataclass
class Slot:
    """A slot is one or more whole windows, which are judged together."""

    span: Span
    is_one_window: bool
    parts: list[PackedWindow] = field(default_factory=list)
    sample: FlowSample = field(default_factory=FlowSample)
    is_judged: bool = False  # with all that it has now

    @property
    def seconds(self) -> float:
        """This is the time to divide by. A moment must not make a rate of a few packets."""
        time = max(self.span.covered, _SHORTEST) if self.is_one_window else self.span.length
        return time / SECOND

    def has(self, part: PackedWindow) -> bool:
        """Whether the part is a repeat, as when a reload has changed the slot's group."""
        known = {each for own in self.parts for each in own.contributions}
        return not known.isdisjoint(part.contributions)


class Slots:
    """These are the latest slots of one view."""

    def __init__(self, layout: Layout, window: int, are_records: bool) -> None:
        self.are_records = are_records
        self._layout = layout
        self._window = window
        shortest = _SHORTEST_OF_RECORDS if are_records else _SHORTEST
        self._length = window * math.ceil(shortest / window)
        self._slots: dict[int, Slot] = {}  # by start, in order
        self._slots_begun = 0
        self._period = self._length * math.ceil(_ACTIVE_TIMEOUT / self._length)

    @property
    def least_usual_time(self) -> int:
        """From less than this, nothing can be said of the usual traffic."""
        return self._period if self.are_records else 2 * _SHORTEST

    @property
    def unjudged(self) -> list[Slot]:
        return [slot for slot in self._slots.values() if not slot.is_judged]

    def add(self, parts: Sequence[PackedWindow], span: Span) -> Slot | None:
        """Adds the parts of one window. Gives their slot, or None if they are too late for it."""
        start = window_start(span.start, self._length)
        own_span = replace(span, start=start, end=start + self._length)
        slot = self._slots.get(start) or Slot(own_span, self._length == self._window)
        if start >= max(self._slots, default=start):
            if start not in self._slots:
                self._slots_begun += 1
            self._slots[start] = slot
        elif start not in self._slots and self.are_records:
            return None
        # Otherwise the rest of that slot may have gone, but a part gives lower bounds too.
        parts = [part for part in parts if not slot.has(part)]
        slot.span = slot.span.also_covering(own_span, live=True) if slot.parts else own_span
        slot.sample = merged([slot.sample, *map(flow_sample_of, parts)])
        for part in parts:
            slot.parts.append(part.only(lambda _: False) if self.are_records else for_rules(part))
        slot.is_judged = False
        return slot

    def take_old(self) -> list[Slot]:
        """Removes and gives the slots that have waited long enough to count as usual traffic."""
        latest = max(self._slots, default=0)
        if self.are_records:
            old = [start for start in self._slots if start <= latest - 2 * self._period]
        else:
            # A new view needs its usual traffic soon, so its first slots wait less.
            waiting = min(_WAITING, max(0, self._slots_begun - 2) // 2)
            old = list(self._slots)[: -1 - waiting]
        return [self._slots.pop(start) for start in old]

    def measure(self, slot: Slot) -> Measurement:
        slot.is_judged = True
        if not self.are_records:
            return Measurement(slot.span, slot.sample, slot.seconds, slot.parts, self._layout)
        boundary = max(self._slots) - self._period
        slots = [SlotSample(each.span, each.sample) for each in self._slots.values()]
        latest = [each for each in slots if each.span.start > boundary]
        earlier = [each for each in slots if boundary - self._period < each.span.start <= boundary]
        return MeanOfRecords(latest, earlier, self._period / SECOND)
