"""The example settings and the broker's rules, with real daemons and a real Mosquitto."""

import contextlib
import re
import socket
import subprocess
from pathlib import Path

import pytest
import yaml
from paho.mqtt import client as mqtt

from tests.support import needs
from tests.support.daemon import FAST, OWN_HISTORY
from tests.support.hosts import A
from tests.support.packets import Flow, pcap
from tests.support.waiting import wait_for
from trafficsketch.config.loading import load_settings

SHIPPED = needs.ROOT / "deploy/mosquitto"


def example(name):
    shipped = yaml.safe_load((needs.ROOT / f"config/{name}.yaml").read_text())
    return shipped | FAST | OWN_HISTORY


@pytest.fixture
def broker(start_broker, tmp_path):
    """The shipped files, but for their paths and ports. A user's password is its name."""
    private = tmp_path / "private"
    private.mkdir()
    (private / "passwords").touch(0o600)
    for user in ("edge1", "edge2", "centre"):
        (tmp_path / user).write_text(user)
        add = [needs.program("mosquitto_passwd"), "-b", private / "passwords", user, user]
        subprocess.run(add, check=True)
    make = "req -x509 -newkey ed25519 -nodes -subj /CN=broker -keyout broker.key -out broker.pem"
    command = [needs.program("openssl"), *make.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=private, check=True, capture_output=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    plain = re.sub(r"(?m)^listener .*", "", (SHIPPED / "mosquitto.conf").read_text())
    tls = re.sub(
        r"(?m)^listener .*", f"listener {port} 127.0.0.1", (SHIPPED / "tls.conf").read_text()
    )
    text = (plain + tls).replace("/etc/mosquitto/private", str(private))
    # Anonymous clients are let in unless the shipped lines say otherwise.
    started = start_broker(text.replace("/etc/mosquitto", str(SHIPPED)), anonymous=True)
    started.tls = {"url": f"mqtts://127.0.0.1:{port}", "ca_file": str(private / "broker.pem")}
    return started


@pytest.fixture
def start_example(start_daemon, broker, secret_file, tmp_path):
    def start(role, packets=0, name=None, user=None):
        settings = example(role) | {"secret_file": secret_file}
        settings["name"] = name or settings["name"]
        user = user or settings["broker"]["username"]
        settings["broker"] |= broker.tls | {"username": user, "password_file": str(tmp_path / user)}
        for point in settings.get("points", {}):
            path = tmp_path / f"{packets}.pcap"
            path.write_bytes(pcap([Flow().frame()] * packets))
            settings["points"][point] = {"file": str(path)}
        return start_daemon(settings)

    return start


@contextlib.contextmanager
def logged_in(broker, user):
    """A client that has asked for every topic. `topics` lists those that it then hears."""
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
    client.topics = []
    client.answers = []
    client.on_message = lambda _, __, message: client.topics.append(message.topic)

    def note_answer(_client, _userdata, _about, code, _properties):
        client.answers.append(code)

    client.on_connect = note_answer
    client.on_subscribe = note_answer
    client.on_publish = note_answer
    client.username_pw_set(user, user)
    client.connect(broker.address, broker.port)
    client.loop_start()
    try:
        if wait_for(lambda: client.answers, "the broker's answer")[0] == "Success":
            client.subscribe("#", 1)
            wait_for(lambda: client.answers[1:], "the subscription")
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def may_send(client, topic):
    before = len(client.answers)
    client.publish(f"trafficsketch/{topic}", b"x", qos=1)
    return not wait_for(lambda: client.answers[before:], topic)[0].is_failure


@pytest.mark.parametrize("role", ["host", "edge", "collector"])
def test_examples_load_and_keep_to_loopback(role):
    settings = load_settings(needs.ROOT / f"config/{role}.yaml")
    assert settings.listen.host == "127.0.0.1"
    assert settings.history.directory == Path("/var/lib/trafficsketch")
    if role != "host":
        assert settings.broker.username == settings.name
        assert settings.broker.url.tls
        assert settings.secret_file == Path("/etc/trafficsketch/secret")
        assert settings.broker.password_file == Path("/etc/trafficsketch/password")


def test_the_host_example_counts_each_direction_and_not_loopback(network, start_daemon):
    needs.libpcap()
    daemon = start_daemon(example("host"), host=network.a)
    network.a.send_udp(9, to=("127.0.0.1", 9))
    network.a.send_udp(5)
    network.b.send_udp(3, to=(A, 9))
    metrics = daemon.wait_for_value("packets_total", 8, view="host")
    assert [metrics.value("packets_total", view=view) for view in ("sent", "received")] == [5, 3]


def test_edges_reach_the_collector_but_not_under_another_name(start_example):
    impostor = start_example("edge", 400, name="edge3", user="edge2")
    edges = [start_example("edge", 20), start_example("edge", 3, name="edge2", user="edge2")]
    wait_for(lambda: "refused a message: Not authorized" in impostor.log, "the refusal")
    collector = start_example("collector")
    collector.wait_for_value("packets_total", 23, view="border")
    assert [daemon.log for daemon in [*edges, collector] if "refused" in daemon.log] == []


def test_a_sender_has_only_its_own_topics(broker):
    with (
        logged_in(broker, "edge1") as one,
        logged_in(broker, "edge2") as two,
        logged_in(broker, "centre") as centre,
    ):
        assert not may_send(two, "summaries/edge1/wan")
        assert not may_send(two, "collectors/centre")
        assert not may_send(centre, "summaries/edge1/wan")
        assert may_send(one, "summaries/edge1/wan")
        assert may_send(centre, "collectors/centre")
        # The broker keeps the order, so whatever else got through has come by now.
        last = "trafficsketch/collectors/centre"
        wait_for(lambda: last in two.topics and last in centre.topics, "the announcement")
        assert two.topics == [last]
        assert centre.topics == ["trafficsketch/summaries/edge1/wan", last]


@pytest.mark.parametrize("user", [None, "edge9"])
def test_strangers_are_refused(broker, user):
    with logged_in(broker, user) as client:
        assert client.answers[0] == "Not authorized"
