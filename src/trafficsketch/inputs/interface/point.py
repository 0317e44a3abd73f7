"""A point that captures on a network interface."""

import logging
import socket
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trafficsketch.errors import UsageError, UserError
from trafficsketch.inputs.feed import Feed
from trafficsketch.inputs.input import DEFAULT_BUFFER, BufferSize, Input, PointContext, Tunnels
from trafficsketch.inputs.interface.fanout import Fanout
from trafficsketch.inputs.interface.interfaces import ANY, is_pattern, some_interfaces
from trafficsketch.inputs.interface.libpcap import LibpcapCapture
from trafficsketch.inputs.interface.options import Direction, LiveOptions
from trafficsketch.inputs.interface.ring import Ring
from trafficsketch.inputs.interface.selection import Selection
from trafficsketch.schema.section import SettingError
from trafficsketch.schema.values import AnyCase, InterfaceName
from trafficsketch.traffic.tunnels import Tunnel

log = logging.getLogger(__name__)

MAX_WORKERS = 64

_HAS_RING = hasattr(socket, "AF_PACKET")


class InterfaceInput(Input):
    """The settings of a point with `interface`, or with no setting that names another kind."""

    setting = "interface"
    # A reload may add a point, and the scapy backend opens a new socket to resume.
    needs_raw_sockets = True

    interface: InterfaceName | None = None  # or a pattern. By default, the point's own name
    direction: Annotated[Direction, AnyCase] = Direction.BOTH
    filter: str | None = None
    promiscuous: bool = False
    buffer: BufferSize = DEFAULT_BUFFER
    backend: Annotated[Literal["auto", "ring", "scapy"], AnyCase] = "auto"
    workers: int = Field(default=1, ge=1, le=MAX_WORKERS)
    tunnels: Tunnels = Tunnel(0)
    transit: bool = False
    nat: bool = False

    @model_validator(mode="after")
    def _check_backend(self) -> Self:
        if self.backend == "scapy" and (self.workers > 1 or self.transit):
            setting = "workers" if self.workers > 1 else "transit"
            raise SettingError("this needs the ring. Remove it, or the backend", setting)
        return self

    @classmethod
    def check_together(cls, points: Mapping[str, Self], in_paths: Collection[str]) -> None:
        for name, point in points.items():
            if point.promiscuous and (point.interface or name) == ANY:
                raise SettingError(f"this needs one interface, not {ANY}", name, "promiscuous")

    @property
    def feed_count(self) -> int:
        return self.workers

    @property
    def _through(self) -> tuple[str, ...]:
        return ()

    def open(self, point: PointContext) -> list[Feed]:
        options = self._options(point)
        selection = Selection(options)
        feeds = self._open_feeds(options, selection)
        if selection.is_pattern and not selection.members.chosen:
            log.warning(
                f"No interface matches {options.interface} yet. {point.name} waits for one."
            )
        return feeds

    def _options(self, point: PointContext) -> LiveOptions:
        interface = self.interface or point.name
        needs_ring = self.backend == "ring" or self.workers > 1 or self.transit
        if needs_ring and not _HAS_RING:
            raise UsageError(
                f"The ring of {point.name} needs Linux. Leave out its backend, workers and transit."
            )
        if is_pattern(interface) and not _HAS_RING:
            raise UsageError(f"The pattern {interface} needs Linux. Name one interface.")
        return LiveOptions(
            interface=interface,
            direction=self.direction,
            filter=(self.filter or "").strip() or None,
            promiscuous=self.promiscuous,
            buffer=self.buffer,
            for_loss=point.for_loss,
            tunnels=self.tunnels,
            nat=self.nat,
            transit=self.transit,
            through=self._through,
        )

    def _open_feeds(self, options: LiveOptions, selection: Selection) -> list[Feed]:
        fanout = Fanout() if self.workers > 1 else None
        has_rings = _HAS_RING and self.backend != "scapy"
        feeds: list[Feed] = []
        with ExitStack() as opened:
            for _ in range(self.workers):
                if has_rings:
                    feeds.append(Ring(options, selection, fanout))
                else:
                    feeds.append(LibpcapCapture(options, selection))
                opened.callback(feeds[-1].close)
            selection.make_promiscuous()
            opened.pop_all()
        return feeds

    def check(self, point: PointContext) -> str:
        options = self._options(point)
        interface = options.interface
        selection = Selection(options)
        for feed in self._open_feeds(options, selection):
            feed.close()
        if selection.absence:
            raise UserError(selection.absence)
        chosen = selection.members.chosen
        if selection.is_pattern:
            names = some_interfaces([link.name for link in chosen]) or "nothing yet"
            return f"can capture on {interface}, which matches {names}"
        if not selection.is_one_interface:
            return f"can capture on {interface}"
        if not chosen[0].is_up:
            raise UserError(f"{interface} is down. Bring it up: ip link set {interface} up")
        if not chosen[0].has_carrier:
            raise UserError(f"{interface} has no carrier. Check its cable, and the other end.")
        if not selection.members.counted:
            return f"can capture on {interface}, whose packets count elsewhere on the path"
        return f"can capture on {interface}"


class RouterInput(InterfaceInput):
    """A point that a path's `through` has made. No settings file can describe one."""

    through: tuple[str, ...]

    @property
    def _through(self) -> tuple[str, ...]:
        return self.through
