"""Summaries that wait for the broker, and those that may have to be sent again.

A summary stays here after the broker has acknowledged it, for as long as a horizon lasts. A broker
that crashes loses what it has not passed on, and a collector that restarts asks for its horizon.

No step may look at every summary, since a long outage leaves tens of thousands. So a summary that
is to be sent waits in the one queue that says why it waits:

    early    its sender's turn has not come
    fresh    it is due, and goes out at once
    overdue  it has been due for over a window, and goes out at the backlog's pace
    repeats  the broker has had it. These go out at that pace too, after the overdue ones
    refused  the broker would not take it. These go last, with growing pauses
"""

import hashlib
import itertools
from collections import OrderedDict
from dataclasses import dataclass

from trafficsketch.aggregate.members import Members
from trafficsketch.aggregate.plan import Plan, spread_of
from trafficsketch.outputs.mqtt.framing import Cut, count_parts
from trafficsketch.outputs.mqtt.heap import Heap
from trafficsketch.traffic.summary.layout import Shape
from trafficsketch.units import MEBIBYTE, MILLISECOND, SECOND

# By default the queue bridges this long an outage, with at most so many windows of each view.
_QUEUE_TIME = 300 * SECOND
_MOST_WINDOWS = 300
_LEAST_COST = 16 << 10  # of any summary, so that tiny ones cannot pile up without end
# A backlog goes out at about three times the rate of a busy point, so that a collector can keep
# up when all its senders come back at once.
_BACKLOG_PARTS_A_WINDOW = 24
_FIRST_REFUSAL_PAUSE = 100 * MILLISECOND
_LONGEST_REFUSAL_PAUSE = 8 * SECOND


@dataclass(eq=False)
class Entry:
    """One encoded summary."""

    view: str
    serial: int
    data: bytes
    due: int
    acknowledged: bool = False  # ever
    final: bool = False  # of its view, before the daemon ends
    cut: Cut | None = None  # how it was last cut into parts

    @property
    def cost(self) -> int:
        return max(len(self.data), _LEAST_COST)


def busy_size(shape: Shape) -> int:
    """Gives about the size of a busy point's summary: a mebibyte, with the default shape."""
    usual = Shape()
    cells = shape.width * shape.depth / shape.stride
    usual_cells = usual.width * usual.depth / usual.stride
    scale = cells / usual_cells
    return max(MEBIBYTE, round(scale * MEBIBYTE))


def _turn_of(plan: Plan) -> int:
    """Every sender's window ends at the same instant. Its name gives each its own turn after it."""
    fraction = int.from_bytes(hashlib.sha256(plan.name.encode()).digest()[:4])
    return spread_of(plan.window) * fraction >> 32


def _newest(entry: Entry) -> int:
    return -entry.serial


def _oldest(entry: Entry) -> int:
    return entry.serial


def _soonest(entry: Entry) -> int:
    return entry.due


