"""What can be checked of the kustomization with no cluster."""

import re
import subprocess
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from tests.support import needs
from tests.support.commands import run
from tests.support.encapsulations import in_vxlan
from tests.support.hosts import B
from tests.support.kubernetes import FOLDER, RESOURCES, Pod, documented_secrets, resource
from tests.support.packets import Flow
from tests.support.waiting import wait_for
from trafficsketch.config.loading import load_settings
from trafficsketch.daemon.memory import sketch_memory

NODE = resource("DaemonSet", "node")
BROKER = resource("Deployment", "broker")
COLLECTOR = resource("Deployment", "collector")
MQTT_PORT = 1883
# What a daemon takes beside its sketches: the interpreter, the rings and a history in memory.
OTHER_MEMORY = 150 * 2**20


def name_of(manifest):
    return manifest["metadata"]["name"]


def container_of(workload):
    [container] = workload["spec"]["template"]["spec"]["containers"]
    return container


def settings_of(workload):
    return load_settings(FOLDER / "settings" / Path(container_of(workload)["args"][-1]).name)


def size(quantity):
    number, unit = re.fullmatch(r"(\d+)([MG]i)", quantity).groups()
    return int(number) * {"Mi": 2**20, "Gi": 2**30}[unit]


@pytest.mark.parametrize("version", ["1.30", "1.37"])
@pytest.mark.parametrize("manifest", RESOURCES, ids=lambda each: f"{each['kind']}-{name_of(each)}")
def test_a_manifest_fits_the_schema(manifest, version):
    assert kubernetes_validate.validate(manifest, version, strict=True) == version


@pytest.mark.parametrize("workload", [NODE, BROKER, COLLECTOR], ids=name_of)
def test_selectors_find_their_own_pods_and_no_others(workload):
    selectors = [workload["spec"]["selector"]["matchLabels"]]
    if workload is not NODE:
        selectors.append(resource("Service", name_of(workload))["spec"]["selector"])
    for selector in selectors:
        found = [
            other
            for other in (NODE, BROKER, COLLECTOR)
            if selector.items() <= other["spec"]["template"]["metadata"]["labels"].items()
        ]
        assert found == [workload]


def test_probes_and_services_agree_with_the_settings():
    def port_of(service):
        [port] = resource("Service", service)["spec"]["ports"]
        return port["port"]

    node = settings_of(NODE)
    collector = settings_of(COLLECTOR)
    probe = container_of(NODE)["livenessProbe"]["httpGet"]
    assert (probe["host"], probe["port"]) == node.listen == ("127.0.0.1", 10910)
    for kind in ("readinessProbe", "livenessProbe"):
        assert container_of(COLLECTOR)[kind]["httpGet"]["port"] == collector.listen.port
    assert collector.listen == ("0.0.0.0", port_of("collector"))
    assert node.broker.url.address == collector.broker.url.address == ("broker", port_of("broker"))


def test_there_is_room_for_the_sketches_and_the_history():
    limit = size(container_of(NODE)["resources"]["limits"]["memory"])
    assert limit > sketch_memory(settings_of(NODE)) + OTHER_MEMORY
    claim = resource("PersistentVolumeClaim", "history")["spec"]["resources"]["requests"]
    assert size(claim["storage"]) > settings_of(COLLECTOR).history.size


@pytest.fixture
def pods(tmp_path):
    secrets = documented_secrets()
    addresses = {"//broker:": f"//{B}:"}
    return {
        name_of(workload): Pod(workload, tmp_path / name_of(workload), secrets, addresses)
        for workload in (NODE, BROKER, COLLECTOR)
    }


@pytest.fixture
def broker(network, pods):
    """The broker's pod, on the host b."""
    needs.program("mosquitto")
    pod = pods["broker"]
    for container in pod.init_containers:
        network.b.run(*container.command)
    program, *arguments = pod.container.command
    # As root, Mosquitto would become a user that cannot enter the test's folder.
    with Path(arguments[-1]).open("a") as settings:
        settings.write("user root\n")

    def listens():
        with network.b.socket() as probe:
            return probe.connect_ex((B, MQTT_PORT)) == 0

    with subprocess.Popen([*network.b.prefix, needs.program(program), *arguments]) as process:
        try:
            wait_for(listens, "Mosquitto to listen")
            yield
        finally:
            process.kill()


@pytest.fixture
def node(network):
    """The router is the node. It has an uplink, and an interface that leads to a pod."""
    for own, far in [("ens5", "switch"), ("eni1f", "pod")]:
        network.router.ip(
            f"link add {own} type veth peer name {far} netns {network.a.name}",
            f"link set {own} up",
        )
        network.a.ip(f"link set {far} up")
    return network.router


@pytest.mark.usefixtures("broker")
def test_check_finds_nothing_wrong_in_either_pod(network, node, pods):
    for name, host in [("node", node), ("collector", network.b)]:
        command, *options = pods[name].container.command
        assert command == "run"
        done = run("check", *options, prefix=host.prefix)
        assert done.returncode == 0, done.stdout + done.stderr
        assert re.search(r"ok +broker: a test message .* came back", done.stdout)


@pytest.mark.usefixtures("broker")
def test_the_collector_gets_the_traffic_of_pods_on_an_uplink(network, node, pods, start_daemon):
    def start(name, host):
        settings = yaml.safe_load(Path(pods[name].container.command[-1]).read_text())
        # The collector waits out a grace for its first node. A short horizon would pass meanwhile.
        settings |= {"listen": "127.0.0.1:0", "window": "250ms", "horizon": "60s"}
        return start_daemon(settings, host=host), settings

    collector, settings = start("collector", network.b)
    assert collector.get("/metrics")[0] == 401
    token = Path(settings["http"]["token_file"]).read_text()
    collector.headers["Authorization"] = f"Bearer {token}"
    sender, _ = start("node", node)
    sender.wait_for_value("capture_up", 1, view="received")

    between_pods = Flow("198.18.200.5", "198.19.200.7").frame(bytes(100))
    on_the_overlay = in_vxlan(between_pods)
    network.a.send_frames("pod", [between_pods] * 100)
    network.a.send_frames("switch", [on_the_overlay] * 7)
    node.send_frames("ens5", [on_the_overlay] * 3)

    collector.wait_for_value("packets_total", 3, view="sent")
    collector.wait_for_value("packets_total", 7, view="received")
    collector.wait_for_metrics(
        lambda metrics: metrics.series("heavy_source_bytes_per_second", source="198.18.200.5"),
        "the pod among the sources",
    )
    assert "refused" not in sender.log + collector.log
