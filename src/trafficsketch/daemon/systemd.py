"""Tells systemd how the daemon is doing. See sd_notify(3). Without systemd it does nothing."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Callable

_MICROSECONDS_A_SECOND = 1_000_000
_PINGS_A_TIMEOUT = 4


class Notifier:
    """Sends the daemon's state to the socket that systemd has named, and never waits or fails."""

    def __init__(self) -> None:
        self._socket: socket.socket | None = None
        address = os.environ.get("NOTIFY_SOCKET")
        if not address:
            return
        if address.startswith("@"):  # in the abstract namespace
            address = "\0" + address.removeprefix("@")
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        with contextlib.suppress(OSError):
            self._socket.connect(address)

    def send(self, **fields: object) -> None:
        if self._socket:
            lines = (f"{name}={value}\n" for name, value in fields.items())
            with contextlib.suppress(OSError):
                self._socket.send("".join(lines).encode())

    async def ping_watchdog(self, problems: Callable[[], list[str]]) -> None:
        """Pings it only while all is well, so that systemd restarts a daemon that has frozen."""
        timeout = _watchdog_seconds()
        if not timeout:
            return
        while True:
            if not problems():
                self.send(WATCHDOG=1)
            await asyncio.sleep(timeout / _PINGS_A_TIMEOUT)


def _watchdog_seconds() -> float | None:
    """Gives the time within which systemd wants to hear from this process, if it watches it."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    own_pid = str(os.getpid())
    watched_pid = os.environ.get("WATCHDOG_PID", own_pid)
    if watched_pid != own_pid or not microseconds.isdecimal():
        return None
    return int(microseconds) / _MICROSECONDS_A_SECOND
