"""How soon a command starts at twice a limit, beside FastNetMon. Needs root."""

import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

from benchmarks.link import INSIDE, fastnetmon, link, wait_for_capture
from benchmarks.measure import COMMAND, Running, Targets
from benchmarks.traces import for_sending, generate, write_packets
from trafficsketch.traffic.protocols import UDP

LIMIT = 2000  # packets a second
FLOODS = 5
FLOOD_SECONDS = 9
MOST_SECONDS = 3
OWN_NETWORK = "198.19.255.0/24"

_FIRST_SOURCE = IPv4Address("198.18.0.0")
_FIRST_VICTIM = IPv4Address("198.19.255.1")
# Each flood begins at another point of the tools' own second.
_FLOODS_EVERY = FLOOD_SECONDS + 1 + 1 / FLOODS
_NOTE_TAKER = '#!/bin/sh\necho "$(date +%s.%N)" "$@" >>"$(dirname "$0")/calls"\n'


class Result(NamedTuple):
    delays: list[float]
    cores: float
    megabytes: float


def trafficsketch(folder: Path, script: Path) -> list[str]:
    rule = {"networks": OWN_NETWORK, "packets_per_second": LIMIT, "actions": "note"}
    settings = {
        "window": "1s",
        "points": {"wan": {"interface": "in"}},
        "rules": {"limit": rule},
        "actions": {"note": {"command": str(script)}},
    }
    (folder / "settings.yaml").write_text(json.dumps(settings))
    return [*COMMAND, "run", "-c", str(folder / "settings.yaml")]


def peer(folder: Path, script: Path, mean_over: int) -> list[str]:
    return fastnetmon(
        folder,
        OWN_NETWORK,
        enable_ban="on",
        ban_for_pps="on",
        threshold_pps=LIMIT,
        notify_script_path=script,
        average_calculation_time=mean_over,
    )


TOOLS: dict[str, Callable[[Path, Path], list[str]]] = {
    "trafficsketch": trafficsketch,
    "FastNetMon, with its usual mean over 5 s": partial(peer, mean_over=5),
    "FastNetMon, with a mean over 1 s": partial(peer, mean_over=1),
}


def write_flood(path: Path, victim: IPv4Address) -> None:
    [packets] = generate("zipf", 2 * LIMIT * FLOOD_SECONDS, rate=2 * LIMIT)
    sources = int(_FIRST_SOURCE) + packets.source % 2**16
    flood = for_sending(packets)._replace(source=sources, destination=int(victim), protocol=UDP)
    write_packets(path, [flood], [4])


def delays_in(calls: Path, beginnings: dict[IPv4Address, float]) -> list[float]:
    lines = [line.split() for line in calls.read_text().splitlines()]
    delays = []
    for victim, began in beginnings.items():
        moments = [float(moment) for moment, *words in lines if str(victim) in words]
        delays.append(min(moments, default=float("inf")) - began)
    return delays


def try_tool(command_of: Callable[[Path, Path], list[str]], folder: Path) -> Result:
    folder.chmod(0o755)
    script = folder / "note"
    script.write_text(_NOTE_TAKER)
    script.chmod(0o755)
    calls = folder / "calls"
    calls.touch()
    calls.chmod(0o666)
    floods = {_FIRST_VICTIM + number: folder / f"{number}.pcap" for number in range(FLOODS)}
    for victim, path in floods.items():
        write_flood(path, victim)

    beginnings = {}
    with Running(
        [*INSIDE, *command_of(folder, script)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as tool:
        wait_for_capture()
        before = tool.cost().seconds
        first = time.time()
        for number, (victim, path) in enumerate(floods.items(), 1):
            beginnings[victim] = time.time()
            send = [*INSIDE, "tcpreplay", "-i", "out", "--timer=nano", path]
            subprocess.run(send, check=True, capture_output=True)
            time.sleep(max(0, first + number * _FLOODS_EVERY - time.time()))
        cost = tool.cost()
    cores = (cost.seconds - before) / (FLOODS * _FLOODS_EVERY)
    return Result(delays_in(calls, beginnings), cores, cost.megabytes)


def main() -> None:
    print("| | Median delay | Longest | CPU | Memory |\n| --- | --- | --- | --- | --- |")
    results = {}
    with link():
        for name, command_of in TOOLS.items():
            with tempfile.TemporaryDirectory() as folder:
                results[name] = try_tool(command_of, Path(folder))
            delays, cores, megabytes = results[name]
            times = f"{statistics.median(delays):.1f} s | {max(delays):.1f} s"
            print(f"| {name} | {times} | {cores:.1%} of a core | {megabytes:.0f} MB |", flush=True)
    targets = Targets()
    longest = max(results["trafficsketch"].delays)
    targets.require(longest <= MOST_SECONDS, f"a command within {MOST_SECONDS} s")
    targets.exit()


if __name__ == "__main__":
    main()
