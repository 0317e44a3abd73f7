"""The shipped rules under `promtool test rules`: Prometheus's own engine, on a made-up clock."""

import json
import subprocess

import yaml

from tests.support import needs
from tests.support.prometheus import SHIPPED, shipped

RULES = [rule for group in shipped("alerts.yml")["groups"] for rule in group["rules"]]
ALERTS = {rule["alert"].removeprefix("Trafficsketch"): rule for rule in RULES if "alert" in rule}
DAEMON = {"job": "trafficsketch", "instance": "edge1"}


def promtool(*arguments):
    command = [needs.program("promtool"), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr


def run_rules(folder, tests, more_rules=(), interval="1m"):
    """Each test has `input_series` with a value each `interval`, and what it expects."""
    more = folder / "more.yml"
    more.write_text(yaml.safe_dump({"groups": [{"name": "more", "rules": list(more_rules)}]}))
    document = {
        "rule_files": [str(SHIPPED / "alerts.yml"), str(more)],
        "evaluation_interval": interval,
        "tests": [test | {"interval": interval} for test in tests],
    }
    (folder / "tests.yml").write_text(json.dumps(document))
    promtool("test", "rules", folder / "tests.yml")


def selector(name, labels):
    pairs = ",".join(f"{label}={json.dumps(value)}" for label, value in labels.items() if value)
    return f"{name}{{{pairs}}}"
