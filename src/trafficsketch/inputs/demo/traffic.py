"""Generated traffic with planted heavy hitters and two attacks. It never touches an interface."""

import itertools
from collections.abc import Generator
from ipaddress import ip_network
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.demo.synthetic import ACK, SYN, Packets, build_frames
from trafficsketch.sketches._internal import fold_key, ranks_of
from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.protocols import TCP, UDP
from trafficsketch.units import MILLISECOND, SECOND

_STEP = SECOND // 10  # the traffic of so long is made at once
_EPHEMERAL_PORTS = range(32768, 61000)
_SHORTEST_FRAME = 60
ANY_PORT = 0  # each flow draws an ephemeral port


class Talker(NamedTuple):
    """A talker is one kind of traffic. Its `repr` seeds the addresses that its flows draw."""

    sources: str  # a prefix, from which each flow draws an address
    destinations: str
    protocol: int
    source_port: int
    destination_port: int
    length: int
    packets_per_second: int
    flows: int = 1000  # that its packets are spread over
    version: int = 4
    seconds: range = range(60)  # of each minute in which it talks

    def frames_of(self, packets: Packets) -> Frames:
        """Builds the frames. Those of TCP that are too short for any data are SYNs."""
        tcp_flags = SYN if self.length == _SHORTEST_FRAME else ACK
        return build_frames(packets, self.version, tcp_flags)


# All addresses are from ranges set aside for documentation, benchmarks or carrier NAT.
_LIGHT_HOSTS = (
    Talker(
        sources="100.64.0.0/10",
        destinations="198.18.0.0/15",
        protocol=TCP,
        source_port=ANY_PORT,
        destination_port=443,
        length=400,
        packets_per_second=4500,
    ),
    Talker(
        sources="198.18.0.0/15",
        destinations="100.64.0.0/10",
        protocol=TCP,
        source_port=443,
        destination_port=ANY_PORT,
        length=900,
        packets_per_second=3000,
    ),
)
_BACKUP = Talker(
    sources="192.0.2.10",
    destinations="198.51.100.20",
    protocol=TCP,
    source_port=50514,
    destination_port=873,
    length=1514,
    packets_per_second=1250,
)
_VIDEO_SERVER = Talker(
    sources="192.0.2.80",
    destinations="100.64.0.0/10",
    protocol=UDP,
    source_port=443,
    destination_port=ANY_PORT,
    length=1292,
    packets_per_second=900,
    flows=150,
)
_BUSY_SUBNET = Talker(
    sources="203.0.113.0/24",
    destinations="198.18.0.0/15",
    protocol=TCP,
    source_port=ANY_PORT,
    destination_port=443,
    length=1100,
    packets_per_second=1200,
)
_RESOLVER = Talker(
    sources="100.64.0.0/10",
    destinations="198.51.100.53",
    protocol=UDP,
    source_port=ANY_PORT,
    destination_port=53,
    length=80,
    packets_per_second=1500,
)
_IPV6_DATABASE = Talker(
    sources="0.0.1.0",
    destinations="0.0.2.0",
    protocol=TCP,
    source_port=41000,
    destination_port=5432,
    length=1514,
    packets_per_second=400,
    version=6,
)
# About 0.8% of the bytes at two routers and 2.5% at the third: heavy in the network as a whole.
_CRAWLER = Talker(
    sources="192.0.2.99",
    destinations="198.18.0.0/15",
    protocol=TCP,
    source_port=ANY_PORT,
    destination_port=443,
    length=500,
    packets_per_second=100,
    flows=5,
)
_SCANNER = Talker(
    sources="192.0.2.66",
    destinations="198.18.0.0/15",
    protocol=TCP,
    source_port=61000,
    destination_port=22,
    length=_SHORTEST_FRAME,
    packets_per_second=40,
    flows=1 << 17,
)
_SYN_FLOOD = Talker(
    sources="100.64.0.0/10",
    destinations="198.51.100.7",
    protocol=TCP,
    source_port=ANY_PORT,
    destination_port=80,
    length=_SHORTEST_FRAME,
    packets_per_second=15_000,
    flows=1 << 32,
    seconds=range(30, 45),
)
_NTP_REFLECTION = Talker(
    sources="100.64.0.0/10",
    destinations="198.51.100.80",
    protocol=UDP,
    source_port=123,
    destination_port=ANY_PORT,
    length=482,
    packets_per_second=2500,
    flows=2000,
    seconds=range(6, 20),
)

