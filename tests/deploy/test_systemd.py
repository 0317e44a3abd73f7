"""The unit, and the daemon's side of what the unit asks for."""

import re
import signal
import socket
import subprocess

import pytest

from tests.support import needs
from tests.support.commands import COMMAND, run

UNIT = needs.ROOT / "deploy/systemd/trafficsketch.service"


def analyze(*arguments):
    command = [needs.program("systemd-analyze"), *arguments, UNIT]
    return subprocess.run(command, capture_output=True, text=True, check=True)


def test_the_unit_is_valid():
    assert UNIT.name not in analyze("verify").stderr


def test_its_exposure_is_low():
    exposure = re.search(
        r"Overall exposure.*: ([\d.]+)", analyze("security", "--offline=true").stdout
    )
    assert float(exposure[1]) < 2.5


def test_readiness_watchdog_reload_and_stop(start_daemon, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(20)
        address = systemd.getsockname()[1:].decode()
        environment = [f"NOTIFY_SOCKET=@{address}", "WATCHDOG_USEC=2000000"]
        daemon = start_daemon({}, command=["env", *environment, *COMMAND])

        def next_news():
            return next(text for text in iter(lambda: systemd.recv(999), b"") if b"DOG" not in text)

        assert next_news() == b"READY=1\n"
        assert [systemd.recv(999) for _ in range(3)] == [b"WATCHDOG=1\n"] * 3
        daemon.reload(b"windw: 1s")
        assert next_news().startswith(b"RELOADING=1\nMONOTONIC_USEC=")
        assert re.fullmatch(rb"READY=1\nSTATUS=.*windw.*\n", next_news())
        daemon.process.send_signal(signal.SIGTERM)
        assert next_news() == b"STOPPING=1\n"


@pytest.mark.parametrize("given", [False, True])
def test_a_credential_stands_in_for_a_file_that_is_forbidden(tmp_path, secret_file, given):
    needs.root()
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials" / ("secret" if given else "other")).write_text("0123456789abcdef")
    (tmp_path / "secret").chmod(0)
    (tmp_path / "s.yaml").write_text("listen: 0\nsecret_file: secret")
    command = [needs.program("setpriv"), "--bounding-set=-dac_override,-dac_read_search", "env"]
    command += [f"CREDENTIALS_DIRECTORY={tmp_path}/credentials", *COMMAND, "check", "-c", "s.yaml"]
    line = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert ("ok       secret" if given else "Permission denied") in line


def test_a_reload_does_not_pass_off_the_old_copy_of_a_token_as_new(start_daemon, tmp_path):
    needs.root()
    token = tmp_path / "token"
    copy = tmp_path / "credentials/token"
    copy.parent.mkdir()
    for file in (token, copy):
        file.write_text("the-token-at-the-start")
    token.chmod(0)
    command = [needs.program("setpriv"), "--bounding-set=-dac_override,-dac_read_search", "env"]
    command += [f"CREDENTIALS_DIRECTORY={copy.parent}", *COMMAND]
    settings = {"user": "root", "http": {"token_file": str(token)}}
    daemon = start_daemon(settings, command=command)
    assert daemon.reload(settings).startswith("Reloaded")

    token.write_text("the-new-token-of-today")
    assert "token has changed, and that needs a restart" in daemon.reload(settings)

    copy.write_text("the-new-token-of-today")  # as where systemd renews it for a reload
    assert daemon.reload(settings).startswith("Reloaded")
    assert daemon.get("/metrics", Authorization="Bearer the-new-token-of-today")[0] == 200


def test_the_journal_gets_the_level_of_each_line(start_daemon):
    as_the_journal = 'JOURNAL_STREAM=$(stat -L -c %d:%i /proc/$$/fd/2) exec "$@"'
    command = ["sh", "-c", as_the_journal, "sh", *COMMAND]
    daemon = start_daemon({}, command=command)
    assert re.match(r"<3>error: .*windw", daemon.reload(b"windw: 1s"))
    assert re.search(r"^<6>Serving", daemon.log, re.MULTILINE)
    assert re.search(r"^<4>warning: There is nothing to count", daemon.log, re.MULTILINE)

    no_settings = ["run", "-c", "missing.yaml"]
    assert run(*no_settings, prefix=command[:4]).stderr.startswith("<3>missing.yaml")
    assert run(*no_settings, prefix=["env", "JOURNAL_STREAM=1:1"]).stderr.startswith("missing.yaml")
