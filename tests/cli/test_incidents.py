import sqlite3
from contextlib import closing

import pytest

from tests.support import needs
from tests.support.attacks import VICTIM, mixed, ordinary, reflection, syn_flood, write_capture
from tests.support.commands import refusal, run, run_json
from tests.support.incidents import kinds_and_targets, result_of, time_of
from tests.support.traces import START
from trafficsketch.units import SECOND

OTHER = "198.51.100.80"
BOTH = [("reflection", OTHER), ("syn-flood", VICTIM)]


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    attacks = [syn_flood(9000, during=(4, 14)), reflection(123, 482, 9000, OTHER, during=(10, 20))]
    path = tmp_path_factory.mktemp("incidents") / "monday.pcap"
    return write_capture(path, mixed(ordinary(), *attacks))


def test_the_table_names_each_attack_and_gives_its_filter(capture):
    lines = [" ".join(line.split()) for line in run("incidents", capture).stdout.splitlines()]
    assert lines[0] == "# start lasted target kind peak packets peak bits sources"
    assert f"10 s {VICTIM} SYN flood 9." in lines[2]
    assert f"10 s {OTHER} NTP reflection 9." in lines[3]
    assert lines[-1] == f"2 100% unknown dst host {OTHER} and udp and src port 123"


def test_a_file_gives_the_same_answer_each_time_and_through_a_pipe(capture):
    piped = run_json("incidents", "-", "--view", "monday.pcap", stdin=capture.read_bytes())
    assert [each["id"] for each in piped["incidents"]] == [
        each["id"] for each in result_of(capture)["incidents"]
    ]
    assert result_of(capture) == result_of(capture)


def test_a_stretch_has_only_its_own(capture):
    [incident] = result_of(capture, "--to", START // SECOND + 9)["incidents"]
    assert time_of(incident) == (4, 9)
    assert (
        run("incidents", capture, "--to", START // SECOND + 3).stdout == "There are no incidents.\n"
    )


def test_a_sketch_file_and_a_history_have_them_too(capture, tmp_path):
    assert run("sketch", capture, "-o", tmp_path / "sketch", "--window", "2s").returncode == 0
    assert kinds_and_targets(result_of(tmp_path / "sketch")["incidents"]) == BOTH

    history = tmp_path / "history"
    assert run("sketch", capture, "--history", history, "--view", "wan").returncode == 0
    assert kinds_and_targets(result_of(history, "--view", "wan")["incidents"]) == BOTH
    assert result_of(history, "--from", START // SECOND + 100)["incidents"] == []
    assert "views: wan" in refusal(1, "incidents", history, "--view", "lan")
    assert "sketch -o FILE" in refusal(2, "incidents", history, "-c", "settings.yaml")

    with closing(sqlite3.connect(history / "history.sqlite")) as database:
        database.execute("DROP TABLE incidents")
    assert result_of(history)["incidents"] == []


def test_a_sketch_file_of_the_first_release_is_not_passed_off_as_peaceful():
    file = next((needs.ROOT / "tests/data").glob("**/*.sketch"))
    assert "rule_lacks_sample" in [hint["code"] for hint in result_of(file)["hints"]]


@pytest.mark.skipif(not needs.SHARED.exists(), reason="needs the shared files")
def test_the_public_captures_have_none():
    captures = [path for path in (needs.SHARED / "captures").iterdir() if ".pcap" in path.name]
    assert len(captures) > 30
    assert {path.name: found for path in captures if (found := result_of(path)["incidents"])} == {}
