"""Which interfaces a point captures on at the moment, and which of their frames count.

A point on one interface has a socket that is bound to it. For `any` or a pattern, the socket gets
the frames of all interfaces, each with its interface's index, and the core selects among them.

It goes by what is known *after* a frame was captured. So the first frame of a new interface counts
as it should, however soon it comes. The kernel is told of the interfaces that are known not to
count only to spare it the copying.
"""

import fnmatch
import re
import socket
import threading
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch._core import LINK_RULE, Counts, native
from trafficsketch.hints import Hint
from trafficsketch.inputs.interface import packet_socket, stacking
from trafficsketch.inputs.interface.bridges import SwitchedFrames, read_frame_counts
from trafficsketch.inputs.interface.interfaces import ANY, is_pattern, no_such_interface
from trafficsketch.inputs.interface.links import ARPHRD_LOOPBACK, Link, Links, follow_links
from trafficsketch.inputs.interface.netlink import shared
from trafficsketch.inputs.interface.options import Direction, LiveOptions
from trafficsketch.inputs.interface.own_addresses import (
    NEVER_FORWARDED,
    AddressRange,
    OwnAddresses,
    as_array,
)
from trafficsketch.inputs.interface.speed import speed_of
from trafficsketch.traffic.frames import Frames

_FOR_EVER = 2**63 - 1
_MAC_SIZE = 6
_COUNTS = {
    Direction.IN: Counts.IN,
    Direction.OUT: Counts.OUT,
    Direction.BOTH: Counts.IN | Counts.OUT,
}


class _Rule(NamedTuple):
    """This says which of a link's frames count, and until when."""

    until: int
    counts: Counts


@dataclass(frozen=True, eq=False)
class Members:
    """A point's interfaces, from one change of the host's links to the next."""

    links: Links  # all of the host's
    chosen: list[Link]  # those that the point names, and that are there
    counted: list[Link]  # of those, the ones that repeat no other's frames
    speed: int | None  # of the counted ones together, in bits a second
    on_path: list[Link] = field(default_factory=list)  # all that the point's `through` names
    # These two are for the core.
    rules: NDArray[np.void] = field(default_factory=lambda: np.empty(0, LINK_RULE))
    macs: NDArray[np.uint64] = field(default_factory=lambda: as_array([]))

    @property
    def ignored(self) -> set[int]:
        """These are the links whose frames the kernel need not copy.

        One without a carrier is not among them: it may be in the middle of being renamed or moved,
        and its first frames could come before the kernel's filter has followed.
        """
        working = {index for index, link in self.links.items() if link.has_carrier}
        return working - {link.number for link in self.counted}


