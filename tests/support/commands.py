"""Runs the installed command, as a user does."""

import json
import subprocess
import sys

COMMAND = [sys.executable, "-m", "trafficsketch"]


def run(*arguments, stdin=b"", prefix=()):
    done = subprocess.run(
        [*prefix, *COMMAND, *map(str, arguments)], input=stdin, capture_output=True, timeout=120
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_json(*arguments, **options):
    done = run(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def refusal(status, *arguments, **options):
    """The one line with which the command fails."""
    done = run(*arguments, **options)
    assert (done.returncode, done.stdout) == (status, ""), done.stderr
    [line] = done.stderr.splitlines()
    return line
