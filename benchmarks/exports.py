"""The CPU time that IPFIX takes in the daemon and in nfcapd, sent over loopback."""

import argparse
import signal
import socket
import statistics
import struct
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.daemon import free_port, report_of, start_daemon
from benchmarks.files import packets_in_flow_files
from benchmarks.link import wait_until
from benchmarks.measure import Cost, Running, Targets, print_table, typical
from benchmarks.traces import generate

RECORDS = 30_000_000
RECORDS_A_SECOND = 1_000_000
RECORDS_A_DATAGRAM = 30
ROUTERS = 4  # which take turns, as their datagrams would on a real port
LEAST_TIMES_NFCAPD = 1.5

# Each field's name, number and size: what a router commonly sends.
_FIELDS = [
    *[("source", 8, 4), ("destination", 12, 4), ("protocol", 4, 1), ("flags", 6, 1)],
    *[("source_port", 7, 2), ("destination_port", 11, 2), ("packets", 2, 4), ("length", 1, 4)],
    *[("input", 10, 4), ("output", 14, 4), ("start", 152, 8), ("end", 153, 8)],
]
_RECORD = np.dtype([(name, f">u{size}") for name, _, size in _FIELDS])
_TEMPLATE_SET = 2
_TEMPLATE_ID = 256
_DATAGRAMS_A_BURST = 50


def message(set_id: int, body: bytes, sequence: int) -> bytes:
    header = struct.pack(">HHIII", 10, 20 + len(body), 0, sequence, 1)
    return header + struct.pack(">HH", set_id, 4 + len(body)) + body


def all_records() -> bytes:
    pieces = []
    for packets in generate("flood", RECORDS):  # every record is another flow
        records = np.zeros(len(packets.time), _RECORD)
        for name in set(_RECORD.names) & set(packets._fields):
            records[name] = getattr(packets, name)
        records["packets"] = 1
        records["start"] = records["end"] = packets.time // 10**6
        pieces.append(records.tobytes())
    return b"".join(pieces)


def datagrams() -> Iterator[bytes]:
    """Gives one for each router in turn: first the templates, and then the records."""
    specifiers = b"".join(struct.pack(">HH", number, size) for _, number, size in _FIELDS)
    template = struct.pack(">HH", _TEMPLATE_ID, len(_FIELDS)) + specifiers
    yield from [message(_TEMPLATE_SET, template, 0)] * ROUTERS
    records = all_records()
    size = RECORDS_A_DATAGRAM * _RECORD.itemsize
    for number, at in enumerate(range(0, len(records), size)):
        sequence = number // ROUTERS * RECORDS_A_DATAGRAM
        yield message(_TEMPLATE_ID, records[at : at + size], sequence)


def send(all_datagrams: list[bytes], port: int) -> float:
    """Gives the records a second that it has reached."""
    with ExitStack() as stack:
        routers = [
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(ROUTERS)
        ]
        for number, router in enumerate(routers, 1):
            router.bind((f"127.0.0.{number}", 0))
            router.connect(("127.0.0.1", port))
        began = time.monotonic()
        for number, datagram in enumerate(all_datagrams):
            routers[number % ROUTERS].send(datagram)
            if not number % _DATAGRAMS_A_BURST:
                due = began + number * RECORDS_A_DATAGRAM / RECORDS_A_SECOND
                time.sleep(max(0, due - time.monotonic()))
    rate = RECORDS / (time.monotonic() - began)
    time.sleep(1)
    return rate


def run_trafficsketch(all_datagrams: list[bytes], folder: Path) -> tuple[Cost, int, float]:
    port = free_port()
    settings = {"listen": free_port(), "points": {"routers": {"exports": port}}}

    def view() -> dict:
        return report_of(settings["listen"])["views"]["routers"]

    with ExitStack() as stack:
        daemon = start_daemon(stack, folder, settings, bool)
        rate = send(all_datagrams, port)
        ended = time.time()
        wait_until(lambda: view()["window_end"] > ended)
        return daemon.cost(), view()["packets"], rate


def run_nfcapd(all_datagrams: list[bytes], folder: Path) -> tuple[Cost, int, float]:
    port = free_port()
    command = ["nfcapd", "-b", "127.0.0.1", "-p", str(port), "-B", str(16 << 20), "-w", str(folder)]
    with Running(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as nfcapd:
        time.sleep(1)
        rate = send(all_datagrams, port)
        nfcapd.end(signal.SIGTERM)
        return nfcapd.cost(), packets_in_flow_files(folder), rate


TOOLS = {"trafficsketch": run_trafficsketch, "nfcapd": run_nfcapd}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="of each tool")
    arguments = parser.parse_args()

    all_datagrams = list(datagrams())
    costs: dict[str, list[Cost]] = {tool: [] for tool in TOOLS}
    missed = dict.fromkeys(TOOLS, 0)
    rates = []
    for tool in list(TOOLS) * arguments.runs:
        with tempfile.TemporaryDirectory() as folder:
            cost, counted, rate = TOOLS[tool](all_datagrams, Path(folder))
        costs[tool].append(cost)
        missed[tool] += RECORDS - counted
        rates.append(rate)

    rows = {}
    for tool in TOOLS:
        cost = typical(costs[tool])
        rows[tool] = [str(cost), f"{RECORDS / cost.seconds:,.0f}", f"{missed[tool]:,}"]
    print_table(["Whole process", "Records a second of CPU time", "Missed"], rows)
    pairs = zip(costs["trafficsketch"], costs["nfcapd"], strict=True)
    ratio = statistics.median(its.seconds / ours.seconds for ours, its in pairs)
    print(f"At least {min(rates):,.0f} records were sent a second.")
    print(f"trafficsketch is {ratio:.2f} times as fast as nfcapd.")

    targets = Targets()
    targets.require(not missed["trafficsketch"], "every record counted")
    targets.require(min(rates) >= 0.99 * RECORDS_A_SECOND, "a million records sent a second")
    targets.require(ratio >= LEAST_TIMES_NFCAPD, f"{LEAST_TIMES_NFCAPD} times nfcapd")
    targets.exit()


if __name__ == "__main__":
    main()