class Outbox:
    """Decides what to send next, and what to drop when there is no room. Its clock is steady."""

    def __init__(self, plan: Plan, shape: Shape, queue_size: int | None) -> None:
        self.dropped = 0
        self.waiting_size = 0  # of the summaries that the broker has never had
        self._entries: OrderedDict[int, Entry] = OrderedDict()  # by serial, the oldest first
        self._newest_of_view: dict[str, Entry] = {}
        self._sent: set[Entry] = set()  # since a repeat was last asked for. These are in no queue
        self._early = Heap(_soonest)
        self._fresh = Heap(_newest)
        self._fresh_by_due = Heap(_soonest)
        self._overdue = Heap(_newest)
        self._repeats = Heap(_newest)
        self._refused: OrderedDict[int, Entry] = OrderedDict()  # in turns, so none blocks the rest
        self._acknowledged = Heap(_oldest)
        self._acknowledged_by_due = Heap(_soonest)
        self._serials = itertools.count()
        self._size = 0
        self._backlog_due = 0
        self._refused_due = 0
        self._refusal_pause = _FIRST_REFUSAL_PAUSE
        self._busy_size = busy_size(shape)
        self.configure(plan, queue_size)

    def configure(self, plan: Plan, queue_size: int | None) -> None:
        views = max(1, len(plan.published_views))
        windows = min(max(2, _QUEUE_TIME // plan.window), _MOST_WINDOWS)
        self._window = plan.window
        self._keep_for = plan.horizon + 2 * plan.window
        self._turn = _turn_of(plan)
        self._queue_size = queue_size
        self._most_summaries = views * windows
        self._largest = self._busy_size
        backlog_rate = _BACKLOG_PARTS_A_WINDOW * views * self._busy_size
        self._pause_a_part = plan.window * MEBIBYTE // backlog_rate

    def put(self, view: str, data: bytes, age: int, now: int) -> None:
        """Takes in a summary whose window ended `age` ago."""
        wait = min(self._turn, max(0, self._turn - age))
        entry = Entry(view, next(self._serials), data, due=now + wait)
        self._entries[entry.serial] = entry
        self._newest_of_view[view] = entry
        self._size += entry.cost
        self.waiting_size += len(data)
        self._largest = max(self._largest, entry.cost)
        self._early.add(entry)
        self._advance(now)
        self._forget_acknowledged(before=now - self._keep_for)
        self._make_room()

    def repeat(self, wanted: Members | None = None) -> None:
        """Queues again what has been sent, of the `wanted` views or of all."""
        for entry in list(self._sent):
            if wanted is None or entry.view in wanted:
                self._sent.remove(entry)
                queue = self._repeats if entry.acknowledged else self._early
                queue.add(entry)

    def hurry(self) -> None:
        """Makes everything due at once, since the daemon is ending."""
        self._pause_a_part = 0
        self._backlog_due = 0
        self._refused_due = 0
        for entry in [*self._early, *self._fresh]:
            self._leave_queue(entry)
            self._overdue.add(entry)
        for entry in self._newest_of_view.values():
            entry.final = True
            # It may have gone out a moment ago, as an ordinary one that the broker does not retain.
            if entry in self._sent and count_parts(len(entry.data)) == 1:
                self._sent.remove(entry)
                self._overdue.add(entry)

    def take(self, now: int) -> Entry | int | None:
        """Gives what to send now, or else when to ask again, or None if nothing waits.

        The newest goes first: it is the one that a window is waiting for, and its running totals
        make the counters right at once. Repeats go last, but for what the broker has refused.
        """
        self._advance(now)
        entry = self._next_to_send(now)
        if entry is None:
            return self._next_due()
        self._leave_queue(entry)
        self._sent.add(entry)  # already, so that a repeat asked for meanwhile is not lost
        return entry

    def acknowledge(self, entry: Entry, now: int) -> None:
        self._pace_backlog(entry, now)
        self._refusal_pause = _FIRST_REFUSAL_PAUSE
        if entry.acknowledged or entry.serial not in self._entries:
            return
        entry.acknowledged = True
        self.waiting_size -= len(entry.data)
        self._acknowledged.add(entry)
        self._acknowledged_by_due.add(entry)
        if entry not in self._sent:
            self._leave_queue(entry)
            self._repeats.add(entry)

    def retry(self, entry: Entry, now: int) -> None:
        """Keeps a summary that the broker has refused, but may take later."""
        self._pace_backlog(entry, now, at_least=_FIRST_REFUSAL_PAUSE)
        self._refused_due = now + self._refusal_pause
        self._refusal_pause = min(2 * self._refusal_pause, _LONGEST_REFUSAL_PAUSE)
        if entry.serial in self._entries:
            self._leave_queue(entry)
            self._sent.discard(entry)
            self._refused[entry.serial] = entry

    def drop(self, entry: Entry, now: int) -> None:
        """Gives up a summary that cannot be sent, now or later."""
        self._pace_backlog(entry, now)
        if entry.serial in self._entries:
            self._remove(entry)

    def _advance(self, now: int) -> None:
        """Moves on the summaries that have become due, or overdue."""
        while (entry := self._early.first()) and entry.due <= now:
            self._early.discard(entry)
            self._fresh.add(entry)
            self._fresh_by_due.add(entry)
        while (entry := self._fresh_by_due.first()) and self._is_backlog(entry, now):
            self._leave_queue(entry)
            self._overdue.add(entry)

    def _next_to_send(self, now: int) -> Entry | None:
        fresh = self._fresh.first()
        if self._backlog_due > now:
            return fresh
        overdue = self._overdue.first()
        if fresh and overdue:
            return min(fresh, overdue, key=_newest)
        refused = next(iter(self._refused.values()), None) if self._refused_due <= now else None
        return fresh or overdue or self._repeats.first() or refused

    def _next_due(self) -> int | None:
        times = []
        if early := self._early.first():
            times.append(early.due)
        if self._overdue.first() or self._repeats.first():
            times.append(self._backlog_due)
        if self._refused:
            times.append(max(self._refused_due, self._backlog_due))
        return min(times, default=None)

    def _pace_backlog(self, entry: Entry, now: int, at_least: int = 0) -> None:
        if self._is_backlog(entry, now):
            pause = count_parts(len(entry.data)) * self._pause_a_part
            self._backlog_due = now + max(pause, at_least)

    def _is_backlog(self, entry: Entry, now: int) -> bool:
        return entry.acknowledged or entry.due < now - self._window

    def _forget_acknowledged(self, before: int) -> None:
        while (entry := self._acknowledged_by_due.first()) and entry.due < before:
            self._remove(entry)

    def _make_room(self) -> None:
        """Drops the oldest summaries until the rest fit, first those that the broker has had."""
        capacity = self._queue_size or self._most_summaries * self._largest
        while self._size > capacity and len(self._entries) > 1:
            self._remove(self._acknowledged.first() or next(iter(self._entries.values())))

    def _leave_queue(self, entry: Entry) -> None:
        for queue in (self._early, self._fresh, self._fresh_by_due, self._overdue, self._repeats):
            queue.discard(entry)
        self._refused.pop(entry.serial, None)

    def _remove(self, entry: Entry) -> None:
        del self._entries[entry.serial]
        self._leave_queue(entry)
        self._sent.discard(entry)
        self._acknowledged.discard(entry)
        self._acknowledged_by_due.discard(entry)
        if self._newest_of_view.get(entry.view) is entry:
            del self._newest_of_view[entry.view]
        self._size -= entry.cost
        if not entry.acknowledged:
            self.waiting_size -= len(entry.data)
            self.dropped += 1
