"""SIGHUP, on points that need no privileges."""

import select
import shutil
import socket
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.daemon import in_horizon
from tests.support.waiting import wait_for


def test_bad_settings_are_reported_and_the_old_ones_stay(start_daemon, steady_capture, secret_file):
    good = {"points": {"all": {"file": steady_capture}}, "secret_file": secret_file}
    daemon = start_daemon(good)
    assert daemon.metrics().value("last_reload_successful") == 1
    for bad, cause in [
        (b"treshold: 1%", "line 1: treshold: there is no such setting"),
        (b"\xff\x00", "not UTF-8"),
        (good | {"window": "1s", "name": "other"}, "A change of name and window needs a restart"),
        (good | {"threshold": "50%", "points": {"new": {"file": "absent"}}}, "absent"),
    ]:
        assert cause in daemon.reload(bad)
        report = daemon.report()
        assert (list(report["views"]), report["threshold"]) == (["all"], 0.01)
        assert cause in report["reload_error"]
        assert daemon.metrics().value("last_reload_successful") == 0
    daemon.settings_file.unlink()
    assert daemon.reload(good | {"threshold": "50%"}) == "Reloaded the settings."
    assert daemon.metrics().value("last_reload_successful") == 1
    daemon.wait_for_metrics(lambda m: len(m.series("heavy_source_bytes_per_second")) == 1, "one")
    Path(secret_file).write_text("another secret, just as long")
    assert "the secret needs a restart" in daemon.reload(good)


def test_what_has_not_changed_keeps_its_figures(start_daemon, steady_capture):
    point = {"file": steady_capture}
    both = {"points": ["a", "b"]}
    settings = {"points": {"a": point, "b": point}, "horizon": "60s"}
    daemon = start_daemon(settings | {"groups": {"all": both, "other": both}})
    before = wait_for(lambda: (n := in_horizon(daemon) or 0) > 200 and n, "traffic")
    daemon.reload(settings | {"groups": {"all": both, "other": {"points": "a"}}})
    assert in_horizon(daemon) >= before > (in_horizon(daemon, "other") or 0)
    daemon.wait_for_value("group_points_reporting", 1, view="other")

    daemon.reload({"points": {"a": point}, "horizon": "500ms"})
    [(name, view)] = daemon.report()["views"].items()
    assert (name, view["horizon"]["seconds"]) == ("a", 0.5)
    assert view["packets"] >= before / 2 > view["horizon"]["packets"]
    assert daemon.status("Threads") < 8


@pytest.mark.parametrize("at_first", [False, True], ids=["added", "moved"])
def test_the_broker_can_change(start_daemon, start_broker, steady_capture, secret_file, at_first):
    old, new = ({"url": start_broker().url} for _ in range(2))
    edge = {"name": "edge", "secret_file": secret_file, "points": {"wan": {"file": steady_capture}}}
    centre = {"name": "centre", "secret_file": secret_file, "broker": new}
    sender = start_daemon(edge | {"broker": old if at_first else None})
    collector = start_daemon(centre | {"groups": {"all": {"points": "nobody/wan"}}})
    sender.wait_for_metrics(lambda m: m.value("packets_total") > 50, "traffic")
    sender.reload(edge | {"broker": new})
    collector.reload(centre | {"groups": {"all": {"points": "edge/wan"}}})
    collector.wait_for_metrics(lambda m: m.value("packets_total") > 0, "summaries")
    connections = sender.log.count("Connected")
    sender.reload(edge | {"broker": new, "threshold": "5%"})
    assert sender.metrics().value("broker_connected") == 1
    sender.reload(edge)
    assert sender.report()["broker"] is None
    assert sender.log.count("Connected") == connections


def test_a_changed_group_gets_its_horizon_back_and_still_misses_a_router(
    start_daemon, start_broker, steady_capture, secret_file
):
    common = {"secret_file": secret_file, "broker": {"url": start_broker().url}, "horizon": "60s"}
    points = {"points": {"wan": {"file": steady_capture}}}
    _, dying = (start_daemon(common | points | {"name": name}) for name in ("edge1", "edge2"))
    group = {"points": "edge*/wan", "grace": "500ms"}
    collector = start_daemon(common | {"groups": {"all": group}})
    collector.wait_for_value("group_points_reporting", 2)
    dying.kill()
    first = collector.report()["views"]["all"]["history"][0]["end"]
    before = collector.wait_for_value("group_point_missing", 1).value("packets_total")
    collector.reload(common | {"groups": {"all": group}, "horizon": "50s"})
    assert collector.metrics().value("packets_total") >= before

    collector.reload(common | {"groups": {"all": group | {"grace": "600ms"}}})
    wait_for(
        lambda: any(w["end"] <= first for w in collector.report()["views"]["all"]["history"]),
        "the repeated horizon",
    )
    assert collector.wait_for_value("group_point_missing", 1, point="edge2/wan")
    assert collector.metrics().value("packets_total") < in_horizon(collector)
    assert "has all its points" not in collector.log.partition("Reloaded")[2]


def test_many_new_connections_leave_only_one(
    start_daemon, start_broker, steady_capture, secret_file
):
    settings = {"secret_file": secret_file, "broker": {"url": start_broker().url}}
    settings |= {"window": "100ms", "points": {name: {"file": steady_capture} for name in "ab"}}
    daemon = start_daemon(settings)
    for seconds in range(1, 30):
        daemon.reload(settings | {"horizon": seconds})
    daemon.wait_for_value("broker_connected", 1)
    sockets = [f for f in Path(f"/proc/{daemon.process.pid}/fd").iterdir() if f.is_socket()]
    # Also the listener, a scrape, the file helper, and two of the event loop.
    assert len(sockets) <= 6
    daemon.process.terminate()
    assert daemon.process.wait(timeout=5) == 0


FAILING = """
import os, sys
from trafficsketch.inputs.replay import Replay
from trafficsketch.cli import main
read = Replay.read
Replay.read = lambda *a: 1 / 0 if os.path.exists(MARK) else read(*a)
main()
"""


def test_a_failed_capture_thread_fails_health_and_watchdog_until_a_reload(
    start_daemon, steady_capture, tmp_path
):
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        Path(folder).chmod(0o755)
        mark = Path(folder, "fail")
        capture = shutil.copy(steady_capture, folder)
        systemd.bind(f"{folder}/notify")
        command = ["env", f"NOTIFY_SOCKET={folder}/notify", "WATCHDOG_USEC=200000", sys.executable]
        settings = {"points": {"a": {"file": capture}, "b": {"file": capture}}}
        daemon = start_daemon(settings, command=[*command, "-c", f"MARK = '{mark}'{FAILING}"])
        daemon.wait_for_metrics(lambda m: m.value("ip_packets_per_second", view="a"), "traffic")
        mark.touch()
        wait_for(lambda: daemon.get("/healthz")[1].count("has failed") == 2, "the failure")
        assert daemon.get("/healthz")[0] == 503
        assert "ZeroDivisionError" in daemon.log
        assert not daemon.wait_for_value("capture_up", 0, view="a").series(
            "ip_packets_per_second", view="a"
        )
        while select.select([systemd], [], [], 0)[0]:
            systemd.recv(999)
        assert not select.select([systemd], [], [], 0.3)[0], "the watchdog is still fed"

        mark.unlink()
        assert daemon.reload(settings).startswith("Reloaded")
        assert daemon.get("/healthz")[0] == 200
        systemd.settimeout(20)
        wait_for(lambda: systemd.recv(999) == b"WATCHDOG=1\n", "the watchdog")
        daemon.kill()
        daemon.forget_log()
