"""What the checks under systemd and under Docker both ask of a daemon."""

import json
from collections.abc import Callable

import checks
from checks import (
    DESTINATION,
    PACKETS,
    expect,
    expect_capabilities,
    get,
    scrapes,
    send_packets,
    status,
)


def wait_for(condition: Callable[[], object], what: str) -> None:
    # In emulation, a daemon takes a minute or more to start.
    checks.wait_for(condition, what, seconds=900)


def expect_privileges(pid: int | str, capabilities: int) -> None:
    expect(status(pid, "Uid") != "0", "is not root")
    expect_capabilities(pid, capabilities)
    expect(status(pid, "Seccomp") == "2", "has a filter on its system calls")


def expect_counting(view: str) -> None:
    wait_for(lambda: scrapes(rf'capture_up{{view="{view}"}} 1'), "captures")
    send_packets()
    wait_for(lambda: scrapes(rf'packets_total{{view="{view}"}} {PACKETS}\b'), "counts exactly")


def expect_in_history(view: str, what: str) -> None:
    def packets() -> dict[str, int]:
        answer = get(f"/api/top?view={view}&key=destination&from=-1d")
        rows = json.loads(answer)["heavy"] if answer else []
        return {row["destination"]: row["packets"] for row in rows}

    wait_for(lambda: packets() == {DESTINATION: PACKETS}, what)
