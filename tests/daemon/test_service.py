"""The whole daemon, on points that need no privileges."""

import re
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support.commands import refusal, run
from tests.support.packets import Flow, pcap
from tests.support.waiting import wait_for
from trafficsketch._core import native
from trafficsketch.units import MILLISECOND

DEMO = ["demo", "--listen", "127.0.0.1:0"]


@pytest.fixture
def capture(tmp_path):
    """One second of traffic from long ago."""
    path = tmp_path / "monday.pcap"
    path.write_bytes(pcap([Flow().frame()] * 200, times=[i * 5 * MILLISECOND for i in range(200)]))
    return path


@pytest.fixture
def replaying(start_daemon, capture):
    return start_daemon({"points": {"old": {"file": str(capture)}}})


def test_a_file_is_played_at_its_own_pace_as_if_now(replaying):
    started = time.time()
    metrics = replaying.wait_for_value("packets_total", 200, view="old")
    assert metrics.value("window_end_timestamp_seconds") > started
    assert 0 < metrics.value("heavy_source_packets_per_second", source="192.0.2.1") <= 201
    assert replaying.report()["views"]["old"]["packets"] == 200
    assert replaying.get("/healthz") == (200, "ok\n")
    assert replaying.get("/nothing")[0] == 404


def test_a_file_that_turns_out_damaged_takes_its_point_down(start_daemon, capture):
    capture.write_bytes(capture.read_bytes() + b"\xff" * 16)
    daemon = start_daemon({"points": {"old": {"file": str(capture)}}})
    daemon.wait_for_value("capture_up", 0)
    daemon.wait_for_value("packets_total", 200)
    assert "monday.pcap is damaged" in daemon.log


def test_scrapes_from_many_threads_see_whole_reports(replaying):
    def consistent(_):
        metrics = replaying.metrics()
        return metrics.value("bytes_total") == 42 * metrics.value("packets_total")

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(consistent, range(400)))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_it_cleanly_even_with_a_client_in_mid_request(replaying, number):
    with socket.create_connection(("127.0.0.1", replaying.port)) as client:
        client.sendall(b"GET /metrics HTTP/1.1\r\n")
        replaying.process.send_signal(number)
        assert replaying.process.wait(timeout=2) == 0


def test_a_malformed_request_leaves_the_log_alone(replaying):
    with socket.create_connection(("127.0.0.1", replaying.port)) as client:
        client.sendall(b"\x16\x03\x01 not http\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert "error" not in replaying.log.lower()


def test_the_demo_shows_what_was_planted(start_daemon):
    daemon = start_daemon(arguments=DEMO)

    def views():
        found = daemon.report()["views"]
        return found if (found["network"]["horizon"] or {}).get("packets", 0) > 100_000 else None

    found = wait_for(views, "some traffic")

    def heavy(view, key):
        return [row["source"] for row in found[view]["horizon"]["heavy"][key]["bytes"]]

    assert heavy("network", "flow") == ["192.0.2.10", "2001:db8:0:100:3779:b97f:4a7c:1500"]
    assert "203.0.113.0/24" in heavy("network", "source-prefix")
    assert [view for view in found if "192.0.2.99" in heavy(view, "source")] == ["west", "network"]
    assert found["network"]["points"]["reporting"] == 3
    metrics = daemon.wait_for_metrics(lambda m: m.value("path_loss_ratio"), "the first loss")
    assert 0.005 < metrics.value("path_loss_ratio") < 0.02
    assert metrics.value("path_losing_pair_packets_per_second", source="192.0.2.10") > 100
    daemon.wait_for_value("incident", 1, view="west", kind="reflection", target="198.51.100.80")


def test_a_port_in_use_gets_a_line_that_says_what_to_do(replaying):
    line = refusal(1, "demo", "--listen", f"127.0.0.1:{replaying.port}")
    assert "Address already in use" in line
    assert "--listen" in line


def test_bad_settings_get_a_line_and_status_2(tmp_path):
    (tmp_path / "s.yaml").write_text("windw: 1s")
    for command in ("run", "check"):
        assert "s.yaml, line 1: windw" in refusal(2, command, "-c", tmp_path / "s.yaml")
    assert "cannot be read" in refusal(2, "run", "-c", tmp_path / "absent.yaml")
    assert "HOST:PORT" in refusal(2, "demo", "--listen", "here")


def test_check_says_which_vector_code_is_in_use():
    has_vector_code = b"x86_64_v4" in Path(native.__file__).read_bytes()  # in its functions' names
    flags = set(Path("/proc/cpuinfo").read_text().split())
    expected = "plain code"
    if has_vector_code and "avx2" in flags:
        expected = "AVX-512 code" if {"avx512bw", "avx512vl"} <= flags else "AVX2 code"
    [line] = re.findall("ok +processor: .*", run("check", "-c", "/dev/null").stdout)
    assert expected in line


def test_check_tries_everything_and_lists_each_problem(capture):
    path = capture.with_name("s.yaml")
    path.write_text("listen: 0\npoints: {old: {file: monday.pcap}}")
    assert run("check", "-c", path).returncode == 0
    path.write_text("listen: 0\npoints: {a: {file: absent}, old: {file: monday.pcap}, nic9: }")
    done = run("check", "-c", path)
    assert done.returncode == 1
    assert [line.split()[0] for line in done.stdout.splitlines()[4:]] == [
        "ok",  # the history
        "PROBLEM",
        "ok",
        "PROBLEM",
    ]
    assert "There is no interface nic9. Choose one of " in done.stdout
