"""`trafficsketch sketch` beside other tools, on generated traces. Fails if a target is missed."""

import argparse
import compileall
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import trafficsketch
from benchmarks.measure import COMMAND, Cost, Targets, measure, print_table, typical
from benchmarks.traces import RATE, write_trace
from trafficsketch.inputs.files.capture import CaptureFile
from trafficsketch.inputs.files.streams import Stream
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.summary.layout import PUBLIC_SECRET, Layout, Shape

LEAST_TIMES_NFPCAPD = {"zipf": 10, "zipf in 5 minutes": 10}
MOST_TIMES_ZIPF = {"zipf6": 2, "flood": 1.6, "flood6": 2.5}
LINE_RATE = 14.88e6
TINY_SECONDS = 0.4
SCAPY_PACKETS = 20_000

_SCAPY = """import sys, time
from collections import Counter
from scapy.all import PcapReader
began = time.process_time()
pairs = Counter((p.payload.src, p.payload.dst) for p in PcapReader(sys.argv[1]))
print(pairs.total(), time.process_time() - began)"""

Tool = Callable[[Path, Path], tuple[Cost, int]]  # from a trace and a folder, to packets counted


class Trace(NamedTuple):
    kind: str
    rate: int  # in packets a second, by the timestamps
    tools: tuple[str, ...]


# A flow meter gets a flood only in the long form. In ten seconds it would never expire a flow.
_SLOW_RATE = 33_334
TRACES = {
    "zipf": Trace("zipf", RATE, ("sketch", "nfpcapd", "pmacctd", "tcpdump")),
    "zipf6": Trace("zipf6", RATE, ("sketch", "nfpcapd")),
    "flood": Trace("flood", RATE, ("sketch",)),
    "flood6": Trace("flood6", RATE, ("sketch",)),
    "zipf in 5 minutes": Trace("zipf", _SLOW_RATE, ("sketch", "nfpcapd")),
    "flood in 5 minutes": Trace("flood", _SLOW_RATE, ("sketch", "nfpcapd")),
}


def run_sketch(trace: Path, folder: Path) -> tuple[Cost, int]:
    cost, _ = measure([*COMMAND, "sketch", str(trace), "-o", str(folder / "out")])
    found = subprocess.check_output([*COMMAND, "top", folder / "out", "--json"])
    return cost, json.loads(found)["ip_packets"]


def packets_in_flow_files(folder: Path) -> int:
    totals = subprocess.check_output(["nfdump", "-R", folder, "-I"], text=True)
    return sum(map(int, re.findall(r"^Packets: (\d+)", totals, re.MULTILINE)))


def run_nfpcapd(trace: Path, folder: Path) -> tuple[Cost, int]:
    """Its timeouts, of 60 s and of 15 s for an idle flow, are those that routers commonly have."""
    cost, _ = measure(["nfpcapd", "-r", str(trace), "-e", "60,15", "-w", str(folder)])
    return cost, packets_in_flow_files(folder)


def run_pmacctd(trace: Path, folder: Path) -> tuple[Cost, int]:
    """With its default pipe and cache, it loses most of the packets."""
    settings = {
        "pcap_savefile": "/dev/stdin",
        "plugins": "print",
        "aggregate": "src_host, dst_host, proto, src_port, dst_port",
        "print_output": "csv",
        "print_output_file": folder / "out",
        "print_output_file_append": "true",
        "print_refresh_time": 3600,
        "print_cache_entries": 131_071,
        "plugin_buffer_size": 1 << 16,
        "plugin_pipe_size": 1 << 30,
    }
    (folder / "settings").write_text("".join(f"{k}: {v}\n" for k, v in settings.items()))
    # Given the file itself, it stops reading soon after its cache first fills.
    with subprocess.Popen(["cat", trace], stdout=subprocess.PIPE) as pipe:
        cost, _ = measure(["pmacctd", "-f", str(folder / "settings")], pipe.stdout)
    with (folder / "out").open() as rows:
        return cost, sum(int(row.split(",")[-2]) for row in rows if not row.startswith("SRC"))


def run_tcpdump(trace: Path, _: Path) -> tuple[Cost, int]:
    cost, output = measure(["tcpdump", "-r", str(trace), "--count"])
    return cost, int(output.split()[0])


TOOLS: dict[str, Tool] = {
    "sketch": run_sketch,
    "nfpcapd": run_nfpcapd,
    "pmacctd": run_pmacctd,
    "tcpdump": run_tcpdump,
}


