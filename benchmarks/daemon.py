"""The daemon with one point: its memory, its cost when idle, and a scrape."""

import json
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from benchmarks.measure import COMMAND, Running, Targets
from benchmarks.traces import write_trace

PACKETS = 10_000_000
MOST_MEGABYTES, MOST_IDLE_SHARE, MOST_SCRAPE_SECONDS = 170, 0.01, 0.02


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
    command = [*COMMAND, "run", "-c", str(folder / "s.yaml")]
    daemon = stack.enter_context(Running(command, stderr=subprocess.DEVNULL))
    for _ in range(600):
        if (report := report_of(settings["listen"])) and until(report):
            return daemon
        time.sleep(0.5)
    raise SystemExit("gave up waiting for the daemon")


def scrape_seconds(port: int) -> float:
    began = time.perf_counter()
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as response:
        response.read()
    return time.perf_counter() - began


def replay(kind: str, packets: int) -> tuple[float, list[float]]:
    """The peak memory, and the times of scrapes while the packets come."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        write_trace(folder / "trace.pcap", kind, packets)
        # Six windows in the horizon, as by default, but short enough for the trace to fill it.
        settings = {"listen": free_port(), "window": "1s", "horizon": "6s"}
        settings["points"], scrapes = {"wan": {"file": "trace.pcap"}}, []

        def has_all(report: dict) -> bool:
            scrapes.append(scrape_seconds(settings["listen"]))
            return report["views"]["wan"]["packets"] == packets

        return start_daemon(stack, folder, settings, has_all).cost().megabytes, scrapes


def idle_share() -> float:
    """Of a core, with default settings and a ring on an interface without traffic."""
    with Running(
        [
            "unshare",
            "--net",
            "sh",
            "-c",
            'ip link set lo up; exec "$@"',
            "-",
            *COMMAND,
            "run",
            "-i",
            "lo",
        ],
        stderr=subprocess.DEVNULL,
    ) as daemon:
        time.sleep(12)
        before = daemon.cost().seconds
        time.sleep(60)
        return (daemon.cost().seconds - before) / 60


def main() -> None:
    print("| Trace | Packets | Peak memory |\n| --- | --- | --- |")
    targets, peaks, scrapes = Targets(), [], []
    for kind, times in [("zipf", 1), ("flood", 1), ("zipf", 10), ("flood46", 1)]:
        peak, some = replay(kind, times * PACKETS)
        peaks, scrapes = [*peaks, peak], scrapes + some
        print(f"| {kind} | {times * PACKETS:,} | {peak:.0f} MB |", flush=True)
    usual, slow = (sorted(scrapes)[round(q * len(scrapes)) - 1] for q in (0.5, 0.99))
    print(
        f"\nOf {len(scrapes)} scrapes, half take {usual * 1e3:.1f} ms and 99% {slow * 1e3:.1f} ms."
    )
    print(f"Idle, it takes {(idle := idle_share()):.2%} of a core.")
    targets.require(max(peaks) < MOST_MEGABYTES, f"under {MOST_MEGABYTES} MB")
    targets.require(max(peaks[:3]) <= 1.1 * min(peaks[:3]), "the same memory within 10%")
    targets.require(slow < MOST_SCRAPE_SECONDS, "a scrape in under 20 ms")
    targets.require(idle < MOST_IDLE_SHARE, "under 1% when idle")
    targets.exit()


if __name__ == "__main__":
    main()
