"""What the flow sample costs, beside the last version without it, and how long a question takes."""

import argparse
import compileall
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import trafficsketch
from benchmarks.daemon import free_port, start_daemon
from benchmarks.measure import COMMAND, Targets, measure
from benchmarks.traces import write_trace
from trafficsketch.traffic.format.encoding import decode, decode_header
from trafficsketch.traffic.summary.layout import FLOW_SAMPLE, PUBLIC_SECRET, Layout, Shape

WITHOUT_SAMPLE = "fa6a0f13b87ccbef0ffd542df5e82901b77122d0"
PACKETS = 10_000_000
RUNS = 25

MOST_TIME = 1.1
MOST_BYTES = 150_000
MOST_SECONDS = 0.2
MOST_GROWTH = 1.05  # of memory, from one million sources to ten

QUESTIONS = [
    "key=flow&at_least=10",
    "key=source/24,service&threshold=0&limit=20",
    "key=protocol,source-port,packet-type&where=destination=97.0.0.0/8",
    "key=flow&threshold=0",
]
WITH_DATABASE = "key=source-country,destination-country&threshold=0&limit=20"


def install_old_version(folder: Path) -> list[str]:
    """Gives its command."""
    archive = folder / "source.tar"
    subprocess.run(["git", "archive", "--output", archive, WITHOUT_SAMPLE], check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*pip, "--target", folder / "old", archive], check=True)
    return ["env", f"PYTHONPATH={folder / 'old'}", *COMMAND]


def sample_bytes(sketch_file: Path) -> int:
    data = sketch_file.read_bytes()
    first = data[: decode_header(data).size]
    return len(decode(first, Layout(Shape(), PUBLIC_SECRET)).window.sections[FLOW_SAMPLE])


def compare_costs(folder: Path, targets: Targets) -> None:
    compileall.compile_dir(Path(trafficsketch.__file__).parent, quiet=1)  # as an install does
    commands = [install_old_version(folder), COMMAND]
    print(
        "| Trace | 0.1.0, without the sample | Now | Ratio | The sample's bytes |\n"
        + "| --- " * 5
        + "|"
    )
    for kind in ("zipf", "zipf6", "flood"):
        write_trace(folder / f"{kind}.pcap", kind, PACKETS)
        arguments = ["sketch", str(folder / f"{kind}.pcap"), "-o", str(folder / "out")]
        runs = [[measure(each + arguments)[0].seconds for each in commands] for _ in range(RUNS)]
        old, new = map(statistics.median, zip(*runs, strict=True))
        # The machine's speed drifts, so each run is compared with the one just before it.
        ratio = statistics.median(with_sample / without for without, with_sample in runs)
        size = sample_bytes(folder / "out")
        print(f"| `{kind}` | {old:.2f} s | {new:.2f} s | {ratio:.2f} | {size:,} |", flush=True)
        targets.require(ratio < MOST_TIME, f"the time of {kind}")
        targets.require(size < MOST_BYTES or kind == "zipf6", f"the size of {kind}")


def compare_floods(folder: Path, targets: Targets) -> None:
    write_trace(folder / "short.pcap", "flood", PACKETS // 10)
    question = [
        "--where",
        "destination=97.235.196.254",
        "--key",
        "protocol,source-port,packet-type",
    ]
    short, long = (
        measure([*COMMAND, "top", str(folder / name), *question])[0].megabytes
        for name in ("short.pcap", "flood.pcap")
    )
    print(
        f"\nA question on a flood: {short:.0f} MB for a million sources, {long:.0f} MB for ten.\n"
    )
    targets.require(long < MOST_GROWTH * short, "level memory")


def seconds_for(port: int, query: str) -> float:
    began = time.perf_counter()
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/api/top?{query}") as response:
        response.read()
    return time.perf_counter() - began


def time_questions(folder: Path, database: str | None, targets: Targets) -> None:
    """They are asked while the daemon counts a million packets a second."""
    port = free_port()
    settings = {"listen": port, "window": "1s", "horizon": "6s"}
    settings |= {"points": {"wan": {"file": "zipf.pcap"}}, "databases": database}
    times: dict[str, list[float]] = {
        query: [] for query in [*QUESTIONS, *([WITH_DATABASE] if database else [])]
    }

    def ask_until_the_end(report: dict) -> bool:
        view = report["views"]["wan"]
        if view["packets"] > PACKETS // 5:
            for query, seconds in times.items():
                seconds.append(seconds_for(port, query))
        return view["packets"] == PACKETS

    with ExitStack() as stack:
        start_daemon(stack, folder, settings, ask_until_the_end)
    print("| Question | Median | Slowest |\n| --- | --- | --- |")
    for query, seconds in times.items():
        print(f"| `{query}` | {statistics.median(seconds):.3f} s | {max(seconds):.3f} s |")
        targets.require(statistics.median(seconds) < MOST_SECONDS, query)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--countries", metavar="FILE", help="a database, for one more question")
    database = parser.parse_args().countries
    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        compare_costs(Path(name), targets)
        compare_floods(Path(name), targets)
        time_questions(Path(name), database and str(Path(database).resolve()), targets)
    targets.exit()


if __name__ == "__main__":
    main()
