"""Interfaces that are chosen, missing, forbidden, down or made anew."""

import os
import time

import pytest
import yaml

from tests.support import needs
from tests.support.commands import refusal, run
from tests.support.daemon import FAST
from tests.support.live import paused, processor_seconds, totals
from tests.support.waiting import wait_for
from trafficsketch.config.model import Settings
from trafficsketch.daemon.setup import open_feeds
from trafficsketch.errors import UserError
from trafficsketch.inputs.interface import stacking
from trafficsketch.inputs.interface.speed import speed_of

BACKENDS_AND_WORKERS = [{}, {"workers": 2}, {"backend": "scapy"}]


@pytest.mark.parametrize("backend", ["ring", "scapy"])
@pytest.mark.parametrize("deleted", [False, True], ids=["down", "deleted"])
def test_capture_idles_without_its_interface_and_resumes(network, start_daemon, deleted, backend):
    needs.libpcap()
    point = {"promiscuous": True, "backend": backend}
    daemon = start_daemon({"points": {"r0": point}}, host=network.router)
    network.a.send_udp(10)
    daemon.wait_for_value("packets_total", 10)

    network.router.ip("link del r0" if deleted else "link set r0 down")
    daemon.wait_for_value("capture_up", 0)
    began, used = time.time(), processor_seconds(daemon)
    daemon.metrics_after(began + 1)
    assert processor_seconds(daemon) - used < (time.time() - began) / 2, "it spins"
    assert daemon.get("/healthz")[0] == 200

    if deleted:
        network.link_a()
    else:
        network.bring_up("r0", 18)
    daemon.wait_for_value("capture_up", 1)
    network.b.send_udp(5, to=("198.18.0.1", 9))
    daemon.wait_for_value("packets_total", 15)
    assert "promiscuity 1" in network.router.run("ip", "-d", "link", "show", "r0")


def test_an_interface_that_is_down_at_the_start_is_waited_for(network, start_daemon):
    network.router.ip("link set r0 down")
    daemon = start_daemon({"points": {"r0": {}}}, host=network.router)
    assert daemon.metrics().value("capture_up") == 0
    network.bring_up("r0", 18)
    daemon.wait_for_value("capture_up", 1)
    assert "promiscuity 0" in network.router.run("ip", "-d", "link", "show", "r0")


def test_without_arguments_it_captures_on_the_default_route(network, start_daemon):
    daemon = start_daemon(host=network.a, arguments=["run"])
    assert daemon.port == 10910
    assert daemon.metrics().value("capture_up", view="a0") == 1
    assert "no default route" in refusal(1, "run", prefix=network.router.prefix)


def test_interfaces_on_the_command_line(network, start_daemon):
    daemon = start_daemon(host=network.router, arguments=["run", "-i", "r0", "-i", "r1"])
    assert list(daemon.report()["views"]) == ["r0", "r1"]


def test_a_missing_interface_gets_the_choices(network):
    line = refusal(1, "run", "-i", "eth7", prefix=network.router.prefix)
    assert line == "There is no interface eth7. Choose one of lo, r0, r1, or any."


@pytest.mark.parametrize("backend", ["ring", "scapy"])
def test_a_missing_privilege_says_how_to_get_it(network, tmp_path, backend):
    needs.libpcap()
    (tmp_path / "s.yaml").write_text(f"points: {{a0: {{backend: {backend}}}}}")
    prefix = [*network.a.prefix, needs.program("setpriv"), "--bounding-set", "-net_raw"]
    assert refusal(1, "run", "-c", tmp_path / "s.yaml", prefix=prefix) == (
        "Capturing on a0 needs CAP_NET_RAW. Run with sudo, or try `trafficsketch demo`."
    )


