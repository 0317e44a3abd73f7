"""How far each sender's clock is ahead of ours."""

from dataclasses import dataclass

from trafficsketch.outputs.mqtt.framing import Part

MAX_SENDERS = 65_536


@dataclass
class _Readings:
    """These are one sender's highest offsets: since `began`, and in the period before."""

    began: int
    best: int
    best_before: int
    newest: Part | None = None  # without its data

    @property
    def offset(self) -> int:
        return max(self.best, self.best_before)


class Clocks:
    """A message's delay can only make a clock seem behind, so the highest recent reading is best.

    That also keeps a delayed or replayed message from making a good clock look bad. A reading is
    remembered for one to two times `memory`.
    """

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._senders: dict[str, _Readings] = {}

    def read(self, sender: str, part: Part, offset: int, now: int) -> int:
        """Notes one message's offset, and gives the sender's."""
        readings = self._senders.get(sender)
        newest = readings.newest if readings else None
        is_newer = newest is None or (part.run, part.serial) > (newest.run, newest.serial)
        # No delay and no replay makes a later summary carry an earlier time.
        if newest and is_newer and part.sent < newest.sent:
            readings = None
        if readings is None or now - readings.began >= self._memory:
            recent = readings if readings and self._is_recent(readings, now) else None
            readings = _Readings(now, offset, recent.best if recent else offset, newest)
            if sender in self._senders or len(self._senders) < MAX_SENDERS:
                self._senders[sender] = readings
        readings.best = max(readings.best, offset)
        if is_newer:
            readings.newest = part._replace(data=b"")
        return readings.offset

    def offsets(self, now: int) -> dict[str, int]:
        self._senders = {
            name: readings
            for name, readings in self._senders.items()
            if self._is_recent(readings, now)
        }
        return {name: self._senders[name].offset for name in sorted(self._senders)}

    def _is_recent(self, readings: _Readings, now: int) -> bool:
        return now - readings.began < 2 * self._memory
