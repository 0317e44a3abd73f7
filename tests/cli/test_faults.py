"""Ctrl-C, a closed pipe, a full disk and a kill, in the commands."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.commands import COMMAND, run
from tests.support.packets import Flow, pcap
from tests.support.senders import many_flows
from tests.support.waiting import wait_for
from trafficsketch.cli.app import COMMANDS

# PIPE stands for an input that never ends, and FILE for a capture.
ARGUMENTS = {
    "top": ["PIPE", "FILE"],
    "query": ["PIPE", "--source", "192.0.2.1"],
    "stats": ["PIPE"],
    "incidents": ["PIPE"],
    "sketch": ["PIPE", "-o", "out"],
    "diff": ["PIPE", "FILE"],
    "changes": ["FILE", "PIPE"],
    "explore": ["PIPE", "--listen", "0"],
    "check": ["-c", "PIPE"],
    "run": ["-c", "PIPE"],
}


def start(folder, command, *arguments, **options):
    (folder / "FILE").write_bytes(pcap([Flow().frame()]))
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.Popen([*COMMAND, command, *arguments], cwd=folder, text=True, **options)


def test_every_command_is_tried():
    assert {*ARGUMENTS, "demo"} == set(COMMANDS)  # the daemon's own tests signal it once it runs


@pytest.mark.parametrize("command", ARGUMENTS)
def test_ctrl_c_ends_it_quietly_and_leaves_nothing(tmp_path, command):
    os.mkfifo(tmp_path / "PIPE")
    with (
        start(tmp_path, command, *ARGUMENTS[command]) as process,
        (tmp_path / "PIPE").open("wb") as pipe,
    ):
        # More than a pipe holds, so it is being read by the time that this returns.
        pipe.write(pcap([Flow().frame()] * 15_000))
        pipe.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=20) == 130
        assert process.stdout.read() + process.stderr.read().strip() == ""
    assert sorted(os.listdir(tmp_path)) == ["FILE", "PIPE"]


@pytest.mark.parametrize(
    "arguments",
    [
        *(["top", "FILE"], ["top", "FILE", "--json"], ["stats", "FILE"], ["diff", "FILE", "FILE"]),
        *(["query", "FILE", "--source", "::1"], ["changes", "FILE", "FILE"]),
        *(
            ["sketch", "FILE", "-o", "-"],
            ["check", "-c", "/dev/null"],
            ["explore", "FILE", "--listen", "0"],
            ["--help"],
            ["top", "--help"],
        ),
    ],
    ids=" ".join,
)
def test_an_output_that_is_closed_or_full(tmp_path, arguments):
    read_end, write_end = os.pipe()
    os.close(read_end)
    with open(write_end, "wb") as closed, open("/dev/full", "wb") as full:
        for output, lines in {closed: 0, full: 1}.items():
            with start(tmp_path, *arguments, stdout=output) as process:
                said = process.stderr.read()
            assert (process.returncode, said.count("\n")) == (1, lines), said
    assert "No space left" in said


def test_a_daemon_outlives_its_log(tmp_path):
    (tmp_path / "s.yaml").write_text("listen: 0")
    with start(tmp_path, "run", "-c", "s.yaml") as process:
        next(line for line in process.stderr if line.startswith("Serving"))
        process.stderr.close()
        process.send_signal(signal.SIGHUP)
        process.terminate()
        assert process.wait(timeout=20) == 0


@pytest.fixture
def long_capture(tmp_path):
    frames = [flow.frame() for flow in many_flows(6000)]
    (tmp_path / "long").write_bytes(pcap(frames, times=[i * 10**9 for i in range(6000)]))
    return tmp_path / "long"


@pytest.mark.parametrize("room", [0.5, 1.5], ids=["while reading", "while writing"])
def test_the_old_file_survives_a_full_disk(tmp_path, long_capture, room):
    needs.root()
    run("sketch", long_capture, "-o", tmp_path / "whole", "--window", "10m")
    size = round(room * (tmp_path / "whole").stat().st_size)
    script = f"""mkdir disk && mount -t tmpfs -o size={size} none disk && echo old > disk/out
"$@"; echo $? $(ls -A disk) $(cat disk/out)"""
    command = [*COMMAND, "sketch", long_capture, "-o", "disk/out", "--window", "10m"]
    done = subprocess.run(
        [needs.program("unshare"), "--mount", "sh", "-c", script, "-", *command],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "1 out old\n"
    assert done.stderr == "disk/out cannot be written: No space left on device.\n"


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_old_file_survives_a_kill_and_no_draft_is_left(tmp_path, long_capture, number):
    (tmp_path / "out").write_text("old")
    with start(tmp_path, "sketch", "long", "-o", "out", "--window", "1s") as process:

        def has_written():
            files = Path(f"/proc/{process.pid}/fd").iterdir()
            return any(
                os.path.isfile(f) and "(deleted)" in os.readlink(f) and f.stat().st_size
                for f in files
            )

        wait_for(has_written, "the first window")
        process.send_signal(number)
    assert process.returncode == -number
    assert (tmp_path / "out").read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["FILE", "long", "out"]
