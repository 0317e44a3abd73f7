"""Real commands and webhooks, set off by real traffic between the test hosts."""

import http.server
import json
import signal
import threading
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.commands import COMMAND, run, run_json
from tests.support.floods import flooding, settings_with
from tests.support.hosts import A, B
from tests.support.waiting import wait_for

SECRET_PATH = "/hooks/0b5e55ed"
NOTE_TAKER = """#!/bin/sh
cd "$(dirname "$0")/notes"
cat >"$2.json"
cat /proc/self/status >status
env >environment
ls /proc/self/fd >files
echo "$@" >>calls
"""


class Script:
    def __init__(self, folder, text=NOTE_TAKER):
        self.notes = folder / "notes"
        self.notes.mkdir(exist_ok=True)
        self.notes.chmod(0o777)
        self.path = folder / "script"
        self.path.write_text(text)
        self.path.chmod(0o755)
        self.actions = {"block": {"command": [str(self.path), "$HOME;*"]}}

    @property
    def calls(self):
        file = self.notes / "calls"
        return file.read_text().replace("$HOME;* ", "").splitlines() if file.exists() else []

    def wait_for(self, *calls):
        wait_for(lambda: self.calls == list(calls), lambda: f"{calls}, with {self.calls}")

    def read(self, name):
        return (self.notes / name).read_text()


@pytest.fixture
def script(public_folder):
    return Script(public_folder)