NETWORKS = {
    "office": "192.0.2.0/24",
    "servers": "198.51.100.0/24",
    "campus": "203.0.113.0/24",
    "hosting": "198.18.0.0/15",
}

ROUTERS = {
    "north": (*_LIGHT_HOSTS, _BACKUP, _CRAWLER, _SCANNER),
    "south": (*_LIGHT_HOSTS, _VIDEO_SERVER, _IPV6_DATABASE, _CRAWLER, _SYN_FLOOD),
    "west": (
        *_LIGHT_HOSTS,
        _BUSY_SUBNET,
        _RESOLVER,
        _CRAWLER._replace(packets_per_second=300),
        _NTP_REFLECTION,
    ),
}


# What enters at north leaves at this point, but for a fault that hits the backup now and then.
ENTRY = "north"
EXIT = "north-exit"
_DELAY = 20 * MILLISECOND
_FAULT_EVERY = 60 * SECOND
_FAULT_LASTS = 20 * SECOND
_FAULT_LOSS = 0.1


def _drawn(flows: NDArray[np.int64], purpose: str, choices: range) -> NDArray[np.int64]:
    """Draws one of the choices for each packet: at random, but always the same for one flow."""
    ranks = ranks_of(fold_key(0, purpose), flows.view(np.uint64))
    return choices.start + (ranks % np.uint64(len(choices))).view(np.int64)


def _addresses(prefix: str) -> range:
    network = ip_network(prefix)
    return range(int(network[0]), int(network[-1]) + 1)


def _packets(random: np.random.Generator, talker: Talker, step: int) -> Packets:
    """Makes a talker's packets in one step of time."""
    count = random.poisson(talker.packets_per_second * _STEP / SECOND)
    second_of_minute = step * _STEP // SECOND % 60
    if second_of_minute not in talker.seconds:
        count = 0
    return some_packets(random, talker, count, step)


def some_packets(random: np.random.Generator, talker: Talker, count: int, step: int = 0) -> Packets:
    flows = random.integers(talker.flows, size=count)
    return Packets(
        time=step * _STEP + random.integers(_STEP, size=count),
        source=_drawn(flows, f"source {talker}", _addresses(talker.sources)),
        destination=_drawn(flows, f"destination {talker}", _addresses(talker.destinations)),
        protocol=talker.protocol,
        source_port=talker.source_port or _drawn(flows, "port", _EPHEMERAL_PORTS),
        destination_port=talker.destination_port or _drawn(flows, "port", _EPHEMERAL_PORTS),
        length=talker.length,
        serial=random.integers(1 << 32, size=count),
    )


def _interleave(batches: list[Frames]) -> Frames:
    """Joins the batches into one, in the order of time."""
    offset = 0
    for batch in batches:
        batch.records["offset"] += offset
        offset += len(batch.buffer)
    records = np.concatenate([batch.records for batch in batches])
    buffer = b"".join(bytes(batch.buffer) for batch in batches)
    return Frames(buffer, records[np.argsort(records["time"])])


def _after_the_path(random: np.random.Generator, frames: Frames) -> Frames:
    """Delays the frames, and loses some of the backup's while the fault lasts."""
    during_fault = frames.times % _FAULT_EVERY < _FAULT_LASTS
    is_backup = frames.records["length"] == _BACKUP.length
    is_unlucky = random.random(len(frames.records)) < _FAULT_LOSS
    frames.times[:] += _DELAY
    return frames.select(~(during_fault & is_backup & is_unlucky))


def demo_traffic(point: str) -> Generator[Frames, None, None]:
    """Gives a point's frames without end. Their times start at 0, and so does the fault."""
    router = ENTRY if point == EXIT else point
    # The fault has its own random numbers, so that the exit makes the same packets as the entry.
    for_traffic = np.random.default_rng([*router.encode(), 0])
    for_fault = np.random.default_rng([*router.encode(), 1])
    for step in itertools.count():
        batches = [
            talker.frames_of(_packets(for_traffic, talker, step)) for talker in ROUTERS[router]
        ]
        frames = _interleave(batches)
        yield _after_the_path(for_fault, frames) if point == EXIT else frames
