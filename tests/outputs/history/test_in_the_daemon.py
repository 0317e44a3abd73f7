"""The history of a real daemon, which receives flow exports on loopback."""

import json
import pwd
import signal
import socket
import stat

import pytest

from tests.support import needs
from tests.support.commands import refusal, run, run_json
from tests.support.exports import IPV4, data, message, netflow5, options, template
from tests.support.history import MIDNIGHT, History, window
from tests.support.packets import Flow, pcap
from tests.support.waiting import wait_for
from trafficsketch.traffic.history.pieces import MINUTE


@pytest.fixture
def directory(tmp_path):
    return tmp_path / "past"


@pytest.fixture
def settings(directory):
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    points = {"router": {"exports": f"127.0.0.1:{port}"}}
    return {"points": points, "history": {"directory": str(directory)}}


@pytest.fixture
def send(settings):
    address = ("127.0.0.1", int(settings["points"]["router"]["exports"].split(":")[1]))
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        yield lambda *datagrams: [sender.sendto(each, address) for each in datagrams]


def packets(count, source="192.0.2.1"):
    return netflow5((*Flow(source), count, 100 * count))


def stop(daemon):
    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.process.wait(30) == 0


def test_nothing_is_lost_in_a_reload_or_a_restart(start_daemon, settings, send, directory):
    daemon = start_daemon(settings)
    send(packets(1))
    daemon.wait_for_value("packets_total", 1)
    assert "Reloaded" in daemon.reload(settings | {"threshold": 0.02})
    assert "needs a restart" in daemon.reload(settings | {"history": {}})
    send(packets(10))
    daemon.wait_for_value("packets_total", 11)
    stop(daemon)

    daemon = start_daemon(settings)
    send(packets(100, "192.0.2.2"))
    daemon.wait_for_value("packets_total", 100)
    found = run_json("top", "--url", daemon.url, "--from", "-1h")
    assert [(row["source"], row["packets"]) for row in found["heavy"]] == [
        ("192.0.2.2", 100),
        ("192.0.2.1", 11),
    ]
    assert len(found["gaps"]) == 1
    # There is no secret_file, and yet the sketches of the two runs add up.
    assert run_json("stats", "--url", daemon.url, "--from", "-1h")["distinct_sources"] == 2
    query = ["query", "--source", "192.0.2.1", "--from", "-1h"]
    assert run_json(*query, "--url", daemon.url)["packets"] == 11
    assert run_json(*query, directory)["packets"] == 11

    metrics = daemon.metrics()
    oldest = metrics.value("history_oldest_timestamp_seconds", view="router")
    assert oldest == pytest.approx(found["from"], abs=1e-6)  # a float holds little more of a time
    assert 0 < metrics.value("history_bytes") < metrics.value("history_size_bytes") == 2 << 30
    assert metrics.value("history_failed_writes_total") == 0
    assert metrics.value("history_writable") == 1

    file = directory.with_name("out.sketch")
    assert run("sketch", "--url", daemon.url, "--from", "-1h", "-o", file).returncode == 0
    assert run_json("top", file)["heavy"] == found["heavy"]


def test_a_root_daemon_gives_the_directory_to_its_user(start_daemon, settings, directory):
    needs.root()
    stop(start_daemon(settings))
    daemon = start_daemon(settings)
    files = [directory, *directory.iterdir()]
    assert len(files) == 4
    assert {file.stat().st_uid for file in files} == {pwd.getpwnam("nobody").pw_uid}
    assert [stat.S_IMODE(file.stat().st_mode) for file in files] == [0o700, 0o600, 0o600, 0o600]
    assert daemon.status("Uid") != 0


def test_the_files_are_private_in_a_shared_directory(start_daemon, settings, directory):
    directory.mkdir()
    (directory / "notes.txt").touch()
    start_daemon(settings)
    assert [stat.S_IMODE(file.stat().st_mode) for file in directory.glob("history*")] == [0o600] * 3


def test_a_capture_is_not_added_where_a_daemon_is_writing(tmp_path, directory):
    (tmp_path / "a.pcap").write_bytes(pcap([Flow().frame()], times=[MIDNIGHT + MINUTE]))
    with History(directory) as history:
        history.add(window(MIDNIGHT))
        wait_for(history.is_written, "the writer")
        line = refusal(1, "sketch", tmp_path / "a.pcap", "--history", directory, "--view", "wan")
    assert "may yet write wan" in line


def test_a_second_daemon_is_refused(start_daemon, settings, directory):
    start_daemon(settings)
    directory.with_name("s.yaml").write_text("listen: 0")
    line = refusal(1, "run", "-c", directory.with_name("s.yaml"), "--history", directory)
    assert "Another daemon keeps its history" in line


def test_capture_goes_on_beside_a_damaged_database(start_daemon, settings, send, directory):
    directory.mkdir()
    (directory / "history.sqlite").write_text("something else" * 100)
    daemon = start_daemon(settings)
    send(packets(3))
    assert daemon.wait_for_value("packets_total", 3).value("history_writable") == 0
    assert run_json("top", "--url", daemon.url, "--from", "-1h")["packets"] == 3
    assert "is damaged" in run("check", "-c", daemon.settings_file).stdout
    stop(daemon)
    assert daemon.log.count("is damaged") == 1
    assert (directory / "history.sqlite").read_text() == "something else" * 100