@pytest.fixture
def chat(network):
    """A webhook's server on the router's loopback. It answers with `status`."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.posts.append((self.path, body))
            self.send_response(server.status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with network.router.entered():
        server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    server.posts = []
    server.status = 200
    server.url = f"http://127.0.0.1:{server.server_port}{SECRET_PATH}"
    threading.Thread(target=server.serve_forever, args=[0.01]).start()
    yield server
    server.shutdown()
    server.server_close()


def test_an_incident_is_told_everywhere_from_its_start_to_its_end(
    network, start_daemon, script, chat, tmp_path
):
    (tmp_path / "url").write_text(f"{chat.url}\n")
    actions = script.actions | {"chat": {"webhook_file": str(tmp_path / "url")}}
    daemon = start_daemon(settings_with(actions), host=network.router)
    with flooding(network.a):
        script.wait_for(f"start {B}")
        daemon.wait_for_value("incident", 1, view="wan", rule="customers", target=B, kind="volume")
        [opened] = daemon.report()["incidents"]
        table = run("incidents", "--url", daemon.url, prefix=network.router.prefix).stdout
        assert "goes on" in table
        assert opened["filter"] in table
    script.wait_for(f"start {B}", f"end {B}")
    metrics = daemon.wait_for_value("action_runs_total", 2, action="chat")
    assert metrics.series("incident") == []
    assert metrics.value("incidents_total", rule="customers") == 1

    [past] = json.loads(daemon.get("/api/incidents?view=wan&from=-1h")[1])["incidents"]
    assert json.loads(daemon.get(f"/api/incidents?id={opened['id']}")[1])["incidents"] == [past]
    assert json.loads(daemon.get("/api/incidents?to=-1h")[1])["incidents"] == []
    assert daemon.get("/api/incidents?view=lan")[0] == 400
    assert past["match"] == {"destination": B, "source": A, "protocol": 17}
    assert json.loads(script.read("start.json"))["end"] is None
    assert json.loads(script.read("end.json")) == past
    assert [body["event"] for _, body in chat.posts] == ["start", "end"]
    assert chat.posts[1] == (SECRET_PATH, past | {"event": "end"})
    assert past["text"] in daemon.log


@pytest.mark.parametrize("started_as", ["root", "a user with ambient capabilities"])
def test_a_command_has_nothing_of_the_daemons(
    network, start_daemon, script, monkeypatch, started_as
):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", "/run/credentials/trafficsketch")
    command = COMMAND
    if started_as != "root":
        # With the second, it can read the tests' files.
        granted = "+net_raw,+dac_read_search"
        user = ["--reuid=65534", "--regid=65534", "--clear-groups"]
        capabilities = [f"--inh-caps={granted}", f"--ambient-caps={granted}"]
        command = [needs.program("setpriv"), *user, *capabilities, *COMMAND]
    daemon = start_daemon(settings_with(script.actions), host=network.router, command=command)
    with flooding(network.a):
        script.wait_for(f"start {B}")
    assert daemon.status("CapEff")
    status = dict(line.split(":", 1) for line in script.read("status").splitlines())
    assert [int(status[name], 16) for name in ("CapPrm", "CapEff", "CapAmb")] == [0, 0, 0]
    assert status["Uid"].split()[0] == "65534"
    assert "CREDENTIALS" not in script.read("environment")
    assert script.read("files").split() == ["0", "1", "2", "3"]  # the last is that of ls
    assert script.read("calls").startswith("$HOME;* start")


def test_a_start_gets_its_end_when_its_rule_and_action_are_removed(network, start_daemon, script):
    settings = settings_with(script.actions, hold="1h")
    daemon = start_daemon(settings, host=network.router)
    with flooding(network.a):
        script.wait_for(f"start {B}")
        [before] = daemon.wait_for_metrics(lambda m: m.series("incident"), "it").series("incident")
        assert "Reloaded" in daemon.reload(settings | {"threshold": 0.02})
        assert daemon.metrics().series("incident") == [before]
        assert "Reloaded" in daemon.reload({"points": settings["points"]})
        script.wait_for(f"start {B}", f"end {B}")


def test_a_start_gets_its_end_at_shutdown_and_after_a_crash(
    network, start_daemon, script, tmp_path
):
    history = tmp_path / "history"
    settings = settings_with(script.actions, hold="1h") | {"history": {"directory": str(history)}}
    both = [f"start {B}", f"end {B}"]
    daemon = start_daemon(settings, host=network.router)
    with flooding(network.a):
        script.wait_for(f"start {B}")
        [stored] = wait_for(lambda: run_json("incidents", history)["incidents"], "it to be stored")
        assert stored["end"] is None
        daemon.kill()
    assert run_json("incidents", history)["incidents"][0]["end"] is not None

    daemon = start_daemon(settings, host=network.router)
    script.wait_for(*both)
    assert json.loads(script.read("end.json"))["id"] == stored["id"]
    with flooding(network.a):
        script.wait_for(*both, f"start {B}")
        daemon.process.send_signal(signal.SIGTERM)
        assert daemon.process.wait(30) == 0
    assert script.calls == 2 * both

    daemon = start_daemon(settings, host=network.router)
    daemon.metrics_after(0)
    found = json.loads(daemon.get("/api/incidents")[1])["incidents"]
    assert [each["end"] is None for each in found] == [False, False]
    assert script.calls == 2 * both


def test_never_and_the_networks_are_respected(network, start_daemon, script):
    settings = settings_with(script.actions, networks="198.19.128.0/24", never="198.19.128.53")
    daemon = start_daemon(settings, host=network.router)
    with flooding(network.a, "198.19.128.53", "198.19.129.1", "198.19.128.1"):
        script.wait_for("start 198.19.128.1")
        metrics = daemon.wait_for_value("actions_withheld_total", 1, reason="never")
    targets = {each.labels["target"] for each in metrics.series("incident")}
    assert targets == {"198.19.128.53", "198.19.128.1"}
    script.wait_for("start 198.19.128.1", "end 198.19.128.1")


def test_failures_are_shown_without_the_url_and_hold_up_no_report(
    network, start_daemon, public_folder, chat
):
    chat.status = 307
    hanging = Script(
        public_folder, '#!/bin/sh\necho $$ >>"$(dirname "$0")/notes/calls"; exec sleep 60'
    )
    actions = hanging.actions | {
        "broken": {"command": ["sh", "-c", "seq 200000 >&2; echo no router >&2; exit 3"]},
        "moved": {"webhook": chat.url},
        "down": {"webhook": f"http://127.0.0.1:1{SECRET_PATH}"},
    }
    daemon = start_daemon(settings_with(actions, hold="1h"), host=network.router)
    with flooding(network.a):
        for name in ("broken", "moved", "down"):
            daemon.wait_for_value("action_failures_total", 1, action=name)
    errors = {name: each["error"] for name, each in daemon.report()["actions"].items()}
    assert errors["broken"].endswith("It ended with status 3: no router.")
    assert errors["moved"].endswith("It was answered with HTTP status 307.")
    assert errors["down"].endswith("It cannot reach its server: Connection refused.")
    assert [path for path, _ in chat.posts] == 3 * [SECRET_PATH]

    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.process.wait(30) == 0
    assert f"The action block has not done `end {B}`" in daemon.log
    assert SECRET_PATH not in daemon.log
    assert len(hanging.calls) >= 2
    wait_for(lambda: not any(map(is_running, hanging.calls)), "the commands to be killed")


def is_running(process_id):
    try:
        return bool(Path("/proc", process_id, "cmdline").read_bytes())
    except OSError:
        return False
