"""One collector, fed many busy points through Mosquitto. Fails if a target is missed."""

import argparse
import random
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from paho.mqtt import client as mqtt

from benchmarks.daemon import free_port, report_of, start_daemon
from benchmarks.measure import Running, Targets
from benchmarks.traces import generate
from trafficsketch.inputs.demo.synthetic import build_frames
from trafficsketch.outputs.mqtt.framing import PART_SIZE, Part, Signer, count_parts
from trafficsketch.traffic.format.encoding import Labelled, encode
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.summary.layout import Layout, Shape
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.windows.span import Span
from trafficsketch.traffic.windows.window import Contribution, PackedWindow
from trafficsketch.units import SECOND

SECRET = b"a secret for the benchmark"
LAYOUT = Layout(Shape(), SECRET)
WINDOW, SPREAD = 10 * SECOND, 5 * SECOND
MOST_CORES_A_POINT = 1 / 1000
MOST_MEGABYTES = 500


def busy_window(versions: list[int], packets: int, seed: int = 1) -> PackedWindow:
    accumulator = Accumulator(LAYOUT)
    for version in versions:
        for batch in generate("zipf", packets // len(versions), seed):
            accumulator.count(build_frames(batch, version))
    return PackedWindow(Span(0, WINDOW, 0, WINDOW), *accumulator.finish_packed())


class Router:
    """Sends the same traffic each window, which costs the collector as much as new traffic."""

    def __init__(self, number: int, traffic: PackedWindow, start: int) -> None:
        self.name, self.running = f"edge{number}", Totals()
        self._traffic, self._run = traffic, start

    def messages(self, sequence: int) -> list[tuple[str, bytes]]:
        start, totals = self._run + sequence * WINDOW, self._traffic.totals
        span = Span(start, start + WINDOW, start, start + WINDOW)
        self.running += totals
        own = Contribution(f"{self.name}/wan", self._run, sequence, span, totals, self.running)
        window = replace(self._traffic, span=span, contributions=(own,))
        data = encode(Labelled(self.name, "wan", window), LAYOUT)
        topic, total = f"trafficsketch/summaries/{self.name}/wan", count_parts(len(data))
        pieces = [data[i * PART_SIZE : (i + 1) * PART_SIZE] for i in range(total)]
        parts = [
            Part(self._run, sequence, i, total, time.time_ns(), p) for i, p in enumerate(pieces)
        ]
        return [(topic, Signer(LAYOUT).seal(topic, part)) for part in parts]


def start_collector(stack: ExitStack, broker_port: int, port: int) -> Running:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    (folder / "secret").write_bytes(SECRET)
    settings = {"listen": port, "secret_file": "secret", "groups": {"all": {"points": "edge*/wan"}}}
    settings["broker"] = {"url": f"mqtt://127.0.0.1:{broker_port}"}
    return start_daemon(stack, folder, settings, lambda report: report["broker"]["connected"])


def feed(client: mqtt.Client, routers: list[Router], start: int, windows: int, spread: int) -> None:
    turns = [random.Random(router.name).randrange(spread + 1) for router in routers]
    due = [
        (start + (sequence + 1) * WINDOW + turn, number, sequence)
        for sequence in range(windows)
        for number, turn in enumerate(turns)
    ]
    for moment, number, sequence in sorted(due):
        time.sleep(max(0, moment - time.time_ns()) / SECOND)
        for topic, message in routers[number].messages(sequence):
            client.publish(topic, message, qos=1).wait_for_publish()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=400)
    parser.add_argument("--windows", type=int, default=9)
    parser.add_argument("--packets", type=int, default=10_000_000, help="a point, a window")
    parser.add_argument(
        "--versions", type=int, nargs="+", choices=[4, 6], default=[4], help="of IP"
    )
    parser.add_argument("--at-once", action="store_true", help="senders do not take turns")
    arguments = parser.parse_args()

    traffic = [busy_window(arguments.versions, arguments.packets, seed) for seed in range(3)]
    size = sum(len(message) for _, message in Router(0, traffic[0], 0).messages(0))
    broker_port, port = free_port(), free_port()
    with ExitStack() as stack:
        # Without a settings file, Mosquitto has its stock limits and listens on loopback only.
        mosquitto = ["mosquitto", "-p", str(broker_port)]
        broker = stack.enter_context(Running(mosquitto, stderr=subprocess.DEVNULL))
        collector = start_collector(stack, broker_port, port)
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.connect("127.0.0.1", broker_port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        start = time.time_ns() // WINDOW * WINDOW
        routers = [Router(i, traffic[i % len(traffic)], start) for i in range(arguments.points)]
        before = [process.cost().seconds for process in (collector, broker)]
        feed(client, routers, start, arguments.windows, 0 if arguments.at_once else SPREAD)
        time.sleep(max(0, start + (arguments.windows + 1.65) * WINDOW - time.time_ns()) / SECOND)
        costs, report = [collector.cost(), broker.cost()], report_of(port)

    view, sent = report["views"]["all"], sum(router.running.packets for router in routers)
    in_horizon = sent * min(6, arguments.windows) // arguments.windows
    if (view["packets"], view["horizon"]["packets"]) != (sent, in_horizon):
        sys.exit(
            f"counted {view['packets']:,} of {sent:,}; rejected {report['broker']['rejected']}"
        )
    cores = [
        (cost.seconds - used) / (arguments.windows * WINDOW / SECOND)
        for cost, used in zip(costs, before, strict=True)
    ]
    print(
        "| Points | Bytes a point and window | Collector | Mosquitto |\n| --- | --- | --- | --- |"
    )
    cells = [f"{n:.2f} cores, {c.megabytes:.0f} MB" for n, c in zip(cores, costs, strict=True)]
    print(f"| {arguments.points} | {size:,} | {' | '.join(cells)} |")
    targets = Targets()
    targets.require(
        cores[0] <= MOST_CORES_A_POINT * arguments.points, "a thousandth of a core for each point"
    )
    targets.require(costs[0].megabytes < MOST_MEGABYTES, f"under {MOST_MEGABYTES} MB")
    targets.exit()


if __name__ == "__main__":
    main()
