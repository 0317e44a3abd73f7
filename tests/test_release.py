"""The working tree beside each release, as in a network that is upgraded one router at a time.

A release is built from the git history, and uses the libraries of this environment. Both versions
run only as commands, so these tests hold however the code is arranged.
"""

import json
import os
import pwd
import struct
import subprocess
import sys
from typing import NamedTuple

import pytest

from tests.support import needs
from tests.support.commands import COMMAND, refusal, run
from tests.support.daemon import in_horizon
from tests.support.packets import MACS, Flow, pcap
from tests.support.terminal import ENTER, Terminal
from tests.support.waiting import wait_for

# The commit of each release, by its version.
RELEASES = {
    "0.1.0": "fa6a0f13b87ccbef0ffd542df5e82901b77122d0",
}

pytestmark = pytest.mark.timeout(600)

# Runs the command from the folder in the first argument, and refuses to run any other copy.
# PYTHONPATH is for the processes that the daemon starts.
LAUNCHER = """
import os, pathlib, runpy, sys

folder = sys.argv.pop(1)
sys.path.insert(0, folder)
os.environ["PYTHONPATH"] = folder
import trafficsketch

if not pathlib.Path(trafficsketch.__file__).is_relative_to(folder):
    sys.exit(f"Expected the release in {folder}, but imported {trafficsketch.__file__}.")
runpy.run_module("trafficsketch", run_name="__main__")
"""

BACKUP = Flow("192.0.2.10", "198.51.100.20", 6, 50514, 873)
LOOKUPS = Flow("2001:db8::1", "2001:db8:ffff::53", 17, 40000, 53)
SUBNET = [Flow(f"203.0.113.{i}", "198.51.100.80", 6, 30000 + i, 443) for i in range(100)]
FLOWS = [BACKUP] * 200 + [LOOKUPS] * 50 + SUBNET
# The lengths make the packets of a flow differ. The last frame is too short to parse.
FRAMES = [flow.frame(bytes(number)) for number, flow in enumerate(FLOWS)] + [MACS]
BYTES = sum(len(frame) for frame in FRAMES)
HEAVY_SOURCES = {BACKUP.source: 200, LOOKUPS.source: 50}

START = 1_700_000_000 * 10**9
MILLISECOND = 10**6

QUESTIONS = [
    ["stats"],
    ["top", "--key", "flow"],
    ["top", "--key", "source-prefix"],
    ["query", "--source", LOOKUPS.source, "--destination", LOOKUPS.destination],
]


