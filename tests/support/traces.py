"""Traffic at two points, with a known delay and a known loss between them."""

import struct
from ipaddress import IPv4Address

import numpy as np

from trafficsketch.inputs.demo.synthetic import Packets, build_headers
from trafficsketch.traffic.protocols import TCP, UDP
from trafficsketch.units import SECOND

START = 1_700_000_000 * SECOND


def traffic(seed=1, count=1_000_000, seconds=10, bursty=False, start=START):
    """Zipf over 5,000 pairs. Bursts are 5,000 packets of one pair within 5 ms."""
    random = np.random.default_rng(seed)
    time, pair = random.integers(seconds * SECOND, size=count), random.zipf(1.2, count) % 5000
    if bursty:
        burst = np.arange(count) // 5000
        time, pair = time[burst] + random.integers(SECOND // 200, size=count), pair[burst]
    order = np.argsort(time)
    time, pair = start + time[order], pair[order]
    addresses = [0x0A000000 + pair * 2654435761 % 2**24, 0xC6120000 + pair % 999]
    ports = [1024 + pair, np.full(count, 443)]
    length, serial = random.choice([80, 600, 1514], count), random.permutation(count) + (seed << 24)
    return Packets(time, *addresses, np.where(pair % 4, TCP, UDP), *ports, length, serial)


def one_pair(source, destination, count, seconds, start=START, seed=9):
    packets = traffic(seed, count, seconds, start=start)
    addresses = [np.full(count, int(IPv4Address(address))) for address in (source, destination)]
    return packets._replace(source=addresses[0], destination=addresses[1])


def replies_to(packets):
    return packets._replace(
        source=packets.destination,
        destination=packets.source,
        source_port=packets.destination_port,
        destination_port=packets.source_port,
        serial=packets.serial + (1 << 31),
    )


def masqueraded(packets, among=True):
    """As a router rewrites them on their way out."""
    return packets._replace(
        source=np.where(among, int(IPv4Address("203.0.113.1")), packets.source),
        source_port=np.where(among, packets.source_port + 30_000, packets.source_port),
    )


def select(packets, which):
    return Packets(*(column[which] for column in packets))


def joined(*some):
    both = Packets(*map(np.concatenate, zip(*some, strict=True)))
    return select(both, np.argsort(both.time, kind="stable"))


def delayed(packets, seconds, jitter=0, seed=1):
    extra = np.random.default_rng(seed).random(len(packets.time)) * jitter
    return joined(
        packets._replace(time=packets.time + ((seconds + extra) * SECOND).astype(np.int64))
    )


def between(packets, start, end):
    seconds = (packets.time - START) / SECOND
    return select(packets, (start <= seconds) & (seconds < end))


def losing(packets, share, among=True, seed=7):
    """What is left, and how many were lost."""
    lost = among & (np.random.default_rng(seed).random(len(packets.time)) < share)
    return select(packets, ~lost), int(lost.sum())


def write_capture(path, packets, version=4):
    headers = build_headers(packets, version)
    plain_bytes = f"V{headers.itemsize}"  # which NumPy copies much faster than fields
    records = np.zeros(len(headers), [("record", "<u4", 4), ("headers", plain_bytes)])
    fields = (*np.divmod(packets.time, SECOND), headers.itemsize, packets.length)
    for place, field in enumerate(fields):
        records["record"][:, place] = field
    records["headers"] = headers.view(plain_bytes)
    with path.open("wb") as file:
        file.write(struct.pack("<IHH8xII", 0xA1B23C4D, 2, 4, 128, 1))
        file.write(records.view(np.uint8))
    return path