class Selection:
    """Follows a point's interfaces. The point's feeds share it, each from its own thread."""

    def __init__(self, options: LiveOptions) -> None:
        self.is_pattern = is_pattern(options.interface)
        self.is_one_interface = options.interface != ANY and not self.is_pattern
        self.selects_frames = options.transit or not self.is_one_interface
        self._options = options
        self._table = follow_links()
        self._addresses = shared(OwnAddresses) if options.transit else None
        self._switched = SwitchedFrames()
        self._lock = threading.Lock()
        self._promiscuous: packet_socket.Promiscuous | None = None
        self._rules: dict[int, _Rule] = {}  # by index
        self._speed: int | None = None
        self._speed_depends_on: list[Link] = []
        self.members = self._members_among(self._table.current())

    @property
    def news(self) -> socket.socket | None:
        """A socket that is readable when `follow` has something to do."""
        return self._table.news

    @property
    def hints(self) -> tuple[Hint, ...]:
        return self._switched.hints

    @property
    def absence(self) -> str | None:
        """Says that the one interface which the point names is not there, if so."""
        if self.members.chosen or not self.is_one_interface:
            return None
        names = [link.name for link in self.members.links.values() if not link.is_gone]
        return no_such_interface(self._options.interface, names)

    def follow(self) -> Members:
        """Gives the very same members for as long as the host's links do not change."""
        with self._lock:
            links = self._table.current()
            if links is not self.members.links:
                self.members = self._members_among(links)
                self._keep_promiscuous()
            return self.members

    def has_carrier(self, members: Members) -> bool:
        """Whether any of the point's interfaces can carry traffic.

        The interfaces of a `through` are like a pattern's: one that is down is merely idle. A
        socket that is bound to it resumes with its first frame, so nothing passes unseen.
        """
        if self._options.interface == ANY:
            return True
        return any(link.has_carrier for link in members.on_path or members.chosen)

    def check(self) -> Members:
        """Does what `follow` does, and the chores that are due from time to time."""
        members = self.follow()
        if self._addresses:
            self._addresses.current()  # or an idle point would let the kernel's queue overrun
        with self._lock:
            now = time.monotonic()
            if self._switched.is_due(now):
                # With `transit`, a bridge's switched frames would not count even if they were seen.
                wants_switched = self._options.interface != ANY and not self._options.transit
                ports = _ports_of_unseen_bridges(members) if wants_switched else {}
                self._switched.look(ports, read_frame_counts() if ports else {}, now)
        return members

    def select(self, frames: Frames, sightings: NDArray[np.void]) -> tuple[Frames, int]:
        """Gives the frames that count, and how many came from interfaces that nobody knows of.

        There are such frames only if an interface came and went while the kernel's queue of changes
        was full. The frames' records are overwritten.
        """
        members = self.follow()
        transit = None
        if self._addresses:
            own = self._addresses.current()
            transit = (NEVER_FORWARDED, own.possible, own.certain, members.macs, self._options.nat)
        kept, unknown = native.select_frames(
            frames.buffer, frames.records, sightings, members.rules, transit
        )
        return frames.select(slice(kept)), unknown

    def make_promiscuous(self) -> None:
        """Sees to a pattern's interfaces from now on. A feed sees to a single interface itself."""
        if self.is_pattern and self._options.promiscuous:
            self._promiscuous = packet_socket.Promiscuous()
            self._keep_promiscuous()

    def close(self) -> None:
        """The feeds of a point stop together, so the first of them may call this."""
        with self._lock:
            if self._promiscuous:
                self._promiscuous.close()
            self._promiscuous = None

    def _keep_promiscuous(self) -> None:
        if self._promiscuous:
            states = {link.number: link.is_promiscuous for link in self.members.chosen}
            self._promiscuous.hold(states)

    def _members_among(self, links: Links) -> Members:
        named = _named(self._options.interface, links)
        chosen = [link for link in named if not link.is_gone]
        if not self.selects_frames:
            return Members(links, chosen, chosen, self._speed_of(chosen, links))

        listed = [link for name in self._options.through for link in _named(name, links)]
        directions = self._directions(links, _indices(named), _indices(listed))
        counted = [link for link in chosen if link.number in directions]
        rules = self._rules_for(links, _indices(named), directions)
        macs = stacking.stacked_macs(links) if self._options.transit else set()
        own_macs = as_array(
            AddressRange.of(mac, 8 * _MAC_SIZE) for mac in macs if len(mac) == _MAC_SIZE
        )
        speed = self._speed_of(counted, links)
        return Members(links, chosen, counted, speed, listed, rules, own_macs)

    def _directions(self, links: Links, named: set[int], listed: set[int]) -> dict[int, Direction]:
        """Gives the `named` links that count. No frame counts twice among all the `listed` ones."""
        if self._options.transit:
            links = stacking.with_tunnels_as_ports(links)
        ports = stacking.ports_to_leave_out(links, listed)
        if self.is_one_interface:
            directions = dict.fromkeys(named - ports, self._options.direction)
        else:
            directions = stacking.counted_links(links, named - ports, self._options.direction)
        repeaters = stacking.repeaters_of(links, listed - ports)
        return {index: way for index, way in directions.items() if index not in repeaters}

    def _rules_for(
        self, links: Links, named: set[int], directions: dict[int, Direction]
    ) -> NDArray[np.void]:
        transit = self._options.transit
        ports = stacking.switch_ports(links) if transit else set()
        now = time.time_ns()
        rules = {}
        for index, link in sorted(links.items()):
            counts = _COUNTS[directions[index]] if index in directions else Counts.NOTHING
            if transit and link.hardware == ARPHRD_LOOPBACK:
                counts = Counts.NOTHING
            elif counts and index in ports:
                counts |= Counts.SWITCHED
            rules[index] = _Rule(_FOR_EVER, counts)
            if index not in named and index in self._rules:
                # If it has been renamed, what it carried until then still counts.
                earlier = self._rules[index]
                rules[index] = _Rule(min(earlier.until, now), earlier.counts)
        self._rules = rules
        rows = [(rule.until, index, rule.counts) for index, rule in rules.items()]
        return np.array(rows, LINK_RULE)

    def _speed_of(self, counted: list[Link], links: Links) -> int | None:
        """Asks the drivers only when it must, since that can block while other links change."""
        working = [link for link in counted if link.has_carrier]
        depends_on = working + [link for link in links.values() if not link.kind]
        if depends_on != self._speed_depends_on and self._options.interface != ANY:
            self._speed_depends_on = depends_on
            self._speed = self._ask_for_speed(working, links)
        return self._speed

    def _ask_for_speed(self, working: list[Link], links: Links) -> int | None:
        if not working or self.news is None:
            return None
        if not {link.number for link in working} <= stacking.with_real_speed(links):
            return None
        total = 0
        for link in working:
            speed = speed_of(self.news, link.name)
            if speed is None:
                return None
            total += speed
        return total


def _named(wanted: str, links: Links) -> list[Link]:
    if wanted == ANY:
        return list(links.values())
    if is_pattern(wanted):
        matches = re.compile(fnmatch.translate(wanted)).match
        return [link for link in links.values() if link.name == wanted or matches(link.name)]
    # The label of an address, such as eth0:1, stands for its interface.
    for name in (wanted, wanted.partition(":")[0]):
        named = [
            link for link in links.values() if name == link.name or name in link.alternative_names
        ]
        if named:
            return named
    return []


def _indices(links: list[Link]) -> set[int]:
    return {link.number for link in links}


def _ports_of_unseen_bridges(members: Members) -> dict[str, list[str]]:
    bridges = {
        link.number: link.name
        for link in members.counted
        if link.kind == "bridge" and not link.is_promiscuous
    }
    if not bridges:
        return {}
    ports: dict[str, list[str]] = {}
    for link in members.links.values():
        if link.master in bridges and not link.is_gone:
            ports.setdefault(bridges[link.master], []).append(link.name)
    return ports
