"""A UDP port that one or more points share. It hands each datagram to the point it is for.

A port has no thread of its own. Whichever point has time reads the socket for all of them, and puts
each datagram into the queue of the point whose `from` matches its sender best. Points that divide
an exporter by interface match equally well, and each gets the datagram. An sFlow datagram also
names its agent, which `from` matches too, since a relay may send for many.
"""

import mmap
import select
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address
from typing import ClassVar, NamedTuple

from trafficsketch._core import native
from trafficsketch.inputs.exports import udp
from trafficsketch.inputs.exports.decoder import Decoder
from trafficsketch.inputs.exports.exporters import Exporter
from trafficsketch.inputs.exports.sflow import agent_address
from trafficsketch.units import SECOND

Network = IPv4Network | IPv6Network
Datagram = tuple[Exporter, int, bytes]  # its sender, its source port and its payload

_CALLS_AT_ONCE = 16
_ROOM_A_CALL = native.DATAGRAMS_A_CALL * native.LARGEST_DATAGRAM
_OVERHEAD = 256  # the bytes of the objects around a queued payload
_MAX_ROUTES = 16_384
_EVERYONE = -1  # as the length of a prefix: any is a better match, even /0
_BACKLOG_DELAY = 2 * SECOND


@dataclass(eq=False)
class Subscription:
    """What a point has on a port. It outlives a change of the point, and so do its templates."""

    senders: Sequence[Network] | None = None  # None until the port routes to it; () for everyone
    room: int = 0  # for the queue, in bytes
    queue: deque[Datagram] = field(default_factory=deque)
    queued_size: int = 0
    decoder: Decoder = field(default_factory=lambda: Decoder(backlog_delay=_BACKLOG_DELAY))
    readers: list[object] = field(default_factory=list)  # during a reload the last has the turn
    dropped: int = 0  # datagrams without room, in the queue or in the socket
    strangers: int = 0  # datagrams that were for no point
    latest_stranger: str = ""

    def match_length(self, sender: IPv4Address | IPv6Address) -> int | None:
        """Gives the length of the longest prefix that holds the sender, or None if none does."""
        if self.senders == ():
            return _EVERYONE
        lengths = [network.prefixlen for network in self.senders or () if sender in network]
        return max(lengths, default=None)


class _Route(NamedTuple):
    """What a sender is called, and where its datagrams go."""

    exporter: Exporter
    subscriptions: list[Subscription]


class _Matches(NamedTuple):
    """The points with the longest prefix that holds an address."""

    length: int
    subscriptions: list[Subscription]


class Port:
    """A bound socket, which stays open for as long as any point subscribes to it."""

    _open: ClassVar[dict[tuple[str, int], "Port"]] = {}
    _registry_lock = threading.Lock()

    def __init__(self, address: tuple[str, int]) -> None:
        self._address = address
        self._socket = udp.bind(address)
        # Only the pages that datagrams reach take memory.
        self._room = mmap.mmap(-1, _ROOM_A_CALL, flags=mmap.MAP_PRIVATE)
        self._lock = threading.Lock()
        self._subscriptions: dict[str, Subscription] = {}  # by point
        self._routes: dict[tuple[bytes, bytes], _Route] = {}  # a cache, by sender and agent
        self._kernel_drops = 0
        self.bound: tuple[str, int] = self._socket.getsockname()[:2]

    @classmethod
    def subscribe(
        cls, address: tuple[str, int], point: str, reader: object
    ) -> tuple["Port", Subscription]:
        """Adds a reader to the point's subscription, and opens the port if it is not open yet."""
        with cls._registry_lock:
            if address not in cls._open:
                cls._open[address] = cls(address)
            port = cls._open[address]
            return port, port.add_reader(point, reader)

    def add_reader(self, point: str, reader: object) -> Subscription:
        with self._lock:
            subscription = self._subscriptions.setdefault(point, Subscription())
            subscription.readers.append(reader)
        return subscription

    def unsubscribe(self, point: str, reader: object) -> None:
        """Removes a reader. A subscription ends with its last reader, and the port with those."""
        with self._registry_lock, self._lock:
            readers = self._subscriptions[point].readers
            readers.remove(reader)
            if not readers:
                del self._subscriptions[point]
                self._routes.clear()
            if not self._subscriptions:
                self._socket.close()
                del self._open[self._address]

    def route(self, subscription: Subscription, senders: Sequence[Network], room: int) -> None:
        """Queues the datagrams of these senders for the subscription, up to `room` bytes."""
        with self._lock:
            subscription.senders = senders
            subscription.room = room
            self._routes.clear()

    def enlarge_buffer(self, size: int) -> int:
        """Gives the size that the kernel has granted."""
        return udp.enlarge_buffer(self._socket, size)

    def receive(self, timeout: float) -> None:
        """Waits up to `timeout` seconds for datagrams, and queues them for all the points."""
        poll = select.poll()
        poll.register(self._socket, select.POLLIN)
        poll.poll(timeout * 1000)
        with self._lock:
            self._count_kernel_drops()
            for _ in range(_CALLS_AT_ONCE):
                received = native.receive_datagrams(self._socket.fileno(), self._room)
                self._queue(received)
                if len(received) < native.DATAGRAMS_A_CALL:
                    break

    def take(self, subscription: Subscription, most: int) -> list[Datagram]:
        """Takes the oldest datagrams out of a subscription's queue."""
        with self._lock:
            count = min(most, len(subscription.queue))
            taken = [subscription.queue.popleft() for _ in range(count)]
            subscription.queued_size -= sum(len(data) + _OVERHEAD for _, _, data in taken)
        return taken

    def _queue(self, received: list[tuple[bytes, int, bytes]]) -> None:
        for sender, source_port, data in received:
            key = (sender, agent_address(data))
            exporter, subscriptions = self._routes.get(key) or self._find_route(*key)
            if not subscriptions:
                self._count_stranger(exporter)
            for subscription in subscriptions:
                if subscription.queued_size > subscription.room:
                    subscription.dropped += 1
                else:
                    subscription.queue.append((exporter, source_port, data))
                    subscription.queued_size += len(data) + _OVERHEAD

    def _find_route(self, sender: bytes, agent: bytes) -> _Route:
        """Finds the points with the longest prefix that holds either address, and notes them."""
        address = ip_address(sender)
        if isinstance(address, IPv6Address) and address.ipv4_mapped:
            address = address.ipv4_mapped
        matches = self._best_matches(address)
        if agent:
            by_agent = self._best_matches(ip_address(agent))
            if by_agent.subscriptions and by_agent.length >= matches.length:
                matches = by_agent
        if len(self._routes) >= _MAX_ROUTES:
            self._routes.clear()
        route = self._routes[sender, agent] = _Route(str(address), matches.subscriptions)
        return route

    def _best_matches(self, address: IPv4Address | IPv6Address) -> _Matches:
        lengths = {
            subscription: length
            for subscription in self._subscriptions.values()
            if (length := subscription.match_length(address)) is not None
        }
        longest = max(lengths.values(), default=_EVERYONE)
        return _Matches(longest, [one for one, length in lengths.items() if length == longest])

    def _count_stranger(self, exporter: Exporter) -> None:
        for subscription in self._subscriptions.values():
            subscription.strangers += 1
            subscription.latest_stranger = exporter

    def _count_kernel_drops(self) -> None:
        """Counts them on every point, since nobody knows which they were for."""
        total = udp.kernel_drops(self._socket)
        if total is None:
            return
        for subscription in self._subscriptions.values():
            subscription.dropped += (total - self._kernel_drops) % 2**32
        self._kernel_drops = total
