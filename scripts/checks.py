"""What check-image and the virtual machine use to try a daemon that listens on its default port."""

import contextlib
import re
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib import request

NET_RAW = 1 << 13
PACKETS = 100
SOURCE = "198.18.0.1"
DESTINATION = "198.18.0.2"


def call(*command, **options):
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options)
    return done.stdout.strip()


def expect(holds, what):
    if not holds:
        sys.exit(f"FAILED  {what}")
    print(f"ok      {what}", flush=True)


def wait_for(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (holds := condition()) and time.monotonic() < deadline:
        time.sleep(seconds / 300)
    expect(holds, what)


def get(route, token=None):
    """Gives an empty text if the daemon does not answer, or refuses."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    question = request.Request(f"http://127.0.0.1:10910{route}", headers=headers)
    opener = request.build_opener(request.ProxyHandler({}))
    with contextlib.suppress(OSError), opener.open(question, timeout=60) as page:
        return page.read().decode()
    return ""


def scrapes(pattern):
    return re.search(f"^trafficsketch_{pattern}", get("/metrics"), re.MULTILINE)


def send_packets():
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for port in (9, 10) * (PACKETS // 2):
            sender.sendto(bytes(100), (DESTINATION, port))


def status(pid, field):
    return re.search(rf"^{field}:\s*(\w+)", Path(f"/proc/{pid}/status").read_text(), re.M)[1]
