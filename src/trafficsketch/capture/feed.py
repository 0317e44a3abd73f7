"""What a running point needs from whatever gives it frames."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from trafficsketch.traffic.frames import Frames
from trafficsketch.units import MILLISECOND

# A feed hands over a frame at most this long after its timestamp.
LATENCY = 150 * MILLISECOND


class Direction(StrEnum):
    IN = "in"
    OUT = "out"
    BOTH = "both"


@dataclass(frozen=True)
class LiveOptions:
    interface: str
    direction: Direction
    filter: str | None
    promiscuous: bool
    buffer: int
    for_loss: bool  # whether a path may compare this point with another


class Feed(Protocol):
    """Opened by its constructor, which raises UserError if it cannot be."""

    def read(self, timeout: float) -> Frames | None:
        """The frames that are ready, or None if there are none within `timeout` seconds."""

    def check(self) -> bool:
        """Whether packets can be seen now. Resumes capture if they can be again."""

    def take_dropped(self) -> int:
        """Packets lost for want of room since the last call."""

    def close(self) -> None: ...
