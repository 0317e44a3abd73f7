"""What was refused: counted every time, and logged once."""

import logging
import threading
import time
from collections.abc import Callable
from enum import StrEnum, auto

log = logging.getLogger(__name__)

# A fault that stays away this long is news when it comes back.
_QUIET_SECONDS = 3600
# Anyone on the broker can make up names, so those that are not signed get little room in the log.
_MOST_REMEMBERED = {True: 20_000, False: 100}


class Reason(StrEnum):
    MALFORMED = auto()
    OVERSIZED = auto()
    FORGED = auto()
    REPLAYED = auto()
    INCOMPLETE = auto()
    OVERLOAD = auto()
    VERSION = auto()
    SECRET = auto()
    SHAPE = auto()
    WINDOW = auto()
    CLOCK = auto()
    NAME_CLASH = auto()
    OVERLAP = auto()
    TOO_MANY_POINTS = auto()


_UNSIGNED = {Reason.MALFORMED, Reason.OVERSIZED, Reason.FORGED, Reason.VERSION, Reason.SECRET}


class RefusedError(Exception):
    """The message completes a sentence that starts with the sender's name."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Rejections:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._counts = dict.fromkeys(Reason, 0)
        self._last_seen: dict[bool, dict[tuple[str, Reason], float]] = {True: {}, False: {}}
        self._lock = threading.Lock()

    def counts(self) -> dict[Reason, int]:
        with self._lock:
            return dict(self._counts)

    def record(self, sender: str, refusal: RefusedError) -> None:
        with self._lock:
            self._counts[refusal.reason] += 1
            is_news = self._is_news(sender, refusal.reason)
        if is_news:
            log.warning(f"{sender} {refusal}")

    def _is_news(self, sender: str, reason: Reason) -> bool:
        now, signed = self._clock(), reason not in _UNSIGNED
        seen = self._last_seen[signed]  # oldest first
        while seen and next(iter(seen.values())) < now - _QUIET_SECONDS:
            del seen[next(iter(seen))]
        known = seen.pop((sender, reason), None) is not None
        if len(seen) >= _MOST_REMEMBERED[signed]:
            return False
        seen[sender, reason] = now
        return not known