def cost_of(name: str, trace: Path, packets: int) -> Cost:
    with tempfile.TemporaryDirectory(dir=trace.parent) as folder:
        cost, counted = TOOLS[name](trace, Path(folder))
    if counted != packets:
        raise SystemExit(f"{name} counted {counted:,} of the {packets:,} packets in {trace.stem}.")
    return cost


def scapy_seconds(kind: str, folder: Path, packets: int) -> float:
    """Worked out from the trace's start, since the whole would take most of an hour."""
    write_trace(folder / "start.pcap", kind, SCAPY_PACKETS)
    counted, seconds = measure([sys.executable, "-c", _SCAPY, str(folder / "start.pcap")])[
        1
    ].split()
    if int(counted) != SCAPY_PACKETS:
        raise SystemExit(f"scapy counted {counted} of {SCAPY_PACKETS} packets")
    return float(seconds) * packets / SCAPY_PACKETS


def core_rate(trace: Path) -> float:
    """Packets a second from frames in memory to a finished summary, on one core."""
    accumulator, seconds = Accumulator(Layout(Shape(), PUBLIC_SECRET)), 0.0
    with Stream(str(trace)) as stream:
        for frames in CaptureFile(stream):
            began = time.perf_counter()
            accumulator.count(frames)
            seconds += time.perf_counter() - began
    began = time.perf_counter()
    return accumulator.finish().totals.packets / (seconds + time.perf_counter() - began)


def tiny_seconds(folder: Path) -> float:
    write_trace(folder / "tiny.pcap", "zipf", 100)
    times = []
    for _ in range(9):
        began = time.perf_counter()
        subprocess.run([*COMMAND, "top", folder / "tiny.pcap"], check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def measure_tools(folder: Path, packets: int, runs: int) -> dict[tuple[str, str], list[Cost]]:
    """Gives the costs by tool and trace. They take turns, so a slow minute falls on all alike."""
    for name, trace in TRACES.items():
        write_trace(folder / name, trace.kind, packets, trace.rate)
    costs = defaultdict(list)
    for run in range(runs):
        for name, trace in TRACES.items():
            for tool in trace.tools:
                if run == 0 or tool != "pmacctd":
                    costs[tool, name].append(cost_of(tool, folder / name, packets))
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=10_000_000)
    parser.add_argument("--runs", type=int, default=5, help="of each; pmacctd gets one")
    arguments = parser.parse_args()
    compileall.compile_dir(Path(trafficsketch.__file__).parent, quiet=1)  # as an install does

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        costs = measure_tools(folder, arguments.packets, arguments.runs)
        rates = {
            name: statistics.median(core_rate(folder / name) for _ in range(3))
            for name, trace in TRACES.items()
            if trace.rate == RATE
        }
        scapy = scapy_seconds("zipf", folder, arguments.packets)
        tiny = tiny_seconds(folder)

    def ratio(one: tuple[str, str], other: tuple[str, str]) -> float:
        pairs = zip(costs[one], costs[other], strict=True)
        return statistics.median(first.seconds / second.seconds for first, second in pairs)

    times_nfpcapd = {
        name: ratio(("nfpcapd", name), ("sketch", name))
        for name, trace in TRACES.items()
        if "nfpcapd" in trace.tools
    }
    times_zipf = {name: ratio(("sketch", name), ("sketch", "zipf")) for name in rates}
    cells = {
        tool: {name: str(typical(some)) for (its, name), some in costs.items() if its == tool}
        for tool in TOOLS
    }
    cells["nfpcapd / sketch"] = {name: f"{times:.1f}" for name, times in times_nfpcapd.items()}
    cells["sketch / sketch on zipf"] = {name: f"{times:.2f}" for name, times in times_zipf.items()}
    cells["core, packets a second"] = {
        name: f"{rate / 1e6:.1f} million" for name, rate in rates.items()
    }
    rows = {title: [row.get(name, "") for name in TRACES] for title, row in cells.items()}
    print_table(list(TRACES), rows)
    print(f"scapy would take {scapy:,.0f} s on zipf. `top` on 100 packets takes {tiny:.2f} s.")

    targets = Targets()
    for name, least in LEAST_TIMES_NFPCAPD.items():
        targets.require(times_nfpcapd[name] >= least, f"{least} times nfpcapd on {name}")
    for name, most in MOST_TIMES_ZIPF.items():
        targets.require(times_zipf[name] <= most, f"{name} in {most} times the time of zipf")
    targets.require(rates["zipf"] >= LINE_RATE, "the core at line rate")
    targets.require(tiny < TINY_SECONDS, f"a tiny file in {TINY_SECONDS} s")
    targets.exit()


if __name__ == "__main__":
    main()
