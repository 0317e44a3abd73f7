import os
import signal

import pytest

from tests.support.commands import refusal, run, run_json
from tests.support.hosts import A, B
from tests.support.relay import add_key, relay
from tests.support.terminal import Terminal
from tests.support.waiting import wait_for
from trafficsketch.cli.live.choice import Choice
from trafficsketch.cli.live.snapshot import Snapshot
from trafficsketch.errors import UserError
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.unit import Unit


@pytest.fixture
def daemon(start_daemon, steady_capture):
    points = {"a[red]": {"file": steady_capture}, "b": {"file": steady_capture, "filter": "tcp"}}
    return start_daemon({"name": "edge", "points": points})


def test_keys_change_what_is_shown(daemon):
    with Terminal("top", "--url", daemon.url) as terminal:
        terminal.wait_for("edge/a[red]", "source, by bytes", "192.0.2.1", "160 kbit/s", "192.0.2.2")
        terminal.press("u")
        terminal.wait_for("by packets", "192.0.2.2", "60.0 pkt/s", "192.0.2.1")
        terminal.press("k")
        terminal.wait_for("Key 2: destination", "198.51.100.9")
        terminal.press("\x1b[D" * 2)
        terminal.wait_for("Key 14: destination-prefix")
        terminal.press("\x1b[D" * 4)
        terminal.wait_for("Key 10: service", "tcp 443 https", "udp 53 dns")
        terminal.press("\x1b[D" * 2)
        terminal.wait_for("flow", "tcp 192.0.2.2:40000 > 198.51.100.9:443", "udp")
        terminal.resize(60, 9)
        terminal.wait_for("tcp 192.0.2.2:40000 >  ", "\n  198.51.100.9:443", "and 1 more")
        terminal.press("7v ")
        terminal.wait_for("edge/b", "PAUSED", "tcp 443", "100.00%")
        daemon.kill()
        terminal.wait_for("Lost since", "tcp 443")
        terminal.press("q")
        assert terminal.wait_for_exit() == 0


def test_the_keys_are_the_daemons_and_their_names_cannot_steer_the_terminal(daemon):
    def change(report):
        fields = {"protocol": 6, "port": 443, "na\x1b[2Jme": "[red]\x1b[2J", "owner": None}
        add_key(report, "new\x1b[2J", fields)
        del report["keys"]["flow"], report["keys"]["pair"]

    with relay(daemon, change) as url:
        with Terminal("top", "--url", url) as terminal:
            terminal.resize(120, 24)
            terminal.wait_for("Key 2: source,", "k or 1-9 key", "192.0.2.1")
            terminal.press("1")
            row = r"tcp 443 [red]\x1b[2J  "
            terminal.wait_for(r"Key 1: new\x1b[2J, by bytes", row, "160 kbit/s")
            terminal.press("KKK")
            terminal.wait_for("Key 11: direction", "none")
            terminal.press("q")
            assert terminal.wait_for_exit() == 0
        with Terminal("top", "--url", url, "--key", "flow") as terminal:  # which it is asked for
            terminal.wait_for("The figures are exact")


def test_a_daemon_that_lists_no_keys_has_the_released_ones(daemon):
    with (
        relay(daemon, lambda report: report.pop("keys")) as url,
        Terminal("top", "--url", url) as terminal,
    ):
        terminal.wait_for("Key 1: source,", "192.0.2.1")
        terminal.press("8")
        terminal.wait_for("Key 8: flow", "tcp 192.0.2.2:40000 > 198.51.100.9:443")


def test_a_list_of_keys_that_makes_no_sense_is_not_replaced_by_our_own(daemon):
    report = daemon.report()
    choice = Choice(None, Key.SOURCE, Unit.BYTES, None, None)
    assert Snapshot.of(report, choice).keys == (
        *("source", "destination", "source/24", "destination/24", "pair"),
        *("source-port", "destination-port", "flow", "protocol", "service", "packet-type"),
        *("direction", "source-prefix", "destination-prefix"),
    )
    for keys in (None, {}, ["source"], {"source": "source"}, {"source": [1]}):
        with pytest.raises(UserError, match="not the report"):
            Snapshot.of(report | {"keys": keys}, choice)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_terminal_as_it_was(daemon, number):
    with Terminal("top", "--url", daemon.url) as terminal:
        terminal.wait_for("192.0.2.1")
        terminal.process.send_signal(number)
        assert terminal.wait_for_exit() == 128 + number


def test_ctrl_z_hands_the_terminal_back_for_a_while(daemon):
    with Terminal("top", "--url", daemon.url) as terminal:
        terminal.wait_for("192.0.2.1")
        terminal.process.send_signal(signal.SIGTSTP)
        os.waitid(os.P_PID, terminal.process.pid, os.WSTOPPED)
        terminal.check_restored()
        terminal.process.send_signal(signal.SIGCONT)
        wait_for(lambda: terminal.text and terminal.received.count(b"[?1049h") == 2, "the screen")
        terminal.press("q")
        assert terminal.wait_for_exit() == 0


def test_on_an_interface(network):
    with Terminal("top", "-i", "r0", "--key", "pair", prefix=network.router.prefix) as terminal:
        terminal.wait_for("/r0")
        network.a.send_udp(100)
        terminal.wait_for(f"{A} > {B}", "100.00%", "█")
        terminal.press("q")
        assert terminal.wait_for_exit() == 0


def test_a_question_on_an_interface_gets_one_list_with_the_direction(network):
    question = ["--key", "direction,destination", "--where", "protocol=udp", "--csv"]
    with Terminal("top", "-i", "any", *question, prefix=network.router.prefix) as terminal:

        def has_ended():
            network.a.send_udp(10)
            return terminal.process.poll() is not None

        wait_for(has_ended, "the list")
        terminal.wait_for(f"in,{B},", f"out,{B},")


def test_without_a_terminal_it_prints_one_list(daemon):
    found = run_json("top", "--url", f"{daemon.url}/metrics", "--threshold", "50%")
    assert [row["source"] for row in found["heavy"]] == ["192.0.2.1"]
    assert 0 < found["ip_packets"] <= 80 * found["seconds"] + 4
    printed = run("top", "--url", daemon.url, "--view", "b").stdout
    assert "192.0.2.2" in printed
    assert "192.0.2.1" not in printed
    assert "one of a[red], b" in refusal(2, "top", "--url", daemon.url, "--view", "c")
    assert run_json("top", "--url", daemon.url, "--threshold", "0.001")["threshold"] == 0.001
    assert "status 404" in refusal(1, "top", "--url", f"{daemon.url}/elsewhere")
    daemon.kill()
    assert "does not answer: Connection refused" in refusal(1, "top", "--url", daemon.url)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "Give one of"),
        (["x.pcap", "--url", "127.0.0.1:1"], "Give one of"),
        (["--url", "127.0.0.1:1", "--filter", "tcp"], "does not go with --url"),
        (["--url", "ftp://127.0.0.1"], "write it like"),
        (["--url", "http://me:hunter2@127.0.0.1:1"], "no user name"),
        (["x.pcap", "--view", "wan"], "are for --url"),
    ],
)
def test_wrong_usage(arguments, cause):
    line = refusal(2, "top", *arguments)
    assert cause in line
    assert "hunter2" not in line


@pytest.mark.parametrize("report", [None, [], {}, {"views": 3, "threshold": 1}, "text"])
def test_another_server_is_told_from_a_daemon(report):
    with pytest.raises(UserError, match="not the report"):
        Snapshot.of(report, Choice(None, Key.SOURCE, Unit.BYTES, None, None))
