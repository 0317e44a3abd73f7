"""Writes the benchmark traces.

python -m benchmarks.traces zipf|zipf6|flood|flood6|flood46 FILE [PACKETS]
"""

import itertools
import struct
import sys
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Network
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.demo.synthetic import Packets, build_headers
from trafficsketch.traffic.protocols import TCP, UDP

# The IP versions that each kind of trace takes turns in.
KINDS = {"zipf": [4], "zipf6": [6], "flood": [4], "flood6": [6], "flood46": [4, 6]}
START = 1_700_000_000 * 10**9
RATE = 10**6  # packets a second
BENCHMARK_NETWORK = IPv4Network("198.19.0.0/16")  # of RFC 2544

# Ten million draws from a million ranks give about 560,000 different pairs.
_RANKS, _EXPONENT = 1_000_000, 1.1
_AT_ONCE = 250_000


def _scramble(numbers: NDArray[np.int64], odd: int) -> NDArray[np.int64]:
    """One to one on 32 bits, so different numbers stay different addresses."""
    numbers = (numbers + 1) * odd & 0xFFFFFFFF
    return (numbers ^ numbers >> 15) * 0x2C1B3C6D & 0xFFFFFFFF


def generate(kind: str, count: int, seed: int = 1, rate: int = RATE) -> Iterator[Packets]:
    """In a flood, every packet has a new source."""
    random = np.random.default_rng(seed)
    weights = np.cumsum(np.arange(1, _RANKS + 1) ** -_EXPONENT)
    for first in range(0, count, _AT_ONCE):
        serial = np.arange(first, min(first + _AT_ONCE, count))
        rank = np.searchsorted(weights, random.random(len(serial)) * weights[-1])
        flow = serial if kind.startswith("flood") else rank
        yield Packets(
            time=START + serial * 10**9 // rate,
            source=_scramble(flow, 0x61C88647),
            destination=_scramble(rank % 50_000, 0x5BD1E995),
            protocol=np.where(flow % 5, TCP, UDP),
            source_port=1024 + _scramble(flow, 0x27D4EB2F) % 64_000,
            destination_port=np.array([443, 443, 443, 80, 8443, 22, 5001])[rank % 7],
            length=random.choice([78, 594, 1514], len(serial), p=[7 / 12, 4 / 12, 1 / 12]),
            serial=serial,
        )


def for_sending(packets: Packets) -> Packets:
    """Makes the frames whole, by leaving out their payload, and aims them at no real host."""
    hosts = packets.destination % BENCHMARK_NETWORK.num_addresses
    return packets._replace(destination=int(BENCHMARK_NETWORK[0]) + hosts, length=0)


def write_trace(path: Path, kind: str, count: int, rate: int = RATE) -> None:
    write_packets(path, generate(kind, count, rate=rate), KINDS[kind])


def write_packets(path: Path, batches: Iterable[Packets], versions: list[int]) -> None:
    """A pcap file of headers only, as a capture with a short snap length has."""
    with path.open("wb") as file:
        file.write(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 128, 1))
        for packets, version in zip(batches, itertools.cycle(versions)):
            headers = build_headers(packets, version)
            records = np.zeros(len(headers), [("record", "<u4", 4), ("headers", headers.dtype)])
            records["record"][:, 0] = packets.time // 10**9
            records["record"][:, 1] = packets.time % 10**9 // 1000
            records["record"][:, 2] = headers.itemsize
            records["record"][:, 3] = np.maximum(packets.length, headers.itemsize)
            records["headers"] = headers
            file.write(records.tobytes())


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4) or sys.argv[1] not in KINDS:
        sys.exit(__doc__)
    write_trace(Path(sys.argv[2]), sys.argv[1], int(sys.argv[3]) if sys.argv[3:] else 10**7)
