"""A clock that steps, a process that is stopped, and a thread that hangs."""

import signal
import sys
import time

import pytest

from tests.inputs.exports.test_points import HERE, RECORD, send
from tests.support.daemon import in_horizon
from tests.support.exports import netflow5
from tests.support.waiting import wait_for

# Each SIGUSR1 applies the next of the STEPS.
TAMPERED = """
import signal, time
from trafficsketch.inputs.exports.feed import ExportFeed
from trafficsketch.cli import main
from trafficsketch.daemon import monitor
real, offset = time.time_ns, 0
time.time_ns = lambda: real() + offset * 10**9
signal.signal(signal.SIGUSR1, lambda *_: exec(STEPS.pop(0), globals()))
main()
"""


def tampered(*steps):
    return [sys.executable, "-c", f"STEPS = {list(steps)}{TAMPERED}"]


def test_totals_stay_exact_and_rates_recover_when_the_clock_steps(start_daemon):
    offsets = [86_400, -3600, -3602, 0]
    groups = {"all": {"points": "r"}}
    command = tampered(*(f"offset = {offset}" for offset in offsets))
    daemon = start_daemon(
        {"points": {"r": HERE}, "groups": groups, "horizon": "1s"}, command=command
    )
    for number, offset in enumerate(offsets, 1):
        daemon.process.send_signal(signal.SIGUSR1)

        def in_step(metrics, offset=offset):
            ends = [sample.value for sample in metrics.series("window_end_timestamp_seconds")]
            return ends == pytest.approx([time.time() + offset - 0.5] * 2, abs=0.9)

        daemon.wait_for_metrics(in_step, "windows by the new clock")
        send(daemon, netflow5(RECORD, sequence=number))
        for view in ("r", "all"):
            daemon.wait_for_value("packets_total", 10 * number, view=view)
        wait_for(lambda: in_horizon(daemon) == in_horizon(daemon, "r") == 0, "an empty horizon")
        assert daemon.get("/healthz")[0] == 200
    send(daemon, netflow5(RECORD))
    daemon.wait_for_value("ip_packets_per_second", 10, view="all")


def test_a_process_that_is_stopped_for_several_windows_loses_nothing(network, start_daemon):
    points = {"r0": {"direction": "in", "workers": 2}, "r1": {"direction": "out"}}
    sums = {"groups": {"all": {"points": "r0"}}, "paths": {"p": {"ingress": "r0", "egress": "r1"}}}
    daemon = start_daemon({"points": points, "horizon": "60s"} | sums, host=network.router)
    daemon.wait_for_value("path_valid", 1)
    daemon.process.send_signal(signal.SIGSTOP)
    for _ in range(12):
        network.a.send_udp(100)
        time.sleep(0.25)  # the stop is the fault, and it must last for windows
    daemon.process.send_signal(signal.SIGCONT)
    metrics = daemon.metrics_after(time.time() + 1)
    assert [sample.value for sample in metrics.series("packets_total")] == [1200] * 3
    assert not metrics.value("path_lost_packets_per_second")
    assert metrics.value("ip_packets_per_second", view="r0") < 400
    daemon.wait_for_value("path_valid", 1)


def test_a_capture_thread_that_hangs_fails_the_health_check(start_daemon):
    hang = "monitor._STALL_SECONDS = 1; ExportFeed.read = lambda *_: time.sleep(999)"
    daemon = start_daemon({"points": {"r": HERE}}, command=tampered(hang))
    daemon.process.send_signal(signal.SIGUSR1)
    wait_for(lambda: "capture for r has not moved" in daemon.get("/healthz")[1], "the failure")
    wait_for(lambda: "capture for r has not moved" in daemon.log, "the log")
    daemon.process.terminate()
    assert daemon.process.wait(timeout=5) == 0
