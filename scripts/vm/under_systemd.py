"""Tries the shipped unit, which systemd has started at boot with config/host.yaml."""

import contextlib
import os
import secrets
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path

from checks import DESTINATION, NET_RAW, call, expect, get, scrapes, send_packets
from vm.observing import expect_counting, expect_in_history, expect_privileges, wait_for

SETTINGS = Path("/etc/trafficsketch/trafficsketch.yaml")
TOKEN = Path("/etc/trafficsketch/token")
DROP_IN = Path("/etc/systemd/system/trafficsketch.service.d/token.conf")

# The action notes its arguments and its capabilities, in the one place where it may write.
NOTES = Path("/var/lib/trafficsketch/notes")
RULE_WITH_ACTION = f"""
rules:
  low: {{view: sent, networks: [{DESTINATION}], packets_per_second: 2, hold: 1h, actions: [note]}}
actions:
  note: {{command: [sh, -c, 'echo $* $(grep CapPrm /proc/self/status) >>{NOTES}', sh]}}
"""


def systemctl(verb: str) -> None:
    call("systemctl", verb, "trafficsketch")


def state(name: str) -> str:
    return call("systemctl", "show", "--value", f"--property={name}", "trafficsketch")


def journal(*options: str) -> str:
    return call("journalctl", "--unit=trafficsketch", "--output=cat", *options)


@contextlib.contextmanager
def further_settings(text: str) -> Iterator[None]:
    before = SETTINGS.read_text()
    SETTINGS.write_text(f"{before}\n{text}\n")
    yield
    SETTINGS.write_text(before)


def check_the_boot() -> None:
    expect(state("ActiveState") == "active", "is ready at boot")
    expect_privileges(state("MainPID"), NET_RAW)
    expect_counting("sent")


def check_a_restart() -> None:
    systemctl("stop")
    expect(state("Result") == "success", "stops cleanly")
    systemctl("start")
    expect_in_history("sent", "has its history after a restart")
    mode = Path("/var/lib/trafficsketch").stat().st_mode
    expect(mode & 0o077 == 0, "keeps the history from other users")


def check_reloads() -> None:
    pid = state("MainPID")
    with further_settings("windw: 1s"):
        systemctl("reload")
        wait_for(lambda: "windw" in state("StatusText"), "shows why a reload failed")
        wait_for(lambda: "windw" in journal("--priority=warning"), "logs that as a fault")
        expect("Serving" not in journal("--priority=warning"), "logs its start as no fault")
    with further_settings("networks: {lab: 198.18.0.0/24}"):
        systemctl("reload")
        wait_for(lambda: scrapes('network_bytes_per_second{network="lab"'), "reloads")
    expect(state("MainPID") == pid, "is still the same process")


def check_recovery(from_signal: int, cause: str, what: str) -> None:
    pid = state("MainPID")
    said_before = journal().count(cause)
    os.kill(int(pid), from_signal)
    wait_for(lambda: state("MainPID") != pid and state("ActiveState") == "active", what)
    expect(journal().count(cause) == said_before + 1, f"systemd says: {cause}")


def check_an_action_and_a_crash() -> None:
    def notes() -> list[str]:
        return NOTES.read_text().splitlines() if NOTES.exists() else []

    start = f"start {DESTINATION} CapPrm: {0:016}"
    end = f"end {DESTINATION} CapPrm: {0:016}"
    with further_settings(RULE_WITH_ACTION):
        systemctl("reload")
        wait_for(lambda: scrapes('incidents_total{rule="low"}'), "takes on a rule")
        send_packets()
        wait_for(notes, "runs an action")
        expect(notes() == [start], "gives the action no capabilities")
        check_recovery(signal.SIGKILL, "result 'signal'", "comes back after kill -9")
        wait_for(lambda: notes() == [start, end], "ends the action that the crash left open")


def check_credentials() -> None:
    token = secrets.token_hex(32)
    TOKEN.touch(mode=0o600)
    TOKEN.write_text(token)
    DROP_IN.parent.mkdir()
    DROP_IN.write_text(f"[Service]\nLoadCredential=token:{TOKEN}\n")
    call("systemctl", "daemon-reload")
    with further_settings(f"secret_file: secret\nhttp: {{token_file: {TOKEN}}}"):
        systemctl("restart")
        expect(get("/metrics", token), "reads a secret and a token that only root may read")
        expect(not get("/metrics"), "asks for the token")
        TOKEN.write_text(secrets.token_hex(32))
        systemctl("reload")
        wait_for(lambda: "needs a restart" in state("StatusText"), "cannot reload a new token")


def check_wrong_settings() -> None:
    with further_settings("windw: 1s"):
        subprocess.run(["systemctl", "restart", "trafficsketch"], capture_output=True, check=False)
        outcome = (state("ActiveState"), state("ExecMainStatus"))
        expect(outcome == ("failed", "2"), "is not started again and again on wrong settings")


def check() -> None:
    print(f"\nUnder {call('systemctl', '--version').splitlines()[0]}")
    check_the_boot()
    check_a_restart()
    check_reloads()
    check_recovery(signal.SIGSTOP, "Watchdog timeout", "comes back after it has frozen")
    expect_in_history("sent", "still has its history")
    check_an_action_and_a_crash()
    check_credentials()
    check_wrong_settings()
    expect("Traceback" not in journal(), "has logged no traceback")
