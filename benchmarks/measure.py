"""What a whole process costs."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import IO, NamedTuple

COMMAND = [sys.executable, "-m", "trafficsketch"]


class Cost(NamedTuple):
    seconds: float  # of CPU time, user and system, in all threads
    megabytes: float  # peak resident memory

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


def measure(command: list[str], stdin: IO[bytes] | None = None) -> tuple[Cost, str]:
    """Run to the end. Gives the cost and the standard output."""
    # GNU time is small. A child forked from this process would start with its peak memory.
    with tempfile.NamedTemporaryFile() as report:
        timed = ["/usr/bin/time", "-o", report.name, "-f", "%U %S %M", *command]
        done = subprocess.run(timed, stdin=stdin, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{command[0]} failed: {done.stderr}")
        user, system, kibibytes = map(float, Path(report.name).read_text().split())
    return Cost(user + system, kibibytes * 1024 / 1e6), done.stdout


def typical(costs: list[Cost]) -> Cost:
    """The median time and the highest peak."""
    return Cost(statistics.median(c.seconds for c in costs), max(c.megabytes for c in costs))


def print_table(columns: list[str], rows: dict[str, list[str]]) -> None:
    """Prints it in Markdown, with each row's title in the first column."""
    print(f"| | {' | '.join(columns)} |")
    print("| --- " * (len(columns) + 1) + "|")
    for title, cells in rows.items():
        print(f"| {title} | {' | '.join(cells)} |")
    print()


class Running(subprocess.Popen):
    """A server that is measured while it runs, and ended with its `with` block."""

    _final_cost: Cost | None = None

    def cost(self) -> Cost:
        if self._final_cost:
            return self._final_cost
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.pid}/status").read_text())
        ticks = int(fields[11]) + int(fields[12])
        return Cost(ticks / os.sysconf("SC_CLK_TCK"), int(peak[1]) * 1024 / 1e6)

    def end(self, signal_number: int) -> None:
        """Waits for it to end. What it does until then is part of its cost."""
        megabytes = self.cost().megabytes
        self.send_signal(signal_number)
        _, self.returncode, usage = os.wait4(self.pid, 0)
        self._final_cost = Cost(usage.ru_utime + usage.ru_stime, megabytes)

    def __exit__(self, *details: object) -> None:
        self.terminate()
        super().__exit__(*details)


class Targets:
    """Lets a benchmark print all its figures before it fails."""

    def __init__(self) -> None:
        self._verdicts: list[tuple[str, bool]] = []

    def require(self, met: bool, target: str) -> None:
        self._verdicts.append((target, met))

    def exit(self) -> None:
        for target, met in self._verdicts:
            print(f"{'Met' if met else 'Missed'}: {target}")
        raise SystemExit(0 if all(met for _, met in self._verdicts) else 1)
