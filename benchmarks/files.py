"""`trafficsketch top` beside nfpcapd, on generated traces. Fails if a target is missed."""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Cost, measure, typical
from benchmarks.traces import KINDS, write_trace

LEAST_RATIO, MOST_MEGABYTES = 5, 150


def run_top(trace: Path) -> tuple[Cost, int]:
    cost, output = measure([sys.executable, "-m", "trafficsketch", "top", str(trace), "--json"])
    return cost, json.loads(output)["ip_packets"]


def run_nfpcapd(trace: Path) -> tuple[Cost, int]:
    with tempfile.TemporaryDirectory(dir=trace.parent) as flows:
        cost, _ = measure(["nfpcapd", "-r", str(trace), "-w", flows])
        totals = subprocess.check_output(["nfdump", "-R", flows, "-I"], text=True)
    return cost, sum(map(int, re.findall(r"^Packets: (\d+)", totals, re.MULTILINE)))


def compare(trace: Path, packets: int, runs: int) -> tuple[Cost, Cost]:
    costs: dict[object, list[Cost]] = {run_top: [], run_nfpcapd: []}
    for _ in range(runs):
        for tool in (run_top, run_nfpcapd):
            cost, counted = tool(trace)
            if counted != packets:
                raise SystemExit(f"{tool.__name__} counted {counted:,} of {packets:,} packets")
            costs[tool].append(cost)
    return typical(costs[run_top]), typical(costs[run_nfpcapd])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=10_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--traces", nargs="+", choices=KINDS, default=["zipf", "flood"])
    arguments = parser.parse_args()

    print("| Trace | `top` | nfpcapd | Ratio of CPU time |\n| --- | --- | --- | --- |")
    missed = []
    for kind in arguments.traces:
        with tempfile.TemporaryDirectory() as folder:
            trace = Path(folder, f"{kind}.pcap")
            write_trace(trace, kind, arguments.packets)
            ours, theirs = compare(trace, arguments.packets, arguments.runs)
        ratio = theirs.seconds / ours.seconds
        cells = [f"{cost.seconds:.2f} s, {cost.megabytes:,.0f} MB" for cost in (ours, theirs)]
        print(f"| {kind} | {' | '.join(cells)} | {ratio:.1f} |", flush=True)
        if kind == "zipf" and ratio < LEAST_RATIO:
            missed.append(f"{kind}: less than {LEAST_RATIO} times as fast")
        if ours.megabytes >= MOST_MEGABYTES:
            missed.append(f"{kind}: {MOST_MEGABYTES} MB or more")
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
