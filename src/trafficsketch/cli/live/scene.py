"""All that decides what the screen looks like."""

from dataclasses import dataclass

from trafficsketch.cli.live.controls import Place
from trafficsketch.cli.live.snapshot import Snapshot


@dataclass(frozen=True)
class Scene:
    """While it is equal, nothing needs drawing."""

    snapshot: Snapshot
    place: Place
    trouble: str  # why the snapshot is out of date, if it is
    paused: bool
    width: int
    height: int
    has_unicode: bool  # the terminal can show more than ASCII, such as what bars are made of
