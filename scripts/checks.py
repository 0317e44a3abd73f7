"""What the scripts share to try a daemon that listens on its default port."""

import contextlib
import ctypes
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib import request

NET_RAW = 1 << 13
PACKETS = 100
SOURCE = "198.18.0.1"
DESTINATION = "198.18.0.2"

_CLONE_NEWNET = 0x40000000


def call(*command: str | Path, **options: Any) -> str:
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options)
    return str(done.stdout).strip()


def expect(holds: object, what: str) -> None:
    if not holds:
        sys.exit(f"FAILED  {what}")
    print(f"ok      {what}", flush=True)


def wait_for(condition: Callable[[], object], what: str, seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not (holds := condition()) and time.monotonic() < deadline:
        time.sleep(seconds / 300)
    expect(holds, what)


def get(route: str, token: str | None = None) -> str:
    """Gives an empty text if the daemon does not answer, or refuses."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    question = request.Request(f"http://127.0.0.1:10910{route}", headers=headers)
    opener = request.build_opener(request.ProxyHandler({}))
    with contextlib.suppress(OSError), opener.open(question, timeout=60) as page:
        return str(page.read().decode())
    return ""


def scrapes(pattern: str) -> bool:
    """Whether a line of the metrics matches, after the prefix of their names."""
    return bool(re.search(f"^trafficsketch_{pattern}", get("/metrics"), re.MULTILINE))


def send_packets() -> None:
    """Sends half of the packets to port 9, and half to port 10."""
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for port in (9, 10) * (PACKETS // 2):
            sender.sendto(bytes(100), (DESTINATION, port))


def status(pid: int | str, field: str) -> str:
    """Gives the first word of a field in the process's status."""
    words = re.findall(rf"^{field}:\s*(\w+)", Path(f"/proc/{pid}/status").read_text(), re.M)
    return str(words[0])


def expect_capabilities(pid: int | str, capabilities: int) -> None:
    held = {int(status(pid, field), 16) for field in ("CapPrm", "CapEff")}
    expect(held == {capabilities}, f"has the capabilities {capabilities:#x}")


def enter_a_new_network() -> None:
    """Moves this process into a network namespace of its own, which has no way out."""
    if ctypes.CDLL(None).unshare(_CLONE_NEWNET):
        sys.exit("Cannot make a network namespace. Run this as root.")
