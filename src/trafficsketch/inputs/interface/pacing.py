"""How long the reader of a ring may pause once it has caught up.

A thread that has slept finds its caches cold, so on a busy link it is cheaper to let a few blocks
gather than to wake for each. But the room that they take is no longer there for a burst. So a pause
ends before the recent traffic would fill a quarter of the ring, and before a sudden flood would
fill all of it.
"""

_SHARE_OF_RING = 1 / 4
_FLOOD_BYTES_A_SECOND = 800e6  # five million small frames
_LONGEST_PAUSE = 0.04  # seconds. With twice the blocks' timeout, it must stay below feed.LATENCY.
_FRAMES_WHEN_BUSY = 1000  # in one read


class Pacing:
    """Follows how fast a ring fills. Sizes are in bytes, and times in seconds of a steady clock."""

    def __init__(self, ring_size: int, now: float) -> None:
        self._room = ring_size * _SHARE_OF_RING
        self._longest = min(ring_size / _FLOOD_BYTES_A_SECOND, _LONGEST_PAUSE)
        self._caught_up_at = now
        self._size_since = 0
        self._is_busy = False

    def note_read(self, size: int, frames: int, is_behind: bool) -> None:
        """A reader is behind if it has found all the blocks that it may take at once."""
        self._size_since += size
        self._is_busy = frames >= _FRAMES_WHEN_BUSY and not is_behind

    def pause(self, now: float) -> float:
        """Gives how long to pause, now that the ring is empty."""
        elapsed = now - self._caught_up_at
        size = self._size_since
        self._caught_up_at = now
        self._size_since = 0
        if not self._is_busy or not size:
            return 0
        return min(elapsed * self._room / size, self._longest)
