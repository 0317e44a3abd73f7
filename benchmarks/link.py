"""One veth pair in a network namespace of its own, and the tools that capture on it. Needs root."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_NAMESPACE = f"tsbench-{os.getpid()}"
INSIDE = ["ip", "netns", "exec", _NAMESPACE]

_GET = "import sys, urllib.request as r; print(r.urlopen(sys.argv[1]).read().decode())"


@contextlib.contextmanager
def link() -> Iterator[None]:
    """What is sent on `out` arrives on `in`, and goes no further."""
    subprocess.run(["ip", "netns", "add", _NAMESPACE], check=True)
    try:
        no_ipv6 = "net.ipv6.conf.default.disable_ipv6=1"
        subprocess.run([*INSIDE, "sysctl", "-qw", no_ipv6], check=True)
        commands = ["link add out type veth peer name in"]
        commands += [f"link set {name} up" for name in ("lo", "in", "out")]
        batch = "\n".join(commands)
        subprocess.run([*INSIDE, "ip", "-batch", "-"], input=batch, text=True, check=True)
        yield
    finally:
        subprocess.run(["ip", "netns", "del", _NAMESPACE], check=True)


def wait_until(condition: Callable[[], object], seconds: float = 30) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True


def wait_for_capture() -> None:
    if not wait_until(lambda: subprocess.check_output([*INSIDE, "ss", "-0H"])):
        raise SystemExit("the tool has not begun to capture")
    time.sleep(2)


def get(url: str) -> str:
    return subprocess.check_output([*INSIDE, sys.executable, "-c", _GET, url], text=True)


def fastnetmon(folder: Path, own_network: str, **more: object) -> list[str]:
    """Gives its command. What is not named here has its default."""
    (folder / "networks").write_text(f"{own_network}\n")
    settings = {
        "disable_usage_report": "on",
        "mirror_afpacket": "on",
        "interfaces": "in",
        "networks_list_path": folder / "networks",
        "monitor_local_ip_addresses": "off",
        "cli_stats_file_path": folder / "stats",
        "cli_stats_ipv6_file_path": folder / "stats6",
        "enable_api": "off",
        "enable_ban": "off",
        **more,
    }
    file = folder / "fastnetmon.conf"
    file.write_text("".join(f"{name} = {value}\n" for name, value in settings.items()))
    files = ["--configuration_file", str(file), "--log_file", str(folder / "fastnetmon.log")]
    return ["fastnetmon", *files, "--disable_pid_logic"]
