"""The daemon's peak memory with one point, on replayed traces. Fails if it is too high."""

import json
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from benchmarks.files import MOST_MEGABYTES
from benchmarks.measure import Running
from benchmarks.traces import write_trace

PACKETS = 20_000_000


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def report_of(port: int) -> dict:
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/api/report") as response:
            return json.load(response)
    except OSError:
        return {}


def start_daemon(
    stack: ExitStack, folder: Path, settings: dict, until: Callable[[dict], bool]
) -> Running:
    """Returns once `until` holds for the daemon's report."""
    (folder / "s.yaml").write_text(json.dumps(settings))
    command = [sys.executable, "-m", "trafficsketch", "run", "-c", str(folder / "s.yaml")]
    daemon = stack.enter_context(Running(command, stderr=subprocess.DEVNULL))
    for _ in range(240):
        if (report := report_of(settings["listen"])) and until(report):
            return daemon
        time.sleep(0.5)
    raise SystemExit("gave up waiting for the daemon")


def peak_megabytes(kind: str) -> float:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        write_trace(folder / "trace.pcap", kind, PACKETS)
        # Six windows in the horizon, as by default, but short enough to go round three times.
        settings = {"listen": free_port(), "window": "1s", "horizon": "6s"}
        settings["points"] = {"wan": {"file": "trace.pcap"}}
        daemon = start_daemon(
            stack, folder, settings, lambda r: r["views"]["wan"]["packets"] == PACKETS
        )
        return daemon.cost().megabytes


def main() -> None:
    print("| Trace | Peak memory |\n| --- | --- |")
    peaks = []
    for kind in ("zipf", "flood", "flood46"):
        peaks.append(peak_megabytes(kind))
        print(f"| {kind} | {peaks[-1]:.0f} MB |", flush=True)
    sys.exit(f"Missed: {MOST_MEGABYTES} MB or more" if max(peaks) >= MOST_MEGABYTES else 0)


if __name__ == "__main__":
    main()