def test_without_the_setting_nothing_reaches_the_disk(start_daemon, settings, send):
    daemon = start_daemon({"points": settings["points"]})
    send(packets(3))
    assert daemon.wait_for_value("packets_total", 3).value("history_size_bytes") == 32 << 20
    assert json.loads(daemon.get("/api/top?from=-5m")[1])["packets"] == 3
    assert {file.name for file in daemon.settings_file.parent.iterdir()} == {"log", "settings.yaml"}


def test_templates_and_rates_outlast_a_restart_until_others_come(start_daemon, settings, send):
    record = message(9, data(256, IPV4, (*Flow(), 2, 200)))
    daemon = start_daemon(settings)
    send(options(9, [(1, 4), (34, 4)], (0, 1000)), message(9, template(9, 256, IPV4)), record)
    daemon.wait_for_value("packets_total", 2000)
    stop(daemon)

    daemon = start_daemon(settings)
    send(record)
    daemon.wait_for_value("packets_total", 2000)
    swapped = [*IPV4[:5], IPV4[6], IPV4[5]]
    send(message(9, template(9, 256, swapped), data(256, swapped, (*Flow(), 300, 3))))
    daemon.wait_for_value("packets_total", 5000)


def test_the_routes_answer_for_a_removed_view_and_name_mistakes(start_daemon, settings, directory):
    with History(directory) as history:
        history.add(window(MIDNIGHT, [5, 7]), window(MIDNIGHT + 2 * MINUTE, [1]), view="old")
    daemon = start_daemon(settings)
    series = json.loads(daemon.get("/api/series?view=old&limit=1")[1])
    assert [row["source"] for row in series["heavy"]] == ["192.0.2.1"]
    steps = [
        step["heavy"] and (step["heavy"][0]["packets"], step["rest"]["packets"])
        for step in series["steps"]
    ]
    assert steps == [(7, 5), None, (0, 1)]
    for query, cause in {
        "top?view=old&from=yesterday": "is no time",
        "top?view=old&from=-1h": "does not mean that there was no traffic",
        "top?view=old&from=-1h&to=-2h": "Give the earlier time first",
        "top?view=new&from=-1h": "Give one of the history's views: old",
        "series?view=old&step=0": "step",
        "series?view=old&key=source-prefix": "Use source/24",
        "series?view=old&from=-9000d&step=1m": "over 1,500 steps",
        "series?path=none": "has no path",
        "series?steps=3": "no parameter 'steps'",
    }.items():
        status, text = daemon.get(f"/api/{query}")
        assert status == 400, text
        assert cause in text, text


def test_a_paths_loss_is_kept(start_daemon, tmp_path, directory):
    frames = [Flow(f"192.0.2.{n % 2}").frame(n.to_bytes(4)) for n in range(12_000)]
    times = [n * 10**6 // 2 for n in range(len(frames))]
    kept = [n for n in range(len(frames)) if n % 10 != 1]
    (tmp_path / "in").write_bytes(pcap(frames, times=times))
    (tmp_path / "out").write_bytes(pcap([frames[n] for n in kept], times=[times[n] for n in kept]))
    points = {name: {"file": str(tmp_path / name)} for name in ("in", "out")}
    paths = {"link": {"ingress": "in", "egress": "out", "grace": "1s"}}
    settings = {"points": points, "paths": paths, "history": {"directory": str(directory)}}
    daemon = start_daemon(settings)
    daemon.wait_for_value("packets_total", len(frames), view="in")
    stop(daemon)

    daemon = start_daemon({"history": settings["history"]})
    series = json.loads(daemon.get("/api/series?path=link")[1])
    assert series["seconds"] >= 3
    assert series["loss"]["loss_ratio"] == pytest.approx(0.1, abs=0.01)
    assert series["loss"]["losing"][0]["source"] == "192.0.2.1"
    assert series["loss"]["floor_ratio"] < 0.05
    assert "0.5" in series["delay_seconds"]
    lost = sum(step["loss"]["lost_packets"] for step in series["steps"] if step["loss"])
    assert lost == series["loss"]["lost_packets"]


def test_check_says_how_far_back_the_history_reaches(tmp_path):
    def reach(**history):
        settings = {"listen": 0, "groups": {}, "history": {"directory": "past", **history}}
        (tmp_path / "s.yaml").write_text(json.dumps(settings))
        [line] = [
            line
            for line in run("check", "-c", tmp_path / "s.yaml").stdout.splitlines()
            if "by the" in line
        ]
        return line

    assert "2,048 MiB" in reach()
    assert "days by the hour" in reach()
    assert "h by the hour" in reach(size="64MiB")
    assert not (tmp_path / "past").exists()


def test_the_demo_starts_with_a_day_of_past(start_daemon):
    daemon = start_daemon(arguments=["demo", "--listen", "127.0.0.1:0"])
    wait_for(lambda: "network" in daemon.report()["history"]["oldest"], "the past", timeout=120)
    found = json.loads(daemon.get("/api/top?view=network&from=-1d")[1])
    assert found["seconds"] >= 24 * 3600 - 5
    assert (found["hints"], found["heavy"][0]["source"]) == ([], "192.0.2.23")  # the spike
