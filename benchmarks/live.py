"""Live capture beside nfpcapd and tcpdump, as fast as tcpreplay can send. Needs root.

The traffic stays on one veth pair, inside a network namespace of its own.
"""

import json
import os
import re
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.files import packets_in_flow_files
from benchmarks.link import INSIDE, get, link, wait_for_capture, wait_until
from benchmarks.measure import COMMAND, Targets
from benchmarks.traces import write_trace

PACKETS, LOOPS = 5_000_000, 4


def view() -> dict:
    return json.loads(get("http://127.0.0.1:10910/api/report"))["views"]["in"]


def capture(tool: str, trace: Path, folder: Path) -> tuple[float, int, float]:
    """The CPU time of the whole process, the packets it counted, and the sender's rate."""
    command = {
        "trafficsketch": [*COMMAND, "run", "-i", "in"],
        "nfpcapd": ["nfpcapd", "-i", "in", "-w", str(folder)],
        "tcpdump": ["tcpdump", "-i", "in", "-B", "16384", "-w", "/dev/null"],
    }[tool]
    with (folder.parent / "log").open("w+") as log:
        process = subprocess.Popen([*INSIDE, *command], stdout=log, stderr=log)
        try:
            wait_for_capture()
            send = ["tcpreplay", "-i", "out", "--topspeed", "-K", f"--loop={LOOPS}", trace]
            sent = subprocess.run([*INSIDE, *send], check=True, capture_output=True, text=True)
            time.sleep(2)
            if tool == "trafficsketch":
                ended = time.time()
                wait_until(lambda: (view()["window_end"] or 0) > ended)
                counted = view()["ip_packets"]
        finally:
            process.send_signal(signal.SIGINT)
            usage = os.wait4(process.pid, 0)[2]
        log.seek(0)
        if tool == "tcpdump":
            counted = int(re.search(r"(\d+) packets captured", log.read())[1])
        elif tool == "nfpcapd":
            counted = packets_in_flow_files(folder)
    rate = float(re.search(r"([\d.]+) pps", sent.stdout)[1])
    return usage.ru_utime + usage.ru_stime, counted, rate


def main() -> None:
    results = {}
    with link(), tempfile.TemporaryDirectory() as name:
        write_trace(trace := Path(name, "trace.pcap"), "live", PACKETS)
        for tool in ("trafficsketch", "nfpcapd", "tcpdump"):
            with tempfile.TemporaryDirectory(dir=name) as folder:
                results[tool] = capture(tool, trace, Path(folder))

    print("| | CPU time | Packets a second | Missed |\n| --- | --- | --- | --- |")
    seconds, missed = {}, {}
    for tool, (cost, counted, rate) in results.items():
        seconds[tool], missed[tool] = cost, PACKETS * LOOPS - counted
        print(f"| {tool} | {seconds[tool]:.2f} s | {rate:,.0f} | {missed[tool]:,} |")
    targets = Targets()
    targets.require(not missed["trafficsketch"], "no drops")
    targets.require(3 * seconds["trafficsketch"] <= seconds["nfpcapd"], "a third of nfpcapd")
    targets.exit()


if __name__ == "__main__":
    main()
