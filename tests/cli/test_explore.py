"""`explore` serves what the files hold, compared with sums of the generated packets."""

import shlex
import signal
import socket
from collections import Counter
from ipaddress import IPv4Address

import numpy as np
import pytest
import yaml

from tests.support import attacks
from tests.support.commands import refusal, run, run_json
from tests.support.explorer import Explorer
from tests.support.exports import netflow5
from tests.support.packets import Flow, pcap
from tests.support.terminal import Terminal
from tests.support.traces import START, between, joined, one_pair, traffic, write_capture
from tests.support.waiting import wait_for
from trafficsketch.cli.exploring.files import FileRecording
from trafficsketch.cli.exploring.report import report_of
from trafficsketch.cli.exploring.server import RecordedPast
from trafficsketch.cli.exploring.stored import StoredRecording
from trafficsketch.cli.incidents_in_files import Search
from trafficsketch.cli.inputs import Inputs
from trafficsketch.config.model import Settings
from trafficsketch.metrics import Counters
from trafficsketch.outputs.output import BusyError
from trafficsketch.times import Period
from trafficsketch.traffic.questions.names import Names
from trafficsketch.units import SECOND

SPIKER = "192.0.2.66"
OTHER_VICTIM = "198.51.100.80"
EXPORTER = Flow("192.0.2.9", "192.0.2.10", 17, 9, 2055)
FIRST_SECOND = START // SECOND
ORDINARY = traffic(count=3000, seconds=60)
SPIKE = one_pair(SPIKER, "198.51.100.1", count=500, seconds=2, start=START + 40 * SECOND)
PACKETS = joined(between(ORDINARY, 0, 20), between(ORDINARY, 30, 60), SPIKE)


def bytes_by_source(packets):
    sums = Counter()
    for source, length in zip(packets.source.tolist(), packets.length.tolist(), strict=True):
        sums[str(IPv4Address(source))] += length
    return sums


def sources_in(explorer, **parameters):
    answer = explorer.ask("top", threshold=0, limit=1000, **parameters)
    return {row["source"]: row["bytes"] for row in answer["heavy"]}


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    return write_capture(tmp_path_factory.mktemp("explore") / "monday noon.pcap", PACKETS)


@pytest.fixture(scope="module")
def explorer(capture):
    with Explorer(capture.parent, capture) as serving:
        yield serving.wait_until_read()


def test_a_question_is_about_the_whole_capture_or_a_stretch_of_it(explorer):
    assert sources_in(explorer) == bytes_by_source(PACKETS)
    during = sources_in(explorer, from_=FIRST_SECOND + 40, to=FIRST_SECOND + 42)
    assert during == bytes_by_source(between(PACKETS, 40, 42))
    assert next(iter(during)) == SPIKER


