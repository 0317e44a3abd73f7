"""Finds the incidents in generated traffic, and has tcpdump try their filters."""

import json
import subprocess

import yaml
from click.testing import CliRunner

from tests.support import needs
from tests.support.attacks import write_capture
from tests.support.traces import START
from trafficsketch.cli.incidents import incidents
from trafficsketch.units import SECOND


def result_of(*arguments):
    """Runs the command in this process, which saves most of a short test's time."""
    done = CliRunner().invoke(incidents, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def incidents_in(folder, *captures, version=4, rules=None, **settings):
    """With `rules`, it gives just their incidents, and not those of the built-in rule."""
    arguments = [
        write_capture(folder / f"router{number}.pcap", rows, version)
        for number, rows in enumerate(captures)
    ]
    if rules or settings:
        file = folder / "settings.yaml"
        file.write_text(yaml.safe_dump({"window": "1s", "rules": rules, **settings}))
        arguments += ["-c", file]
    found = result_of(*arguments)["incidents"]
    return [each for each in found if not rules or each["rule"] != "attacks"]


def kinds_and_targets(found):
    return sorted((each["kind"], each["target"]) for each in found)


def time_of(incident):
    return tuple(round(incident[name] - START / SECOND) for name in ("start", "end"))


def share_matching(folder, expression, rows, version=4):
    capture = write_capture(folder / "tried.pcap", rows, version)
    command = [needs.program("tcpdump"), "-r", "-", "--count", expression]
    done = subprocess.run(command, input=capture.read_bytes(), capture_output=True)
    assert done.returncode == 0, done.stderr
    return int(done.stdout.split()[0]) / len(rows)
