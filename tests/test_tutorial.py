"""Follows docs/tutorial.md from top to bottom, on a machine of its own.

A `console` block is run, and must print what it shows. A `yaml` block is added to the settings. A
`text` block must come in the daemon's log. Only the `sh` block, which installs, is left out.
"""

import contextlib
import re
import shlex
import signal
import subprocess
import time

import pytest

from tests.support import manual, needs
from tests.support.commands import COMMAND
from tests.support.hosts import Host
from tests.support.waiting import wait_for

PAGE = needs.ROOT / "docs/tutorial.md"

# What depends on the clock or the machine. Counts of packets and bytes must be as shown.
VARYING = [
    r"\d{4}-\d\d-\d\d|\d\d:\d\d:\d\d",
    r"[\d.,]+ [kM]?(bit|pkt)/s",
    r"[\d.]+ ?(ms|s|min)\b",
    r"(?<=rtt min/avg/max/mdev).*|(?<=processor:).*",
    r"Heavy traffic|ICMP flood",
    r"(?<=losing packets: )\d+ of \d+",
    r"─+",
]
# These only read, so they can be asked again until the daemon's windows have closed.
QUESTION = re.compile(r"--url|^curl |^sudo cat ")


def steady(output):
    output = re.sub(r"hint: For .* nothing was captured.*", "", output)  # a quick restart has none
    return " ".join(re.sub("|".join(VARYING), "…", output).split())


class Machine(contextlib.ExitStack):
    """It has its own network, /var/lib and names of namespaces, and stands in a clone."""

    def __init__(self, clone):
        super().__init__()
        self._clone = clone
        self._daemon = None
        self._log = clone / "log"

    def boot(self):
        host = Host("machine")
        self.callback(host.remove)
        mounts = "mount -t tmpfs none /run/netns && mount -t tmpfs none /var/lib"
        script = f"{mounts} && echo up && exec cat"
        command = [*host.prefix, needs.program("unshare"), "--mount", "sh", "-c", script]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = self.enter_context(subprocess.Popen(command, **pipes))
        assert holder.stdout.readline() == b"up\n"
        inside = [needs.program("nsenter"), f"--target={holder.pid}", "--net", "--mount"]
        self._inside = [*inside, "env", "-C", self._clone]
        self.callback(self.stop_daemon)

    def _command(self, line):
        """Without sudo, a command has no capabilities."""
        if line.startswith("sudo "):
            shell = ["sh", "-c", f"PATH=$PATH:/usr/sbin:/sbin exec {line.removeprefix('sudo ')}"]
            return [*self._inside, *shell]
        return [*self._inside, needs.program("setpriv"), "--bounding-set=-all", "sh", "-c", line]

    def output_of(self, line):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.run(self._command(line), text=True, timeout=60, **streams).stdout

    def start_daemon(self, line):
        self.stop_daemon()
        with self._log.open("w") as log:
            self._daemon = subprocess.Popen(self._command(line), stderr=log)

    def stop_daemon(self):
        if self._daemon:
            self._daemon.send_signal(signal.SIGINT)
            assert self._daemon.wait(30) == 0, self._log.read_text()
            self._daemon = None

    def wait_for_log(self, shown):
        wait_for(
            lambda: steady(shown) in steady(self._log.read_text()),
            lambda: f"\n{shown}\nin the log:\n{self._log.read_text()}",
        )

    def wait_for_answer(self, line, shown):
        answers = []

        def is_as_shown():
            if answers:
                time.sleep(0.5)  # each question starts a process
            answers.append(self.output_of(line))
            return steady(answers[-1]) == steady(shown)

        wait_for(is_as_shown, lambda: f"\n{shown}\nfrom {line}, which printed:\n{answers[-1]}")

    def follow(self, line, shown):
        if "trafficsketch run" in line:
            self.start_daemon(line)
            self.wait_for_log(shown)
        elif QUESTION.search(line):
            self.wait_for_answer(line, shown)
        else:
            if line.endswith("practice-network down"):
                self.stop_daemon()
            assert steady(self.output_of(line)) == steady(shown), line


@pytest.fixture
def machine(tmp_path):
    for name in ("curl", "ping"):
        needs.program(name)
    (tmp_path / "scripts").symlink_to(needs.ROOT / "scripts")
    installed = tmp_path / ".venv/bin/trafficsketch"
    installed.parent.mkdir(parents=True)
    installed.write_text(f'#!/bin/sh\nexec {shlex.join(COMMAND)} "$@"\n')
    installed.chmod(0o755)
    with Machine(tmp_path) as made:
        made.boot()
        yield made


def test_each_step_prints_what_the_page_shows(machine, tmp_path):
    for language, text in manual.blocks(PAGE):
        if language == "yaml":
            with (tmp_path / "tutorial.yaml").open("a") as settings:
                settings.write(text)
        elif language == "text":
            for line in text.splitlines():
                machine.wait_for_log(line)
        elif language == "console":
            for line, shown in manual.commands(text):
                machine.follow(line, shown)

    assert len(manual.texts(PAGE, "sh")) == 1
    assert len(manual.texts(PAGE, "console")) >= 10
    assert "practice-network" not in machine.output_of("sudo ip link")
    assert machine.output_of("find /run/netns /var/lib -mindepth 1") == ""


def test_a_practice_network_that_cannot_be_made_leaves_nothing_behind(machine):
    """A container's /proc/sys is read-only."""
    assert machine.output_of("sudo mount --bind -o ro /proc/sys /proc/sys") == ""
    output = machine.output_of("sudo scripts/practice-network up")
    assert "Read-only file system" in output
    assert "could not be made" in output

    assert machine.output_of("sudo umount /proc/sys") == ""
    assert machine.output_of("sudo scripts/practice-network up") == ""


def test_a_real_interface_with_a_name_of_the_practice_network_is_left_alone(machine):
    assert machine.output_of("sudo ip link add real type veth peer name other") == ""
    assert machine.output_of("sudo ip link property add dev real altname wan") == ""
    assert "already an interface named wan" in machine.output_of("sudo scripts/practice-network up")
    machine.output_of("sudo scripts/practice-network down")
    assert "altname wan" in machine.output_of("sudo ip link show dev real")
