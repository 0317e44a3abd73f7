"""What can be checked of the image and compose.yaml with no engine. `make image` runs the image."""

import re
import shlex
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import yaml

from tests.support import needs
from tests.support.daemon import FAST, OWN_HISTORY
from trafficsketch.config.loading import load_settings

DEPLOY = needs.ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]


def mounts(service):
    return [volume.split(":") for volume in SERVICES[service]["volumes"]]


def source_of(service, path):
    """Where a path in a container comes from: a place in the clone, or in a named volume."""
    [found] = [
        (DEPLOY if source.startswith(".") else Path()) / source / Path(path).relative_to(target)
        for source, target, *_ in mounts(service)
        if Path(path).is_relative_to(target)
    ]
    return found


def flag(name):
    return dict(word.split("=", 1) for word in SERVICES["prometheus"]["command"])[f"--{name}"]


def daemon_file():
    default = re.fullmatch(r"\$\{\w+:-(.*)\}", SERVICES["trafficsketch"]["command"])[1]
    return source_of("trafficsketch", shlex.split(default)[-1])


def broker_values(name):
    text = source_of("mosquitto", SERVICES["mosquitto"]["command"][-1]).read_text()
    return re.findall(rf"(?m)^{name} (.*)", text)


@pytest.mark.parametrize("service", SERVICES)
def test_mounts_exist_and_cannot_change_the_clone(service):
    for source, _, *mode in mounts(service):
        if source.startswith("."):
            assert (DEPLOY / source).exists()
            assert mode == ["ro"]
        else:
            assert source in COMPOSE["volumes"]


def test_only_the_daemon_may_gain_a_privilege_and_by_no_empty_list():
    """Some builds of compose refuse an empty list as soon as a second file is given."""
    options = {
        name: each.get("security_opt") for name, each in SERVICES.items() if "restart" in each
    }
    assert options.pop("trafficsketch") is None
    assert list(options.values()) == [["no-new-privileges:true"]] * 3


def test_everything_listens_on_loopback():
    grafana = SERVICES["grafana"]["environment"]
    addresses = {
        "trafficsketch": [load_settings(daemon_file()).listen.host],
        "mosquitto": [line.partition(" ")[2] for line in broker_values("listener")],
        "prometheus": [flag("web.listen-address").rpartition(":")[0]],
        "grafana": [grafana["GF_SERVER_HTTP_ADDR"]],
    }
    networked = [name for name, service in SERVICES.items() if service["network_mode"] != "none"]
    assert addresses == {name: ["127.0.0.1"] for name in networked}
    assert grafana["GF_ANALYTICS_REPORTING_ENABLED"] == "false"


def test_the_daemon_finds_the_broker_and_its_health_check_finds_the_daemon():
    settings = load_settings(daemon_file())
    assert broker_values("listener") == ["{1} {0}".format(*settings.broker.url.address)]
    assert source_of("mosquitto", *broker_values("acl_file")).is_file()
    assert f"=http://{settings.listen}/healthz" in (needs.ROOT / "Dockerfile").read_text()


def test_the_history_is_in_a_volume_that_the_image_has_made_its_users():
    directory = load_settings(daemon_file()).history.directory
    assert source_of("trafficsketch", directory) == Path("history")
    assert f"-o 10910 -g 10910 -m 700 {directory}" in (needs.ROOT / "Dockerfile").read_text()


def test_grafana_finds_prometheus_and_prometheus_finds_the_daemon():
    grafana = SERVICES["grafana"]["environment"]
    assert grafana["PROMETHEUS_URL"] == f"http://{flag('web.listen-address')}"
    assert source_of("grafana", grafana["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]).is_file()
    jobs = yaml.safe_load(source_of("prometheus", flag("config.file")).read_text())
    [job] = [job for job in jobs["scrape_configs"] if job["job_name"] == "trafficsketch"]
    assert job["static_configs"][0]["targets"] == [str(load_settings(daemon_file()).listen)]


def test_drawn_secrets_are_private_and_last_and_let_the_daemon_in(
    tmp_path, network, start_broker, start_daemon
):
    needs.libpcap()
    needs.program("mosquitto_passwd")
    shell, script, *folders = SERVICES["secrets"]["entrypoint"]
    folders = [tmp_path / source_of("secrets", folder) for folder in folders]

    def draw():
        subprocess.run([shell, source_of("secrets", script), *folders], check=True)
        return {path: path.read_text() for folder in folders for path in folder.iterdir()}

    for folder in folders:
        folder.mkdir()
    drawn = draw()
    assert draw() == drawn
    assert len(set(drawn.values())) == 3
    assert {path.stat().st_mode & 0o777 for path in drawn} == {0o600}

    settings = yaml.safe_load(daemon_file().read_text()) | FAST | OWN_HISTORY
    user = re.search(r"(?m)^USER (\d+)", (needs.ROOT / "Dockerfile").read_text())[1]
    for section, name in [(settings, "secret_file"), (settings["broker"], "password_file")]:
        section[name] = str(tmp_path / source_of("trafficsketch", section[name]))
        assert Path(section[name]).stat().st_uid == int(user)
    passwords = tmp_path / source_of("mosquitto", *broker_values("password_file"))
    assert "{0.st_uid}:{0.st_gid}".format(passwords.stat()) == SERVICES["mosquitto"]["user"]

    lines = [f"password_file {passwords}", f"acl_file {DEPLOY}/mosquitto/acl"]
    settings["broker"]["url"] = start_broker(*lines, host=network.a, anonymous=False).url
    daemon = start_daemon(settings, host=network.a)
    daemon.wait_for_value("broker_connected", 1)
    network.a.send_udp(7)
    daemon.wait_for_value("packets_total", 7, view="host")
    assert "refused" not in daemon.log


class Health(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(int(self.path[1:]))
        self.end_headers()
        self.wfile.write(b"the reason")


def health_check(url):
    command = [sys.executable, "-IS", DEPLOY / "docker/healthcheck.py"]
    environment = {"TRAFFICSKETCH_HEALTH_URL": url, "http_proxy": "unusable:/"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    return done.returncode, done.stderr


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_the_health_check_follows_the_answer(tmp_path, scheme):
    with HTTPServer(("127.0.0.1", 0), Health) as server:
        if scheme == "https":
            make = "req -x509 -newkey ed25519 -nodes -subj /CN=other -keyout key -out pem"
            subprocess.run([needs.program("openssl"), *make.split()], cwd=tmp_path, check=True)
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(tmp_path / "pem", tmp_path / "key")
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        url = f"{scheme}://127.0.0.1:{server.server_port}"
        assert health_check(f"{url}/200") == (0, "")
        assert health_check(f"{url}/503") == (1, f"{url}/503 answers 503: the reason\n")
        server.shutdown()
    status, message = health_check(f"{url}/200")
    assert status == 1
    assert "Does TRAFFICSKETCH_HEALTH_URL match" in message
