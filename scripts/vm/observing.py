"""What the checks under systemd and under Docker both ask of a daemon."""

import json

import checks
from checks import DESTINATION, PACKETS, expect, get, scrapes, send_packets, status


def wait_for(condition, what):
    # In emulation, a daemon takes a minute or more to start.
    checks.wait_for(condition, what, seconds=900)


def expect_privileges(pid, capabilities):
    expect(status(pid, "Uid") != "0", "is not root")
    held = {int(status(pid, field), 16) for field in ("CapPrm", "CapEff")}
    expect(held == {capabilities}, f"has the capabilities {capabilities:#x}")
    expect(status(pid, "Seccomp") == "2", "has a filter on its system calls")


def expect_counting(view):
    wait_for(lambda: scrapes(rf'capture_up{{view="{view}"}} 1'), "captures")
    send_packets()
    wait_for(lambda: scrapes(rf'packets_total{{view="{view}"}} {PACKETS}\b'), "counts exactly")


def expect_in_history(view, what):
    def packets():
        answer = get(f"/api/top?view={view}&key=destination&from=-1d")
        rows = json.loads(answer)["heavy"] if answer else []
        return {row["destination"]: row["packets"] for row in rows}

    wait_for(lambda: packets() == {DESTINATION: PACKETS}, what)
