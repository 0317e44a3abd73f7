"""What a whole process costs."""

import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float  # of CPU time, user and system, in all threads
    megabytes: float  # peak resident memory


def measure(command: list[str]) -> tuple[Cost, str]:
    """Run to the end. Gives the cost and the standard output."""
    # GNU time is small. A child forked from this process would start with its peak memory.
    with tempfile.NamedTemporaryFile() as report:
        timed = ["/usr/bin/time", "-o", report.name, "-f", "%U %S %M", *command]
        done = subprocess.run(timed, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{command[0]} failed: {done.stderr}")
        user, system, kibibytes = map(float, Path(report.name).read_text().split())
    return Cost(user + system, kibibytes * 1024 / 1e6), done.stdout


def typical(costs: list[Cost]) -> Cost:
    """The median time and the highest peak."""
    return Cost(statistics.median(c.seconds for c in costs), max(c.megabytes for c in costs))