def test_filters_that_cannot_work_are_refused(network, tmp_path):
    needs.libpcap()
    network.a.ip("tuntap add tun0 mode tun")
    path = tmp_path / "s.yaml"
    for point, cause in [
        ("a0: {filter: tcp and}", "syntax"),
        ("late0: {filter: tcp and}", "syntax"),
        ("late0: {filter: tcp and, backend: scapy}", "syntax"),
        ("tun0: {filter: vlan}", "VLAN"),
        ("a0: {filter: ip6 protochain 6}", "loops"),
        (f"a0: {{filter: {' or '.join(f'host fd00::{n:x}' for n in range(300))}}}", "4,096"),
    ]:
        path.write_text(f"points:\n  {point}")
        assert cause in refusal(2, "run", "-c", path, prefix=network.a.prefix)


def test_check_looks_at_the_host(network):
    done = run("check", prefix=network.a.prefix)
    assert done.returncode == 0
    assert "ok       point a0: can capture on a0" in done.stdout


def test_check_names_what_a_point_would_wait_for(network, tmp_path):
    network.a.ip("link set a0 down")
    (tmp_path / "s.yaml").write_text(
        "points: {r0: {}, r11: {}, some: {interface: 'r*'}, none: {interface: 'ppp*'}}"
    )
    done = run("check", "-c", tmp_path / "s.yaml", prefix=network.router.prefix)
    assert done.returncode == 1
    assert done.stdout.splitlines()[-4:] == [
        "PROBLEM  point r0: r0 has no carrier. Check its cable, and the other end.",
        "PROBLEM  point r11: There is no interface r11. Did you mean r1?",
        "ok       point some: can capture on r*, which matches r0, r1",
        "ok       point none: can capture on ppp*, which matches nothing yet",
    ]


@pytest.mark.parametrize("settings", BACKENDS_AND_WORKERS, ids=str)
def test_a_late_interface_is_waited_for_while_the_others_count(network, start_daemon, settings):
    needs.libpcap()
    network.router.ip("link del r0")
    late = settings | {"buffer": "64MiB"}
    daemon = start_daemon({"points": {"r0": late, "r1": {}}}, host=network.router)
    assert (
        "There is no interface r0. Choose one of lo, r1, or any. The point r0 waits" in daemon.log
    )
    network.b.send_udp(7, to=("198.19.0.2", 9))
    assert totals(daemon) == {"r0": 0, "r1": 7}
    assert totals(daemon, "capture_up") == {"r0": 0, "r1": 1}

    network.link_a()
    daemon.wait_for_value("capture_up", 1, view="r0")
    with paused(daemon):  # so that it is made anew while more frames wait than one read takes
        network.a.send_udp(25_000, to=("198.18.0.2", 9))
        network.router.ip("link del r0")
        network.link_a()
    assert totals(daemon) == {"r0": 25_000, "r1": 7}


def test_a_reload_may_add_a_late_interface_but_not_leave_only_such(network, start_daemon):
    daemon = start_daemon({"points": {"r0": {}}}, host=network.router)
    assert daemon.reload({"points": {"r00": {}}}) == (
        "error: There is no interface r00. Did you mean r0? The old settings stay."
    )
    assert daemon.reload({"points": {"r0": {}, "r00": {}}}).startswith("Reloaded")
    assert "Did you mean r0? The point r00 waits for it." in daemon.log
    assert daemon.reload({"points": {"r00": {}}}).startswith("Reloaded"), "it was waiting already"


def test_a_collector_starts_though_its_only_point_waits(network, start_daemon, secret_file):
    settings = {"points": {"late0": {}}, "groups": {"all": {"points": ["edge*/wan"]}}}
    settings |= {"broker": {"url": "mqtt://127.0.0.1:1"}, "secret_file": secret_file}
    assert start_daemon(settings, host=network.router).metrics().value("capture_up") == 0


@pytest.mark.parametrize("backend", ["ring", "scapy"])
def test_a_pulled_cable_is_down_until_the_carrier_is_back(network, start_daemon, backend):
    needs.libpcap()
    daemon = start_daemon({"points": {"r1": {"backend": backend}}}, host=network.router)
    daemon.wait_for_value("capture_up", 1)
    network.b.ip("link set b0 down")
    daemon.wait_for_value("capture_up", 0)
    network.b.ip("link set b0 up")
    daemon.wait_for_value("capture_up", 1)
    network.a.send_udp(5)
    assert totals(daemon) == {"r1": 5}


