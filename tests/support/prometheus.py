"""A real Prometheus on loopback, with the shipped configuration and rules."""

import contextlib
import http.client
import json
import re
import subprocess
from urllib.parse import urlencode

import yaml

from tests.support import needs
from tests.support.waiting import wait_for

SHIPPED = needs.ROOT / "deploy/prometheus"


def shipped(name):
    return yaml.safe_load((SHIPPED / name).read_text())


class Prometheus:
    """Only targets, intervals, `for` durations and `thresholds` differ from what is shipped."""

    def __init__(self, folder, ports, thresholds):
        settings, rules = shipped("prometheus.yml"), shipped("alerts.yml")
        settings["global"] |= {"scrape_interval": "1s", "evaluation_interval": "500ms"}
        [job] = settings["scrape_configs"]
        job["static_configs"][0]["targets"] = [f"127.0.0.1:{port}" for port in ports]
        for rule in (rule for group in rules["groups"] for rule in group["rules"]):
            if "for" in rule:
                rule["for"] = "1s"
            for name, value in thresholds.items():
                if rule.get("record") == f"trafficsketch:{name}:threshold":
                    rule["expr"] = f"vector({value})"
        (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
        (folder / "alerts.yml").write_text(yaml.safe_dump(rules))
        self._log = folder / "log"
        options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [needs.program("prometheus"), *options, "--web.listen-address=127.0.0.1:0"],
                stderr=log,
                cwd=folder,
            )

    def wait_until_serving(self):
        def address():
            log = self._log.read_text()
            assert self.process.poll() is None, log
            return "Server is ready" in log and re.search(r'Listening on" address=\S+:(\d+)', log)

        self.port = int(wait_for(address, "Prometheus to serve")[1])
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def get(self, route, **parameters):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=10)
        with contextlib.closing(connection):
            connection.request("GET", f"/api/v1/{route}?{urlencode(parameters)}")
            answer = json.load(connection.getresponse())
        assert answer["status"] == "success", (parameters, answer)
        return answer["data"]

    def firing(self):
        return [alert for alert in self.get("alerts")["alerts"] if alert["state"] == "firing"]
