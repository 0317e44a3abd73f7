"""A real Prometheus scrapes real daemons, fires alerts and answers the dashboard's queries."""

import contextlib
import json
import re
import time
from string import Template
from typing import NamedTuple

import pytest

from tests.support.broker import Mosquitto
from tests.support.daemon import Daemon
from tests.support.packets import SECRET
from tests.support.prometheus import DASHBOARD, Prometheus, dashboard_panels
from tests.support.waiting import wait_for

PANELS = [panel for panel in dashboard_panels() if panel["type"] != "row"]
BACKUP = {"source": "192.0.2.10", "destination": "198.51.100.20"}


class Scene(NamedTuple):
    prometheus: Prometheus
    demo: str
    collector: str
    alerts: list
    moment: float  # at which they fired. The demo's loss comes and goes, so queries ask about then

    def alert(self, name, **labels):
        labels["alertname"] = f"Trafficsketch{name}"
        [alert] = [alert for alert in self.alerts if labels.items() <= alert["labels"].items()]
        return alert

    def run(self, target, variables):
        """As Grafana would: the labels and the latest value of each series."""
        query = Template(target["expr"]).substitute(variables, __rate_interval="1m")
        if target["instant"]:
            found = self.prometheus.get("query", query=query, time=self.moment)["result"]
            return [(one["metric"], float(one["value"][1])) for one in found]
        span = {"start": self.moment - 30, "end": self.moment, "step": 1}
        found = self.prometheus.get("query_range", query=query, **span)["result"]
        return [(one["metric"], float(one["values"][-1][1])) for one in found]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """The demo has traffic and loss. The collector has a broker, and a point that never comes."""
    folder = tmp_path_factory.mktemp
    with contextlib.ExitStack() as stack:

        def running(server):
            stack.callback(server.kill)
            return server

        broker = running(Mosquitto(folder("broker"))).start()
        secret = folder("secret") / "secret"
        secret.write_bytes(SECRET)
        settings = {"name": "centre", "broker": {"url": broker.url}, "secret_file": str(secret)}
        settings["groups"] = {"network": {"points": ["edge1/wan"]}}
        daemons = [
            running(Daemon(folder("demo"), None, arguments=["demo", "--listen", "127.0.0.1:0"])),
            running(Daemon(folder("collector"), settings)),
        ]
        ports = [daemon.wait_until_serving().port for daemon in daemons]
        # The demo's north has 51 Mbit/s, which fills a link of this size.
        thresholds = {"assumed_capacity_bits_per_second": 55e6}
        prometheus = running(Prometheus(folder("prometheus"), ports, thresholds))
        prometheus.wait_until_serving()

        def fired():
            alerts = prometheus.firing()
            names = {alert["labels"]["alertname"].removeprefix("Trafficsketch") for alert in alerts}
            return names >= {"HeavyFlowShare", "PacketLoss", "PointMissing"} and alerts

        # Long enough for the demo's second fault, should a slow machine miss the first.
        alerts = wait_for(fired, lambda: f"more alerts than {prometheus.firing()}", timeout=100)
        yield Scene(prometheus, *(f"127.0.0.1:{port}" for port in ports), alerts, time.time())


@pytest.fixture(scope="module")
def choices(scene):
    """Every setting of the variables that their own queries offer."""
    settings = [{}]
    for variable in json.loads(DASHBOARD.read_text())["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        settings = [
            setting | {variable["name"]: value}
            for setting in settings
            for value in [
                *scene.prometheus.get(
                    f"label/{label}/values", **{"match[]": Template(series).substitute(setting)}
                ),
                *([variable["allValue"]] if variable.get("includeAll") else []),
            ]
        ]
    return settings


def test_the_heavy_flow_alert_names_the_backup(scene):
    alert = scene.alert("HeavyFlowShare", instance=scene.demo, **BACKUP)
    assert alert["annotations"]["summary"].startswith(
        "TCP from 192.0.2.10 port 50514 to 198.51.100.20 port 873 has "
    )
    assert alert["annotations"]["runbook_url"] == "docs/alerts.md#heavy-flow-share"
    # 1,250 packets of 1,514 bytes a second, out of 6.4 MB.
    assert float(alert["value"]) == pytest.approx(0.294, abs=0.02)


def test_the_loss_alert_names_the_path(scene):
    # At most a tenth of the backup's 1,250 packets a second, out of 8,890.
    assert 0.005 < float(scene.alert("PacketLoss", path="backbone")["value"]) < 0.018


def test_the_missing_point_is_named(scene):
    summary = scene.alert("PointMissing")["annotations"]["summary"]
    assert summary == f"network on {scene.collector} is missing edge1/wan."


def test_every_rule_evaluates_and_the_daemons_look_well(scene):
    [group] = scene.prometheus.get("rules")["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}
    names = {alert["labels"]["alertname"].removeprefix("Trafficsketch") for alert in scene.alerts}
    assert not names & {"DaemonDown", "StaleReport", "CaptureDown", "CaptureDrops", "ReloadFailed"}


def test_the_variables_offer_each_daemon_its_own_views_and_paths(scene, choices):
    def offered(name, instance):
        return {choice[name] for choice in choices if choice["instance"] == instance}

    assert offered("view", scene.demo) == {"north", "south", "west", "north-exit", "network"}
    assert offered("view", scene.collector) == {"network"}
    assert offered("path", scene.demo) == {"backbone", ".+"}
    assert offered("path", scene.collector) == {".+"}


@pytest.mark.parametrize("panel", PANELS, ids=lambda panel: panel["title"])
def test_every_query_returns_what_its_panel_shows(scene, choices, panel):
    answers = ([scene.run(target, choice) for target in panel["targets"]] for choice in choices)
    results = next((results for results in answers if all(results)), None)
    assert results, "no setting of the variables gives data for all the panel's queries"
    if panel["type"] == "table":
        check_table(panel, results)
        return
    legends = [
        # A label that the series lacks is a KeyError.
        target["legendFormat"].replace("{{", "{").replace("}}", "}").format_map(labels)
        for target, result in zip(panel["targets"], results, strict=True)
        for labels, _ in result
    ]
    assert len(set(legends)) == len(legends)
    for override in panel.get("fieldConfig", {}).get("overrides", []):
        assert any(re.search(override["matcher"]["options"].strip("/"), name) for name in legends)


def check_table(panel, results):
    rows = [{frozenset(labels.items()) for labels, _ in result} for result in results]
    assert all(one == rows[0] for one in rows), "the queries' rows would not merge"
    # Grafana's names for the columns of values.
    values = [f"Value #{t['refId']}" for t in panel["targets"]] if len(results) > 1 else ["Value"]
    names = panel["transformations"][-1]["options"]["renameByName"]
    assert names.keys() == {*results[0][0][0], *values}
    used = {override["matcher"]["options"] for override in panel["fieldConfig"]["overrides"]}
    used.add(panel["options"]["sortBy"][0]["displayName"])
    assert {names[value] for value in values} <= used <= set(names.values())


def test_the_table_of_flows_has_the_backup_in_bits(scene):
    [panel] = [panel for panel in PANELS if panel["title"] == "Flows by bytes"]
    choice = {"job": "trafficsketch", "instance": scene.demo, "view": "north"}
    estimate, low, share = (
        next(value for row, value in scene.run(target, choice) if BACKUP.items() <= row.items())
        for target in panel["targets"]
    )
    assert estimate == pytest.approx(1250 * 1514 * 8, rel=0.1)
    assert estimate - low == pytest.approx(2.718 / 4096 * estimate / share, rel=0.01)
