"""Live capture beside tcpdump, nfpcapd and FastNetMon. Needs root.

The traffic stays on one veth pair, inside a network namespace of its own.
"""

import argparse
import json
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.files import packets_in_flow_files
from benchmarks.link import INSIDE, fastnetmon, get, link, wait_for_capture, wait_until
from benchmarks.measure import COMMAND, Cost, Running, Targets, print_table, typical
from benchmarks.traces import BENCHMARK_NETWORK, for_sending, generate, write_packets

PACKETS = 10_000_000
LOOPS = 2
# Our CPU time may be so many times tcpdump's, on each trace.
MOST_TIMES_TCPDUMP = {"zipf": 2, "flood": 3}

_LOG = "log"
_FASTNETMON_PORT = 9209


class Tool(NamedTuple):
    command: Callable[[Path], list[str]]  # given a folder of its own
    counted: Callable[[Running, Path], int]  # once the packets have been sent


class Result(NamedTuple):
    cost: Cost
    missed: int
    rate: int  # the sender's, in packets a second


def counted_by_trafficsketch(_tool: Running, _folder: Path) -> int:
    def view() -> dict:
        return json.loads(get("http://127.0.0.1:10910/api/report"))["views"]["in"]

    # Reports cost time too, so it asks only once the last window should have closed.
    ended = time.time()
    time.sleep(10.5 - ended % 10)
    wait_until(lambda: (view()["window_end"] or 0) > ended)
    return view()["ip_packets"]


def counted_by_tcpdump(tool: Running, folder: Path) -> int:
    def said() -> re.Match | None:
        return re.search(r"(\d+) packets captured", (folder / _LOG).read_text())

    tool.send_signal(signal.SIGUSR1)
    wait_until(said)
    return int(said()[1])


def counted_by_nfpcapd(tool: Running, folder: Path) -> int:
    tool.end(signal.SIGINT)  # only then does it write its flows
    return packets_in_flow_files(folder / "flows")


def counted_by_fastnetmon(_tool: Running, _folder: Path) -> int:
    metrics = get(f"http://127.0.0.1:{_FASTNETMON_PORT}/metrics")
    return int(re.search(r"^\w*total_simple_packets_processed (\d+)", metrics, re.MULTILINE)[1])


def nfpcapd_command(folder: Path) -> list[str]:
    (folder / "flows").mkdir()
    return ["nfpcapd", "-i", "in", "-s", "128", "-e", "60,15", "-w", str(folder / "flows")]


def fastnetmon_command(folder: Path) -> list[str]:
    metrics = {"prometheus_host": "127.0.0.1", "prometheus_port": _FASTNETMON_PORT}
    return fastnetmon(folder, str(BENCHMARK_NETWORK), prometheus="on", **metrics)


TOOLS = {
    "trafficsketch": Tool(lambda _: [*COMMAND, "run", "-i", "in"], counted_by_trafficsketch),
    "tcpdump": Tool(
        lambda _: ["tcpdump", "-i", "in", "-s", "128", "-B", "16384", "-w", "/dev/null"],
        counted_by_tcpdump,
    ),
    "nfpcapd": Tool(nfpcapd_command, counted_by_nfpcapd),
    "FastNetMon": Tool(fastnetmon_command, counted_by_fastnetmon),
}


def send(trace: Path, loops: int) -> int:
    """Gives the rate that it has reached, in packets a second."""
    sender = [sys.executable, "-m", "benchmarks.sender", "out", trace, str(loops)]
    return int(subprocess.check_output([*INSIDE, *sender]))


def kernel_nanoseconds(folder: Path) -> float:
    """What filling our ring costs for each packet. On a veth pair, the sender's core does that."""
    trace = folder / "short.pcap"
    write_packets(trace, map(for_sending, generate("zipf", PACKETS // 10)), [4])
    differences = []
    for _ in range(5):
        without_ring = send(trace, 1)
        command = TOOLS["trafficsketch"].command(folder)
        with Running([*INSIDE, *command], stderr=subprocess.DEVNULL):
            wait_for_capture()
            differences.append(1e9 / send(trace, 1) - 1e9 / without_ring)
    return statistics.median(differences)


def capture(tool: Tool, trace: Path) -> Result:
    with (
        tempfile.TemporaryDirectory(dir=trace.parent) as folder,
        Path(folder, _LOG).open("w") as log,
        Running([*INSIDE, *tool.command(Path(folder))], stdout=log, stderr=log) as process,
    ):
        wait_for_capture()
        rate = send(trace, LOOPS)
        time.sleep(2)  # for the ring's last block
        counted = tool.counted(process, Path(folder))
        return Result(process.cost(), PACKETS * LOOPS - counted, rate)


def describe(results: list[Result]) -> str:
    text = str(typical([result.cost for result in results]))
    missed = max(result.missed for result in results)
    return f"{text}, missed up to {missed:,}" if missed else text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="of each tool on each trace")
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS))
    arguments = parser.parse_args()
    kinds = list(MOST_TIMES_TCPDUMP)
    tools = list(dict.fromkeys(["trafficsketch", "tcpdump", *arguments.tools]))

    results: dict[tuple[str, str], list[Result]] = defaultdict(list)
    with link(), tempfile.TemporaryDirectory() as folder:
        for kind in kinds:
            trace = Path(folder, "trace.pcap")
            write_packets(trace, map(for_sending, generate(kind, PACKETS)), [4])
            # In turns, so that a slow minute of the machine falls on all alike.
            for tool in tools * arguments.runs:
                results[tool, kind].append(capture(TOOLS[tool], trace))
        kernel = kernel_nanoseconds(Path(folder))

    def ratio(peer: str, kind: str) -> float:
        pairs = zip(results["trafficsketch", kind], results[peer, kind], strict=True)
        return statistics.median(ours.cost.seconds / its.cost.seconds for ours, its in pairs)

    rows = {tool: [describe(results[tool, kind]) for kind in kinds] for tool in tools}
    for peer in tools[1:]:
        rows[f"trafficsketch / {peer}"] = [f"{ratio(peer, kind):.2f}" for kind in kinds]
    print_table(kinds, rows)
    rates = [result.rate for some in results.values() for result in some]
    print(f"The sender reached {min(rates):,} to {max(rates):,} packets a second.")
    print(f"The kernel takes {kernel:,.0f} ns to put a packet into our ring.")

    targets = Targets()
    for kind, most in MOST_TIMES_TCPDUMP.items():
        has_missed = any(result.missed for result in results["trafficsketch", kind])
        targets.require(not has_missed, f"no drops on {kind}")
        targets.require(ratio("tcpdump", kind) <= most, f"{most} times tcpdump on {kind}")
    if "nfpcapd" in tools:
        targets.require(ratio("nfpcapd", "zipf") <= 1 / 3, "a third of nfpcapd on zipf")
    targets.exit()


if __name__ == "__main__":
    main()