def test_the_chart_has_short_steps_and_a_silence_is_no_gap(explorer):
    series = explorer.ask("series", from_=FIRST_SECOND, to=FIRST_SECOND + 60, step="1s")
    each_second = np.bincount((PACKETS.time - START) // SECOND)
    stacks = [[*step["heavy"], step["rest"]] for step in series["steps"]]
    assert [sum(part["packets"] for part in stack) for stack in stacks] == each_second.tolist()
    assert series["steps"][25]["seconds"] == 1
    assert explorer.ask("top")["hints"] == []


def test_the_report_names_the_recording_as_a_command_takes_it(explorer):
    recording = explorer.report()["recording"]
    assert recording["from"] == pytest.approx(PACKETS.time.min() / SECOND, abs=1e-3)
    assert recording["to"] == pytest.approx(PACKETS.time.max() / SECOND, abs=1e-3)
    assert run_json("top", *shlex.split(recording["name"]))["packets"] == len(PACKETS.time)
    assert explorer.get("/")[0] == 200
    assert "default-src 'none'" in explorer.last_headers["Content-Security-Policy"]


def test_a_sketch_file_and_a_capture_are_summed_and_the_time_between_is_a_gap(tmp_path):
    early = write_capture(tmp_path / "early.pcap", between(PACKETS, 0, 20))
    late = write_capture(tmp_path / "late.pcap", between(PACKETS, 30, 60))
    assert run("sketch", early, "-o", tmp_path / "early.sketch").returncode == 0
    with Explorer(tmp_path, "early.sketch", late) as explorer:
        assert sources_in(explorer.wait_until_read()) == bytes_by_source(PACKETS)
        assert [hint["code"] for hint in explorer.ask("top")["hints"]] == ["gaps"]


def test_a_history_is_served_with_names_and_a_token_and_is_not_changed(tmp_path, capture):
    history = tmp_path / "history"
    assert run("sketch", capture, "--history", history, "--view", "wan").returncode == 0
    [database] = history.glob("*.sqlite*")
    before = database.read_bytes()
    (tmp_path / "token").touch(mode=0o600)
    (tmp_path / "token").write_text("a-token-that-is-long-enough")
    settings = {"networks": {"guests": "192.0.2.0/24"}, "http": {"token_file": "token"}}
    (tmp_path / "settings.yaml").write_text(yaml.safe_dump(settings))

    with Explorer(tmp_path, history, "-c", "settings.yaml") as explorer:
        assert explorer.get("/api/top")[0] == 401
        explorer.headers["Authorization"] = "Bearer a-token-that-is-long-enough"
        guests = sources_in(explorer, view="wan", where="source-network=guests")
        assert guests == bytes_by_source(SPIKE)
        explorer.process.send_signal(signal.SIGINT)
        assert explorer.process.wait(30) == 0
    assert database.read_bytes() == before


def test_files_that_are_not_read_yet_are_not_passed_off_as_whole_or_as_peaceful(capture):
    search = Search([], Names(), window=10 * SECOND)
    recording = FileRecording(Inputs([str(capture)], read_twice=True), "wan", search)
    with pytest.raises(BusyError):
        RecordedPast(recording).incidents(None, Period())
    assert recording.progress == 0
    assert [hint.code for hint in recording.hints] == ["still_reading"]
    recording.read()
    assert (recording.progress, recording.hints) == (None, ())
    assert RecordedPast(recording).incidents(None, Period())["incidents"] == []


@pytest.fixture(scope="module")
def attacked(tmp_path_factory):
    floods = [
        attacks.syn_flood(during=(0, 4)),
        attacks.reflection(123, 482, target=OTHER_VICTIM, during=(4, 8)),
    ]
    path = tmp_path_factory.mktemp("attacked") / "wan"
    return attacks.write_capture(path, attacks.mixed(*floods))


def test_files_have_the_incidents_that_the_command_finds_with_the_same_rules(tmp_path, attacked):
    rules = {"window": "2s", "rules": {"busy": {"packets_per_second": 2000}}}
    settings = tmp_path / "settings.yaml"
    settings.write_text(yaml.safe_dump(rules))
    with Explorer(tmp_path, attacked, "-c", settings) as explorer:
        found = explorer.wait_until_read().ask("incidents")["incidents"]
        assert found == run_json("incidents", attacked, "-c", settings)["incidents"]
        assert {(each["rule"], each["target"]) for each in found} == {
            (rule, target)
            for rule in ("attacks", "busy")
            for target in (attacks.VICTIM, OTHER_VICTIM)
        }
        assert explorer.ask("incidents", id=found[0]["id"])["incidents"] == found[:1]
        later = explorer.ask("incidents", from_=FIRST_SECOND + 5)["incidents"]
        assert {each["target"] for each in later} == {OTHER_VICTIM}
        assert explorer.report()["incidents"] == []


def test_an_incident_is_open_on_the_screen_and_in_a_history_while_its_daemon_runs(
    tmp_path, start_daemon
):
    flood = attacks.write_capture(
        tmp_path / "flood", attacks.mixed(attacks.syn_flood(during=(0, 60)))
    )
    history = tmp_path / "history"
    old = ["--history", history, "--view", "old", "--to", FIRST_SECOND + 1]
    assert run("sketch", flood, *old).returncode == 0  # since an empty history is refused
    daemon = start_daemon(
        {"points": {"wan": {"file": str(flood)}}, "history": {"directory": str(history)}}
    )
    with Terminal("top", "--url", daemon.url) as terminal:
        terminal.wait_for(f"Incident: SYN flood to {attacks.VICTIM} at wan: up to")

    recording = StoredRecording(history)

    def open_targets():
        report = report_of(recording, "history", Settings().plan, Counters())
        return [incident["target"] for incident in report["incidents"]]

    assert wait_for(open_targets, "the incident to be written") == [attacks.VICTIM]
    daemon.kill()
    assert open_targets() == []
    [incident] = RecordedPast(recording).incidents("wan", Period())["incidents"]
    assert incident["end"] is not None


def test_a_few_seconds_of_flow_records_tell_no_rate(tmp_path):
    record = (*Flow(), 1000, 1_500_000)
    frame = EXPORTER.frame(netflow5(record))
    (tmp_path / "records").write_bytes(pcap([frame] * 2, times=[START, START + 5 * SECOND]))
    with Explorer(tmp_path, "records", "--exports") as explorer:
        answer = explorer.wait_until_read().ask("top")
    assert answer["bytes"] == 3_000_000
    assert "too_short" in [hint["code"] for hint in answer["hints"]]


def test_no_address_is_printed_for_what_cannot_be_served(tmp_path, capture):
    anywhere = ["--listen", "127.0.0.1:0"]
    (tmp_path / "notes").write_text("These are not packets.\n")
    assert "not a capture" in refusal(1, "explore", tmp_path / "notes", *anywhere)
    assert "cannot be used" in refusal(2, "explore", capture, "--filter", "tcp(", *anywhere)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert "in use" in refusal(1, "explore", capture, "--listen", address)