def output_of(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def answer(command, *arguments):
    return json.loads(output_of(*command, *arguments, "--json"))


def packets_by_source(rows):
    return {row["source"]: row["packets"] for row in rows}


def command_from(folder):
    return [sys.executable, "-c", LAUNCHER, str(folder)]


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    """The command of a release, which is installed once."""
    commit = RELEASES[request.param]
    needs.commit(commit)
    folder = tmp_path_factory.mktemp("release")
    archive = folder / "source.tar"
    installed = folder / "installed"
    output_of(needs.program("git"), "-C", needs.ROOT, "archive", "--output", archive, commit)
    output_of(sys.executable, "-m", "pip", "install", "--no-deps", "--target", installed, archive)
    return command_from(installed)


class Versions(NamedTuple):
    """The commands of the version that writes or sends, and of the version that reads."""

    writer: list[str]
    reader: list[str]


@pytest.fixture(params=["from the release", "to the release"])
def versions(request, release):
    if request.param == "from the release":
        return Versions(writer=release, reader=COMMAND)
    return Versions(writer=COMMAND, reader=release)


def capture_file(path, interval=40 * MILLISECOND, without=()):
    """By default, the frames fill one window of 10 s and part of the next."""
    kept = [number for number in range(len(FRAMES)) if number not in without]
    frames = [FRAMES[number] for number in kept]
    times = [START + number * interval for number in kept]
    path.write_bytes(pcap(frames, times=times))
    return path


def sketch_file(command, capture, path, *options):
    output_of(*command, "sketch", capture, "--output", path, *options)
    return path


class StoredSummary(NamedTuple):
    header: bytes  # from the fingerprint to the names
    sections: dict[str, bytes]


def after_text(data, offset):
    [size] = struct.unpack_from("<H", data, offset)
    return offset + 2 + size


def summaries_in(path):
    """Takes a sketch file apart as docs/format.md describes it."""
    data = path.read_bytes()
    summaries = []
    while data:
        section_count, summary_size = struct.unpack_from("<HI", data, 6)
        offset = after_text(data, after_text(data, 164))
        summary = StoredSummary(header=data[12:offset], sections={})
        for _ in range(section_count):
            name_end = after_text(data, offset)
            name = data[offset + 2 : name_end].decode()
            [size] = struct.unpack_from("<I", data, name_end)
            offset = name_end + 4 + size
            summary.sections[name] = data[name_end + 4 : offset]
        summaries.append(summary)
        data = data[summary_size:]
    return summaries


def test_no_process_of_a_release_imports_another_copy(
    release, start_daemon, steady_capture, tmp_path, monkeypatch
):
    imported = tmp_path / "imported"
    (tmp_path / "trafficsketch").mkdir()
    (tmp_path / "trafficsketch/__init__.py").write_text(f"open({str(imported)!r}, 'w').close()")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    # As root, the daemon reads its settings again through a second process.
    settings = {"points": {"wan": {"file": steady_capture}}}
    daemon = start_daemon(settings, command=release)
    assert daemon.reload(settings).startswith("Reloaded")
    assert not imported.exists()

    output_of(sys.executable, "-c", "import trafficsketch")
    assert imported.exists(), "without the launcher, the other copy should come first"


def test_the_working_tree_cannot_stand_in_for_a_release(tmp_path):
    with pytest.raises(AssertionError, match="Expected the release in"):
        output_of(*command_from(tmp_path), "--version")


@pytest.mark.parametrize("own_settings", [False, True], ids=["defaults", "own secret and width"])
def test_sketch_files_have_the_same_bytes_in_every_section_of_the_release(
    release, own_settings, secret_file, tmp_path
):
    options = ["--secret-file", secret_file, "--width", 1000] if own_settings else []
    capture = capture_file(tmp_path / "in.pcap")
    released = summaries_in(sketch_file(release, capture, tmp_path / "released", *options))
    current = summaries_in(sketch_file(COMMAND, capture, tmp_path / "current", *options))

    assert len(released) == 2
    assert {"source_ipv4", "source_ipv6", "flow", "packet_tug"} <= released[0].sections.keys()
    for old, new in zip(released, current, strict=True):
        assert new.header == old.header
        changed = [name for name, data in old.sections.items() if new.sections.get(name) != data]
        assert changed == []


def test_both_versions_give_the_same_answers_from_a_sketch_file(versions, tmp_path):
    capture = capture_file(tmp_path / "in.pcap")
    sketch = sketch_file(versions.writer, capture, tmp_path / "in.sketch")

    top = answer(versions.reader, "top", sketch, "--by", "packets", "--threshold", "10%")
    assert top["packets"] == len(FRAMES)
    assert top["bytes"] == BYTES
    assert packets_by_source(top["heavy"]) == HEAVY_SOURCES

    for question in QUESTIONS:
        read = answer(versions.reader, *question, sketch)
        written = answer(versions.writer, *question, sketch)
        if versions.reader is COMMAND:
            assert with_fields_of(written, read) == written
        else:  # the writer has a flow sample, and needs no bounds
            assert with_fields_of(read, written) == with_exact_lower_bounds(read)


def with_exact_lower_bounds(found):
    if isinstance(found, list):
        return [with_exact_lower_bounds(each) for each in found]
    if isinstance(found, dict):
        return {name: with_exact_lower_bounds(found[name.removesuffix("_low")]) for name in found}
    return found


def test_a_released_file_answers_what_it_can_and_says_what_it_cannot(release, tmp_path):
    sketch = sketch_file(release, capture_file(tmp_path / "in.pcap"), tmp_path / "in.sketch")
    done = run("top", sketch)
    assert (BACKUP.source in done.stdout, done.stderr) == (True, "")
    assert [row["packets"] for row in answer(COMMAND, "stats", sketch)["protocols"]] == [300, 50]
    assert "needs the flow sample" in refusal(1, "top", sketch, "--where", "port=53")


def test_a_released_daemon_answers_what_it_can(release, start_daemon, steady_capture):
    daemon = start_daemon({"points": {"wan": {"file": steady_capture}}}, command=release)
    daemon.wait_for_metrics(lambda metrics: metrics.series("heavy_pair_bytes_per_second"), "pairs")
    [row] = answer(COMMAND, "top", "--url", daemon.url, "--limit", 1)["heavy"]
    assert (row["method"], row["bytes_high"]) == ("sketch", row["bytes"])
    assert answer(COMMAND, "query", "--url", daemon.url, "--source", row["source"])["packets"]
    for question in (
        ["top", "--where", "port=53"],
        ["query", "--source", "::1", "--where", "port=53"],
        ["stats"],
    ):
        assert "too old" in refusal(1, *question, "--url", daemon.url)


def test_the_live_screen_shows_what_a_released_daemon_has(release, start_daemon, steady_capture):
    daemon = start_daemon({"points": {"wan": {"file": steady_capture}}}, command=release)
    with Terminal("top", "--url", daemon.url) as terminal:
        terminal.wait_for("upper bounds", "at least", "192.0.2.1", "≤160 kbit/s", "192.0.2.2")
        terminal.press(ENTER)
        terminal.wait_for("too old to drill down", "192.0.2.1")
        terminal.press("8u")
        terminal.wait_for("flow, by packets", "192.0.2.2:40000", "≤60.0 pkt/s")
        terminal.press("q")
        assert terminal.wait_for_exit() == 0


def test_a_released_command_reads_a_newer_daemon(release, start_daemon, steady_capture):
    daemon = start_daemon({"points": {"wan": {"file": steady_capture}}})
    daemon.wait_for_metrics(lambda metrics: metrics.series("heavy_pair_bytes_per_second"), "pairs")
    assert answer(release, "top", "--url", daemon.url, "--key", "pair")["heavy"]


def with_fields_of(released, current):
    """Gives the current answer without the JSON fields that were added after the release."""
    if isinstance(released, dict) and isinstance(current, dict):
        shared = released.keys() & current.keys()
        return {name: with_fields_of(released[name], current[name]) for name in shared}
    if isinstance(released, list) and isinstance(current, list):
        return [with_fields_of(old, new) for old, new in zip(released, current, strict=True)]
    return current


def test_a_sketch_file_of_one_version_subtracts_from_that_of_the_other(versions, tmp_path):
    sent = capture_file(tmp_path / "in.pcap")
    arrived = capture_file(tmp_path / "out.pcap", without=range(10, 20))
    ingress = sketch_file(versions.writer, sent, tmp_path / "in.sketch")
    egress = sketch_file(versions.reader, arrived, tmp_path / "out.sketch")

    result = answer(versions.reader, "diff", ingress, egress)
    assert result["lost_packets"] == 10
    assert result["added_packets"] == 0
    assert [pair["source"] for pair in result["losing"]] == [BACKUP.source]


def test_one_version_collects_from_the_other(
    versions, start_broker, start_daemon, secret_file, tmp_path
):
    capture = capture_file(tmp_path / "in.pcap", interval=2 * MILLISECOND)
    shared = {"broker": {"url": start_broker().url}, "secret_file": secret_file, "horizon": "60s"}
    sending = {"name": "edge1", "points": {"wan": {"file": str(capture)}}}
    collecting = {"name": "centre", "groups": {"all": {"points": ["edge1/wan"]}}}

    # The collector starts last, so the sender must understand its request to repeat the windows.
    sender = start_daemon(shared | sending, command=versions.writer)
    sender.wait_for_value("packets_total", len(FRAMES))
    sender.wait_for_value("broker_connected", 1)
    sender.wait_for_value("broker_queued_bytes", 0)
    collector = start_daemon(shared | collecting, command=versions.reader)
    wait_for(lambda: in_horizon(collector) == len(FRAMES), lambda: f"every window\n{collector.log}")

    metrics = collector.wait_for_value("packets_total", len(FRAMES), view="all")
    assert metrics.value("bytes_total", view="all") == BYTES
    assert {sample.value for sample in metrics.series("messages_rejected_total")} == {0}
    sources = collector.report()["views"]["all"]["horizon"]["heavy"]["source"]["packets"]
    assert packets_by_source(sources) == HEAVY_SOURCES
    if versions.reader is COMMAND:
        status, text = collector.get("/api/top?key=service")
        assert (status, "(edge1/wan) have none" in text) == (400, True)
        assert metrics.value("view_hint", code="lacking_sections") == 1
        assert metrics.series("heavy_service_bytes_per_second") == []
    if os.geteuid() == 0:
        nobody = pwd.getpwnam("nobody").pw_uid
        assert sender.status("Uid") == nobody
        assert collector.status("Uid") == nobody
