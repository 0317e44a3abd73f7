"""Holds data that has come before the template or the sampling rate that it needs."""

import bisect
from collections.abc import Callable, Hashable
from operator import attrgetter
from typing import NamedTuple

from trafficsketch.inputs.exports.exporters import Exporter

_OVERHEAD = 1024  # the bytes of the objects around a waiter's data


class Waiter(NamedTuple):
    """Some data that waits, and how to go on with it."""

    size: int  # in bytes
    since: int
    resume: Callable[[bool], object]  # is told whether this is the last try


class Backlog:
    """Keeps waiters until what they wait for has come, up to so many bytes for each exporter.

    Every waiter is resumed once: when it is released, or else for a last try.
    """

    def __init__(self, most_each: int, most: int) -> None:
        self._most_each = most_each
        self._most = most
        self._waiters: dict[Exporter, dict[Hashable, list[Waiter]]] = {}  # the oldest first
        self._sizes: dict[Exporter, int] = {}
        self.size = 0

    @property
    def exporters(self) -> list[Exporter]:
        """Those whose data is waiting."""
        return list(self._waiters)

    def awaits(self, exporter: Exporter, awaited: Hashable) -> bool:
        return awaited in self._waiters.get(exporter, ())

    def add(self, exporter: Exporter, awaited: Hashable, waiter: Waiter) -> None:
        """Lets it wait. If there is no room, it has its last try at once."""
        size = waiter.size + _OVERHEAD
        exporter_size = self._sizes.get(exporter, 0) + size
        if exporter_size > self._most_each or self.size + size > self._most:
            waiter.resume(True)
            return
        waiters = self._waiters.setdefault(exporter, {}).setdefault(awaited, [])
        bisect.insort(waiters, waiter, key=attrgetter("since"))
        self._sizes[exporter] = exporter_size
        self.size += size

    def release(self, exporter: Exporter, awaited: Hashable) -> None:
        """Resumes those that waited for this."""
        for waiter in self._take(exporter, awaited, before=None):
            waiter.resume(False)

    def give_up(self, before: int | None = None) -> None:
        """Gives a last try to those that have waited since before that time, or to all."""
        for exporter, by_awaited in list(self._waiters.items()):
            for awaited in list(by_awaited):
                for waiter in self._take(exporter, awaited, before):
                    waiter.resume(True)

    def _take(self, exporter: Exporter, awaited: Hashable, before: int | None) -> list[Waiter]:
        by_awaited = self._waiters.get(exporter, {})
        waiters = by_awaited.get(awaited, [])
        taken = [waiter for waiter in waiters if before is None or waiter.since < before]
        if not taken:
            return []
        del waiters[: len(taken)]
        size = sum(waiter.size + _OVERHEAD for waiter in taken)
        self._sizes[exporter] -= size
        self.size -= size
        if not waiters:
            del by_awaited[awaited]
        if not by_awaited:
            del self._waiters[exporter]
            del self._sizes[exporter]
        return taken