def test_a_renamed_interface_no_longer_counts_under_its_old_name(network, start_daemon):
    daemon = start_daemon({"points": {"r0": {}, "wan": {}}}, host=network.router)
    network.router.ip("link set r0 down", "link set r0 name wan", "link set wan up")
    wait_for(lambda: totals(daemon, "capture_up") == {"r0": 0, "wan": 1}, "the rename")
    network.a.send_udp(5)
    assert totals(daemon) == {"r0": 0, "wan": 5}


@pytest.mark.parametrize("backend", ["ring", "scapy"])
def test_alternative_names_and_names_that_are_not_utf8(network, start_daemon, backend):
    needs.libpcap()
    odd = os.fsdecode(b"caf\xe9")
    long = "the-uplink-to-the-second-floor"
    network.router.ip(
        f"link property add dev r0 altname uplink altname {long}",
        "link set r0 down",
        f"link set r0 name {odd}",
        f"link set {odd} up",
    )
    names = {"short": "uplink", "long": long, "label": "uplink:1", "pattern": "caf?"}
    points = {
        view: {"interface": name, "backend": backend, "filter": "udp"}
        for view, name in names.items()
    }
    daemon = start_daemon({"points": points}, host=network.router)
    network.a.send_udp(5)
    assert totals(daemon) == dict.fromkeys(names, 5)


def test_commands_cope_with_a_name_that_is_not_utf8(network, start_daemon, tmp_path):
    odd = os.fsdecode(b"caf\xe9")
    network.a.ip("link set a0 down", f"link set a0 name {odd}", f"link set {odd} up")
    network.a.ip("route add default via 198.18.0.2")
    prefix = network.a.prefix
    assert "point caf_: can capture on caf\\udce9" in run("check", prefix=prefix).stdout
    assert "Did you mean caf\\udce9?" in refusal(1, "run", "-i", "cafe", prefix=prefix)
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(FAST))
    arguments = ["run", "-c", tmp_path / "s.yaml", "-i", odd, "-i", "ca*"]
    daemon = start_daemon(host=network.a, arguments=arguments)
    assert list(daemon.report()["views"]) == ["caf_", "ca_"]
    network.router.send_udp(5, to=("198.18.0.1", 9))
    assert totals(daemon) == {"caf_": 5, "ca_": 5}


def test_a_point_that_is_refused_leaves_no_socket_open(network):
    needs.libpcap()
    network.a.ip("tuntap add tun0 mode tun")
    settings = Settings.model_validate({"points": {"tun0": {"filter": "vlan"}, "typo": {}}})
    for name in settings.points:
        with network.a.entered(), pytest.raises(UserError) as refused:
            open_feeds(settings, name)
        assert network.a.run("ss", "-0aH") == "", refused  # which keeps the feed from being freed


def test_the_speed_of_a_virtual_interface_is_no_capacity(network, start_daemon):
    with network.router.socket() as sock:
        assert speed_of(sock, "r0") == 10**10
        assert speed_of(sock, "lo") is None
    points = {"r0": {}, "r1": {"capacity": "1G"}}
    daemon = start_daemon({"points": points}, host=network.router)
    assert totals(daemon, "capacity_bits_per_second") == {"r1": 10**9}


def test_the_speed_of_hardware_is_the_default_capacity(network, monkeypatch):
    monkeypatch.setattr(stacking, "_HARDWARE", {"veth"})  # a test host has no other
    settings = Settings.model_validate({"points": {"r0": {}, "both": {"interface": "r?"}}})
    with network.router.entered():
        feeds = [feed for name in settings.points for feed in open_feeds(settings, name)]

    def speeds():
        for feed in feeds:
            feed.check()
        return [feed.link_speed for feed in feeds]

    wait_for(lambda: speeds() == [10**10, 2 * 10**10], speeds)
    network.a.ip("link set a0 down")
    wait_for(lambda: speeds() == [None, 10**10], speeds)
    for feed in feeds:
        feed.close()
