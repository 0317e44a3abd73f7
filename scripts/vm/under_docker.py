"""Tries the daemon's and the broker's services of deploy/compose.yaml, on stand-in images."""

import json
import subprocess
from typing import Any

from checks import NET_RAW, call, expect, scrapes
from vm.observing import expect_counting, expect_in_history, expect_privileges, wait_for

COMPOSE = ["docker", "compose", "--progress=quiet", "--file=deploy/compose.yaml"]


def load_images() -> None:
    """Gives them the names under which compose would have built or pulled them."""
    project = json.loads(call(*COMPOSE, "config", "--format=json"))
    names = {
        "trafficsketch": f"{project['name']}-trafficsketch",
        "mosquitto": project["services"]["mosquitto"]["image"],
    }
    for image, name in names.items():
        call("docker", "load", "--quiet", f"--input=images/{image}")
        call("docker", "tag", image, name)


def state(service: str) -> Any:
    [container] = json.loads(call("docker", "inspect", f"trafficsketch-{service}-1"))
    return container["State"]


def start() -> None:
    """Starts the daemon, and what it depends on."""
    call(*COMPOSE, "up", "--detach", "--no-build", "--pull=never", "trafficsketch")
    wait_for(lambda: scrapes("broker_connected 1"), "logs in to the broker")


def secret() -> str:
    return call(*COMPOSE, "exec", "-T", "trafficsketch", "cat", "/etc/trafficsketch/secret")


def check_the_first_start() -> None:
    start()
    expect_privileges(state("trafficsketch")["Pid"], NET_RAW)
    expect_counting("host")
    wait_for(lambda: state("trafficsketch")["Health"]["Status"] == "healthy", "is healthy")
    print("The broker")
    expect_privileges(state("mosquitto")["Pid"], 0)


def check_new_containers() -> None:
    print("In new containers")
    first_secret = secret()
    call(*COMPOSE, "stop", "trafficsketch")
    expect(state("trafficsketch")["ExitCode"] == 0, "stops cleanly")
    call(*COMPOSE, "down")
    start()
    expect(secret() == first_secret, "has the same secret")
    expect_in_history("host", "has its history")
    expect("Traceback" not in call(*COMPOSE, "logs"), "has logged no traceback")


def check() -> None:
    call("systemctl", "start", "docker")
    print(f"\nUnder {call('docker', '--version')}, {call('docker', 'compose', 'version')}")
    load_images()
    try:
        check_the_first_start()
        check_new_containers()
    except BaseException:
        subprocess.run([*COMPOSE, "logs", "--tail=20"], check=False)
        raise
