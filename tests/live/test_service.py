"""Reloads under traffic, and life without root."""

import os
import pwd
import re
import shutil
import socket
import ssl
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.commands import COMMAND, refusal
from tests.support.hosts import B
from tests.support.waiting import wait_for

NET_RAW, DAC_READ_SEARCH = 1 << 13, 1 << 2


def credentials(pid):
    """The users, groups and capabilities of all the process's threads."""
    found = set()
    for task in Path(f"/proc/{pid}/task").iterdir():
        try:
            status = dict(re.findall(r"(\w+):\t(.*)", (task / "status").read_text()))
        except OSError:  # the thread has ended
            continue
        ids = " ".join(status[name] for name in ("Uid", "Gid", "Groups")).split()
        sets = [int(status[f"Cap{name}"], 16) for name in ("Prm", "Eff", "Inh", "Amb", "Bnd")]
        found.add((frozenset(map(int, ids)), *sets))
    return found


def only(user, capabilities):
    entry = pwd.getpwnam(user)
    return {(frozenset([entry.pw_uid, entry.pw_gid]), capabilities, capabilities, 0, 0, 0)}


def test_no_packet_is_lost_in_reloads(network, start_daemon):
    needs.libpcap()
    points = {"r0": {"direction": "in"}}
    daemon, stop, sent = start_daemon({"points": points}, host=network.router), threading.Event(), 0

    def send():
        nonlocal sent
        with network.a.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            while sent < 300_000 and not stop.wait(0.001):
                sent += sum(sender.sendto(b"x", (B, 9)) for _ in range(10))

    sending = threading.Thread(target=send)
    sending.start()
    two = points | {"r1": {"direction": "out", "filter": "udp"}}
    path = {"paths": {"across": {"ingress": "r0", "egress": "r1"}}}
    try:
        assert daemon.reload({"points": two, **path}).startswith("Reloaded")
        daemon.wait_for_value("path_valid", 1)
        assert "syntax" in daemon.reload({"points": two | {"lo": {"filter": "tcp and"}}})
        assert daemon.reload({"points": points, "horizon": "1s"}).startswith("Reloaded")
    finally:
        stop.set()
        sending.join()
    assert sent < 300_000, "the traffic ended before the reloads"
    assert daemon.metrics_after(time.time()).value("packets_total") == sent


def test_a_changed_point_counts_on_and_each_packet_once(network, start_daemon):
    needs.libpcap()
    daemon = start_daemon({"points": {"r0": {}}}, host=network.router)
    network.a.send_udp(10)
    daemon.reload({"points": {"r0": {"filter": "port 9"}}})
    network.a.send_udp(20)  # while both sockets are open
    daemon.metrics_after(time.time())
    network.a.send_udp(5, to=(B, 10))
    assert daemon.metrics_after(time.time()).value("packets_total") == 30


def test_root_becomes_nobody_with_one_capability(network, start_daemon):
    daemon = start_daemon({"points": {"r0": {}}}, host=network.router)
    pid = daemon.process.pid
    assert credentials(pid) == only("nobody", NET_RAW)
    [file_helper] = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    assert credentials(file_helper) == only("nobody", DAC_READ_SEARCH)
    forbidden = {"points": {"r0": {}}, "http": {"token_file": "/etc/shadow"}}
    assert "given up root, so this needs a restart" in daemon.reload(forbidden)
    daemon.kill()
    status = Path(f"/proc/{file_helper}/cmdline")
    wait_for(lambda: not (status.exists() and status.read_bytes()), "the file helper to end")


def test_a_collector_keeps_no_capability_and_the_user_is_a_setting(start_daemon, tmp_path):
    needs.root()
    assert credentials(start_daemon({"user": "daemon"}).process.pid) == only("daemon", 0)
    (tmp_path / "s.yaml").write_text("listen: 0\nuser: no-such")
    assert "There is no user no-such" in refusal(2, "run", "-c", tmp_path / "s.yaml")


@pytest.mark.parametrize("backend", ["ring", "scapy"])
def test_it_needs_no_file_of_its_installation_once_root_is_gone(
    network, start_daemon, start_broker, secret_file, pem, tmp_path, backend
):
    needs.libpcap()
    home = tmp_path / "home"
    shutil.copytree(needs.ROOT / "src/trafficsketch", home / "trafficsketch")
    subprocess.run(["chmod", "-R", "go=", home], check=True)
    broker = start_broker(host=network.router)
    settings = {
        "points": {"r0": {"backend": backend, "direction": "in"}},
        "secret_file": secret_file,
        "http": {"cert_file": pem("server.pem"), "key_file": pem("server.key")},
    }
    command = ["env", f"PYTHONPATH={home}", "PYTHONPROFILEIMPORTTIME=1", *COMMAND]
    daemon = start_daemon(settings, host=network.router, command=command)
    daemon.tls = ssl.create_default_context(cafile=pem("ca.pem"))

    network.router.ip("link del r0")
    daemon.wait_for_value("capture_up", 0)
    network.link_a()
    daemon.wait_for_value("capture_up", 1)
    for encoding in ("utf-8-sig", "utf-16", "utf-32"):
        assert "no such setting" in daemon.reload('"window\\e": 1'.encode(encoding))
    settings["points"]["r1"] = {"direction": "out", "filter": "udp"}
    settings |= {"broker": {"url": broker.url}, "groups": {"all": {"points": "r0"}}}
    settings |= {"paths": {"across": {"ingress": "r0", "egress": "r1"}}}
    assert daemon.reload(settings).startswith("Reloaded")
    daemon.wait_for_value("path_valid", 1)
    network.a.send_udp(500)
    network.a.send_udp(500, to=("198.18.0.2", 9))
    daemon.wait_for_metrics(lambda m: m.series("path_losing_pair_packets_per_second"), "loss")
    daemon.wait_for_value("broker_connected", 1)
    assert daemon.get("/api/lookup?view=all&source=198.18.0.0/17")[0] == 200
    assert daemon.get("/static/app.js")[0] == 200
    daemon.process.terminate()
    assert daemon.process.wait(timeout=5) == 0
    assert re.findall(r"import time:.*\| +(.*)", daemon.log.partition("Running as")[2]) == []


def test_a_late_import_finds_its_way_under_a_private_folder(tmp_path):
    needs.root()
    tmp_path.chmod(0o700)
    (tmp_path / "lib/package").mkdir(parents=True)
    (tmp_path / "lib/package/__init__.py").touch()
    (tmp_path / "lib/package/late.py").write_text("import os; print(os.getuid())")
    program = """import package
from trafficsketch.config.model import Settings
from trafficsketch.daemon.privileges.dropping import drop_privileges
drop_privileges(Settings())
import package.late"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "lib")}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    assert int(printed) == pwd.getpwnam("nobody").pw_uid
