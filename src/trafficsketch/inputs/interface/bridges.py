"""Notices a bridge that switches frames which a point on it does not see.

A bridge's own interface shows only what is for the host, unless it is promiscuous. The kernel's
counters tell how much that leaves out: what the ports receive and the bridge does not, and likewise
what they send. Flooding raises only the second, and frames that the bridge discards only the first.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from trafficsketch.errors import printable
from trafficsketch.hints import Hint

_LOOK_EVERY_SECONDS = 2
_HALF_LIFE_SECONDS = 30
_LEAST_FRAMES = 100
_LEAST_SHARE = 0.1
_PART_TO_KEEP = 0.5  # of what it takes to raise the hint, so that it does not flap

_RECEIVED_COLUMN = 1
_SENT_COLUMN = 9


class FrameCounts(NamedTuple):
    """An interface's counters."""

    received: int
    sent: int


def read_frame_counts() -> dict[str, FrameCounts]:
    """Gives the counters of each interface by its name, or none if they cannot be read."""
    try:
        lines = Path("/proc/thread-self/net/dev").read_bytes().splitlines()
    except OSError:
        return {}
    counts = {}
    for line in lines[2:]:  # after the headings
        name, _, numbers = line.partition(b":")
        columns = numbers.split()
        received = int(columns[_RECEIVED_COLUMN])
        counts[os.fsdecode(name.strip())] = FrameCounts(received, int(columns[_SENT_COLUMN]))
    return counts


class SwitchedFrames:
    """Keeps a fading count of the frames that a point's bridges switch. Times are in seconds."""

    def __init__(self) -> None:
        self.hints: tuple[Hint, ...] = ()
        self._looked = 0.0
        self._counts: Mapping[str, FrameCounts] = {}
        self._switched = 0.0
        self._received = 0.0

    def is_due(self, now: float) -> bool:
        return now >= self._looked + _LOOK_EVERY_SECONDS

    def look(
        self, ports: Mapping[str, list[str]], counts: Mapping[str, FrameCounts], now: float
    ) -> None:
        """Updates the count and the hints from the counters as they are now.

        `ports` has the names of the ports of each bridge that is not promiscuous.
        """
        fading = 0.5 ** ((now - self._looked) / _HALF_LIFE_SECONDS) if ports else 0
        self._switched *= fading
        self._received *= fading
        for bridge, names in ports.items():
            own = self._growth([bridge], counts)
            of_ports = self._growth(names, counts)
            unseen_in = of_ports.received - own.received
            unseen_out = of_ports.sent - own.sent
            self._switched += max(0, min(unseen_in, unseen_out))
            self._received += of_ports.received
        self._counts = counts
        self._looked = now
        least = max(_LEAST_FRAMES, _LEAST_SHARE * self._received)
        if self.hints:
            least *= _PART_TO_KEEP
        self.hints = (_hint(list(ports)),) if self._switched >= least else ()

    def _growth(self, names: list[str], counts: Mapping[str, FrameCounts]) -> FrameCounts:
        received = 0
        sent = 0
        for name in names:
            if name in counts and name in self._counts:
                received += max(0, counts[name].received - self._counts[name].received)
                sent += max(0, counts[name].sent - self._counts[name].sent)
        return FrameCounts(received, sent)


def _hint(bridges: list[str]) -> Hint:
    subject = f"The bridge {printable(bridges[0])}" if len(bridges) == 1 else "A bridge"
    return Hint(
        "bridge_not_promiscuous",
        f"{subject} switches frames between its ports that this point does not see. "
        "Set `promiscuous: true` to count them too.",
    )
