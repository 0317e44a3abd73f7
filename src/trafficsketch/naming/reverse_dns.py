"""The names of hosts, from the system's resolver. Whoever asks for one never waits for it.

A name that is not known yet is looked up in the background, and is there for the next answer. The
resolver's call cannot be interrupted, so a few threads make it, and the time limit is on the queue:
an address that has waited too long for a thread is given up.
"""

import socket
import threading
import time
from collections import OrderedDict, deque
from typing import NamedTuple

MAX_CACHED = 10_000
MAX_WAITING = 256
MAX_THREADS = 8
SECONDS_TO_WAIT = 5.0
SECONDS_TO_KEEP_A_NAME = 3600.0
SECONDS_TO_KEEP_A_FAILURE = 300.0


class _Known(NamedTuple):
    name: str | None
    until: float


class _Wanted(NamedTuple):
    address: str
    since: float


class ReverseDns:
    """A cache of names, the least recently used first, and the threads that fill it."""

    def __init__(self) -> None:
        self._known: OrderedDict[str, _Known] = OrderedDict()
        self._queue: deque[_Wanted] = deque()
        self._unanswered: set[str] = set()
        self._threads = 0
        self._changed = threading.Condition()

    def name_of(self, address: str) -> str | None:
        """Gives what is known now. A name that has expired serves until it has been renewed."""
        with self._changed:
            known = self._known.get(address)
            if known:
                self._known.move_to_end(address)
            if not known or known.until < time.monotonic():
                self._ask_for(address)
            return known.name if known else None

    def wait(self, seconds: float) -> None:
        """Returns when all that was asked for is known or given up, or when the time is up."""
        with self._changed:
            self._changed.wait_for(lambda: not self._unanswered, seconds)

    def _ask_for(self, address: str) -> None:
        if address in self._unanswered or len(self._queue) >= MAX_WAITING:
            return
        self._unanswered.add(address)
        self._queue.append(_Wanted(address, time.monotonic()))
        if self._threads < MAX_THREADS:
            self._threads += 1
            threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        while (address := self._next_address()) is not None:
            name = _resolve(address)
            seconds = SECONDS_TO_KEEP_A_NAME if name else SECONDS_TO_KEEP_A_FAILURE
            with self._changed:
                self._known[address] = _Known(name, time.monotonic() + seconds)
                if len(self._known) > MAX_CACHED:
                    self._known.popitem(last=False)
                self._finish(address)

    def _next_address(self) -> str | None:
        """After None, the thread must end."""
        with self._changed:
            while self._queue:
                wanted = self._queue.popleft()
                if time.monotonic() - wanted.since <= SECONDS_TO_WAIT:
                    return wanted.address
                self._finish(wanted.address)
            self._threads -= 1
            return None

    def _finish(self, address: str) -> None:
        """The address has been answered or given up. The caller holds the lock."""
        self._unanswered.remove(address)
        self._changed.notify_all()


def _resolve(address: str) -> str | None:
    try:
        name, _ = socket.getnameinfo((address, 0), socket.NI_NAMEREQD | socket.NI_NUMERICSERV)
    except (OSError, ValueError):  # there is none, or it is not text
        return None
    return name
