"""A real hint on each of its ways out of the daemon, and the hints of live points."""

import time

import pytest

from tests.support import needs
from tests.support.browser import Browser
from tests.support.commands import run
from tests.support.field import in_vxlan, plain, repeated, tcp, times_of
from tests.support.packets import pcap
from tests.support.terminal import Terminal
from tests.support.waiting import wait_for
from trafficsketch.units import MILLISECOND


def codes(daemon, view):
    return [hint["code"] for hint in daemon.report()["views"][view]["hints"]]


@pytest.fixture
def write(public_folder):
    def write(frames, name):
        """A hundred frames take a second."""
        (public_folder / name).write_bytes(pcap(frames, times=times_of(frames, 10 * MILLISECOND)))
        return str(public_folder / name)

    return write


@pytest.fixture
def daemon(start_daemon, write):
    points = {
        "a": {"file": write(repeated(plain(4000)), "twice")},
        "b": {"file": write(plain(8000), "once")},
    }
    return start_daemon({"name": "edge", "points": points})


def test_in_the_json_the_metrics_and_once_in_the_log(daemon):
    daemon.wait_for_value("view_hint", 1, code="duplicate_packets")
    metrics = daemon.metrics_after(time.time() + 1)
    assert [sample.labels["view"] for sample in metrics.series("view_hint")] == ["a"]
    [hint] = daemon.report()["views"]["a"]["hints"]
    assert hint["code"] == "duplicate_packets"
    assert codes(daemon, "b") == []
    assert daemon.log.count(f"warning: a: {hint['text']}\n") == 1
    assert run("top", "--url", daemon.url).stderr == f"hint: {hint['text']}\n"


def test_on_the_page(daemon, tmp_path):
    with Browser(tmp_path / "profile") as browser:
        browser.emulate()
        browser.get(f"{daemon.url}/#view=a")
        [shown] = wait_for(lambda: browser.texts(".hint"), "the hint")
        text = daemon.report()["views"]["a"]["hints"][0]["text"]
        assert shown == text.replace("`", "")
        assert browser.texts(".hint code") == text.split("`")[1::2] != []
        browser.find_element("name", "view").send_keys("b")
        wait_for(lambda: not browser.texts(".hint"), "the other view, which has no hint")


def test_on_the_terminal_screen(daemon):
    with Terminal("top", "--url", daemon.url) as terminal:
        terminal.wait_for("edge/a", "there twice or more", "out of a file.", "192.0.2.1")
        terminal.press("v")
        terminal.wait_for("edge/b", "192.0.2.1")
        assert "twice" not in terminal.text


def test_a_tunnel_shows_for_a_point_and_its_group_until_the_setting_opens_it(start_daemon, write):
    point = {"file": write(in_vxlan(plain(8000)), "mirror")}
    settings = {"points": {"mirror": point}, "groups": {"all": {"points": "mirror"}}}
    daemon = start_daemon(settings)

    def texts(view):
        return " ".join(hint["text"] for hint in daemon.report()["views"][view]["hints"])

    wait_for(lambda: "set `tunnels: vxlan` on this point" in texts("mirror"), "the point's hint")
    wait_for(lambda: "set `tunnels: vxlan` where" in texts("all"), "the group's hint")
    point["tunnels"] = "vxlan"
    assert daemon.reload(settings).startswith("Reloaded")
    daemon.wait_for_metrics(lambda metrics: not metrics.series("view_hint"), "the hints to end")
    assert "192.0.2.3" in daemon.get("/metrics")[1]


def test_a_live_hint_comes_and_goes_with_its_cause(network, start_daemon):
    daemon = start_daemon({"points": {"r0": {"workers": 2}}}, host=network.router)
    network.a.send_frames("a0", repeated(plain(200, sources=40)))
    daemon.wait_for_value("view_hint", 1, code="duplicate_packets")
    daemon.wait_for_value("view_hint", None, code="duplicate_packets")
    assert "set `direction: in`" in daemon.log


def test_offloads_mislead_only_without_the_ring(network, start_daemon):
    needs.libpcap()
    points = {"ring": {"interface": "r0"}, "scapy": {"interface": "r0", "backend": "scapy"}}
    points["any"] = {"interface": "any"}
    daemon = start_daemon({"points": points}, host=network.router)
    network.transfer(20_000_000)
    daemon.wait_for_value("view_hint", 1, view="scapy", code="offloaded_frames")
    daemon.metrics_after(time.time() + 1)
    assert codes(daemon, "ring") == codes(daemon, "any") == []
    assert "`backend: ring`" in daemon.log


def test_a_ring_on_a_link_with_a_huge_mtu_gives_no_hint(network, start_daemon):
    network.a.ip("link set a0 mtu 65000")
    network.router.ip("link set r0 mtu 65000")
    daemon = start_daemon({"points": {"r0": {}}}, host=network.router)
    network.a.send_frames("a0", tcp([60_000] * 20))
    daemon.wait_for_value("packets_total", 20)
    assert daemon.metrics_after(time.time() + 1.5).series("view_hint") == []
