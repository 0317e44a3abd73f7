"""Runs an action's program: without a shell, and with nothing of the daemon's but its user."""

import asyncio
import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.errors import UsageError
from trafficsketch.outputs.actions.channel import ActionError, Event
from trafficsketch.traffic.addresses import prefix_text

# The daemon's own environment may name its secrets, or hold them.
_ENVIRONMENT = {
    "PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
    "LANG": "C.UTF-8",
}
_ERRORS_KEPT = 300  # bytes at the end of its standard error
_READ_SIZE = 1 << 16
_STARTS_OF_PROGRAMS = (b"#!", b"\x7fELF")


class Command:
    """Runs a program with the event and the target as arguments, and the incident as input."""

    holds_target = True

    def __init__(self, words: Sequence[str]) -> None:
        """Raises UsageError if there is no such program, which should not wait for an attack."""
        program, *arguments = words
        found = shutil.which(program, path=_ENVIRONMENT["PATH"])
        if found is None:
            raise UsageError(_why_not(program))
        self.program = found
        self._arguments = arguments

    def check(self, owner: tuple[int, int] | None) -> None:
        """A daemon that is still root gives the user and the group that it will become."""
        with contextlib.suppress(OSError), open(self.program, "rb") as file:
            if sys.platform == "linux" and not file.read(4).startswith(_STARTS_OF_PROGRAMS):
                raise UsageError(f"{self.program} needs a first line like `#!/bin/sh`.")
        if owner and os.geteuid() == 0 and not _may_run(self.program, *owner):
            raise UsageError(
                f"The daemon's user cannot run {self.program}. Try `chmod a+rx` on it, and on the "
                "folders above it."
            )

    async def tell(self, event: Event, incident: Incident) -> None:
        with contextlib.ExitStack() as stack:
            try:
                # Not asyncio's own pipes, with which it would wait for the program's children too.
                stdin = _pipe_with(json.dumps(incident.as_json()).encode() + b"\n")
                stack.callback(os.close, stdin)
                errors = stack.enter_context(contextlib.closing(_ErrorOutput()))
                process = await asyncio.create_subprocess_exec(
                    *(self.program, *self._arguments, event, prefix_text(incident.target)),
                    stdin=stdin,
                    stdout=asyncio.subprocess.DEVNULL,
                    stderr=errors.write_end,
                    env=_ENVIRONMENT,
                    cwd="/",
                    start_new_session=True,
                )
            except OSError as error:
                raise ActionError(f"cannot run {self.program}: {error.strerror}") from None
            status = await _status_of(process)
            if status:
                outcome = f"ended with status {status}" if status > 0 else f"got signal {-status}"
                said = errors.last_line()
                raise ActionError(f"{outcome}: {said}" if said else outcome)


class _ErrorOutput:
    """Keeps the end of what a program writes, however much that is."""

    def __init__(self) -> None:
        self._read_end, self.write_end = os.pipe()
        self._tail = b""
        os.set_blocking(self._read_end, False)
        asyncio.get_running_loop().add_reader(self._read_end, self._read)

    def last_line(self) -> str:
        self._read()
        return self._tail.decode(errors="replace").strip().rpartition("\n")[2].rstrip(".")

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._read_end)
        os.close(self._read_end)
        os.close(self.write_end)

    def _read(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._tail = (self._tail + os.read(self._read_end, _READ_SIZE))[-_ERRORS_KEPT:]


async def _status_of(process: asyncio.subprocess.Process) -> int:
    try:
        return await process.wait()
    except asyncio.CancelledError:
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        raise


def _pipe_with(data: bytes) -> int:
    """An incident is smaller than the smallest pipe, so this never waits."""
    read_end, write_end = os.pipe()
    with open(write_end, "wb") as pipe:
        pipe.write(data)
    return read_end


def _may_run(program: str, user: int, group: int) -> bool:
    try:
        test = ["/bin/sh", "-c", 'test -x "$0"', program]
        return subprocess.call(test, user=user, group=group, extra_groups=[], cwd="/") == 0
    except OSError:  # some containers do not allow this, and then the daemon stays root
        return True


def _why_not(program: str) -> str:
    if os.path.isfile(program) and "/" in program:
        return f"{program} cannot be run by this user. Try `chmod a+rx` on it."
    if " " in program:
        return (
            f"There is no program {program!r}. No shell splits a command, so write it as a list, "
            "like [/bin/block, --quiet]."
        )
    return f"There is no program {program} that this user can reach. Give its whole path."
