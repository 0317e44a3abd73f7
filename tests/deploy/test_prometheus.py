"""A real Prometheus scrapes real daemons, fires alerts and answers the dashboard's queries."""

import contextlib
import json
import re
import socket
import time
from string import Template
from typing import NamedTuple
from urllib.parse import parse_qs, urlencode

import pytest

from tests.support import grafana
from tests.support.broker import Mosquitto
from tests.support.daemon import Daemon
from tests.support.databases import write_layout
from tests.support.exports import DIRECTED, data, message, whole_message
from tests.support.packets import SECRET, Flow
from tests.support.prometheus import Prometheus
from tests.support.waiting import wait_for
from trafficsketch.inputs.demo.traffic import NETWORKS as DEMO_NETWORKS

PANELS = [panel for panel in grafana.dashboard_panels() if panel["type"] != "row"]
BACKUP = {"source": "192.0.2.10", "destination": "198.51.100.20"}
VICTIM = "198.51.100.80"  # of the first of the demo's attacks

NETWORK = "R&D #1"  # a name that a link must escape
# Each flow with its packets and bytes, its interfaces, and 0 for in or 1 for out.
EXPORTED = [
    (*Flow("192.0.2.1", "192.0.2.200", 6, 50000, 443), 600, 600_000, 1, 2, 0),
    (*Flow("192.0.2.200", "192.0.2.1", 17, 7777, 40000), 300, 300_000, 3, 1, 1),
    (*Flow("203.0.113.1", "192.0.2.1", 1, 0, 0), 100, 100_000, 1, 2, 0),
]


class Scene(NamedTuple):
    prometheus: Prometheus
    demo: str
    collector: str
    daemons: dict  # by those two names
    alerts: list
    moment: float  # at which they fired. The demo's loss comes and goes, so queries ask about then

    def alert(self, name, **labels):
        labels["alertname"] = f"Trafficsketch{name}"
        [alert] = [alert for alert in self.alerts if labels.items() <= alert["labels"].items()]
        return alert

    def run(self, target, variables):
        """As Grafana would: the labels and the latest value of each series."""
        query = Template(target["expr"]).substitute(variables, __rate_interval="1m", __range="1h")
        if target["instant"]:
            found = self.prometheus.get("query", query=query, time=self.moment)["result"]
            return [(one["metric"], float(one["value"][1])) for one in found]
        span = {"start": self.moment - 30, "end": self.moment, "step": 1}
        found = self.prometheus.get("query_range", query=query, **span)["result"]
        return [(one["metric"], float(one["values"][-1][1])) for one in found]


def collector_settings(folder, broker):
    (folder / "secret").write_bytes(SECRET)
    return {
        "name": "centre",
        "window": "1s",
        "horizon": "120s",
        "broker": {"url": broker.url},
        "secret_file": str(folder / "secret"),
        "points": {"router": {"exports": "127.0.0.1:0", "capacity": "1G"}},
        "groups": {"network": {"points": ["edge1/wan"]}},
        "networks": {NETWORK: "192.0.2.0/25"},
        "databases": write_layout(folder),
        "rules": {"limit": {"networks": [NETWORK], "bits_per_second": "1G", "actions": ["none"]}},
        "actions": {"none": {"command": ["true"]}},
    }


def export_to(daemon):
    port = int(re.search(r"receives flow exports on \S+:(\d+)", daemon.log)[1])
    without_template = message(10, data(300, DIRECTED, EXPORTED[0]), domain=1)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for datagram in (whole_message(10, DIRECTED, *EXPORTED), without_template):
            sender.sendto(datagram, ("127.0.0.1", port))


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """The demo has loss and attacks. The collector has a broker, names, exports and faults."""
    folder = tmp_path_factory.mktemp
    with contextlib.ExitStack() as stack:

        def running(server):
            stack.callback(server.kill)
            return server

        broker = running(Mosquitto(folder("broker"))).start()
        settings = collector_settings(folder("settings"), broker)
        daemons = [
            running(Daemon(folder("demo"), None, arguments=["demo", "--listen", "127.0.0.1:0"])),
            running(Daemon(folder("collector"), settings)),
        ]
        ports = [daemon.wait_until_serving().port for daemon in daemons]
        export_to(daemons[1])
        # The demo's north has 51 Mbit/s, which fills a link of this size.
        thresholds = {"assumed_capacity_bits_per_second": 55e6}
        prometheus = running(Prometheus(folder("prometheus"), ports, thresholds))
        prometheus.wait_until_serving()

        def fired():
            alerts = prometheus.firing()
            names = {alert["labels"]["alertname"].removeprefix("Trafficsketch") for alert in alerts}
            return names >= {"HeavyFlowShare", "Incident", "PacketLoss", "PointMissing"} and alerts

        # Long enough for the demo's second fault, should a slow machine miss the first.
        alerts = wait_for(fired, lambda: f"more alerts than {prometheus.firing()}", timeout=100)
        instances = {f"127.0.0.1:{daemon.port}": daemon for daemon in daemons}
        yield Scene(prometheus, *instances, instances, alerts, time.time())


@pytest.fixture(scope="module")
def choices(scene):
    """Every setting of the variables that their own queries offer."""
    settings = [{}]
    for variable in grafana.variables("query"):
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
    # 1,250 packets of 1,514 bytes a second, out of 6.4 MB. The view that had it first tells, and
    # at the path's end a tenth of them may be lost.
    shares = {"north": [0.294], "north-exit": [0.294, 0.273]}[alert["labels"]["view"]]
    assert float(alert["value"]) in [pytest.approx(share, abs=0.02) for share in shares]


def test_the_loss_alert_names_the_path(scene):
    # At most a tenth of the backup's 1,250 packets a second, out of 8,890.
    assert 0.005 < float(scene.alert("PacketLoss", path="backbone")["value"]) < 0.018


def test_the_incident_alert_names_the_victim_and_links_to_its_incident(scene):
    alert = scene.alert("Incident", target=VICTIM)
    # The group finds it a moment after its point.
    assert alert["annotations"]["summary"] in [
        f"{VICTIM} gets a reflection attack in {views} on {scene.demo}, by the rule attacks."
        for views in ("west", "network, west")
    ]
    assert incidents_at(scene, alert["annotations"]["explorer_url"])


def incidents_at(scene, link):
    instance, place = parts_of(link)
    assert place.pop("page") == ["incident"]
    incidents = json.loads(ask_history(scene, instance, "/api/incidents")[1])["incidents"]
    return [each for each in incidents if all([each[name]] == place[name] for name in place)]


def ask_history(scene, instance, route):
    """The demo's history answers only once it has taken in its day of past."""

    def answer():
        with contextlib.suppress(TimeoutError):
            return scene.daemons[instance].get(route)

    return wait_for(answer, "the history", timeout=100)


def parts_of(link):
    instance, fragment = re.fullmatch(r"http://([\d.:]+)/#?(.*)", link).groups()
    return instance, parse_qs(fragment, strict_parsing=bool(fragment))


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
    assert offered("view", scene.collector) == {"network", "router"}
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
    nameless = {"service": "", "port": ""} if panel["title"] == "Top services" else {}
    legends = [
        # A label that the series lacks is a KeyError, but a service may have no name.
        target["legendFormat"].replace("{{", "{").replace("}}", "}").format_map(nameless | labels)
        for target, result in zip(panel["targets"], results, strict=True)
        for labels, _ in result
    ]
    assert len(set(legends)) == len(legends)
    assert all(legend.strip() for legend in legends)
    for override in panel.get("fieldConfig", {}).get("overrides", []):
        assert any(re.search(override["matcher"]["options"].strip("/"), name) for name in legends)


def test_the_marks_on_graphs_are_the_incidents_of_the_view(scene):
    [marks] = grafana.dashboard()["annotations"]["list"]
    choice = {"job": "trafficsketch", "instance": scene.demo, "view": "west"}
    [(labels, _)] = scene.run({"expr": marks["expr"], "instant": False}, choice)
    texts = [marks[name].format().format_map(labels) for name in ("titleFormat", "textFormat")]
    assert texts == ["reflection", VICTIM]


def check_table(panel, results):
    rows = [{frozenset(labels.items()) for labels, _ in result} for result in results]
    assert all(one == rows[0] for one in rows), "the queries' rows would not merge"
    # Grafana's names for the columns of values.
    values = [f"Value #{t['refId']}" for t in panel["targets"]] if len(results) > 1 else ["Value"]
    names = panel["transformations"][-1]["options"]["renameByName"]
    assert names.keys() == {*(label for labels, _ in results[0] for label in labels), *values}
    used = {override["matcher"]["options"] for override in panel["fieldConfig"]["overrides"]}
    used.add(panel["options"]["sortBy"][0]["displayName"])
    assert {names[value] for value in values} <= used <= set(names.values())


def titled(title):
    [panel] = [panel for panel in PANELS if panel["title"] == title]
    return panel


def test_the_table_of_flows_has_the_backup_in_bits(scene):
    panel = titled("Flows by bytes")
    choice = {"job": "trafficsketch", "instance": scene.demo, "view": "north"}
    estimate, low, share = (
        next(value for row, value in scene.run(target, choice) if BACKUP.items() <= row.items())
        for target in panel["targets"]
    )
    assert estimate == pytest.approx(1250 * 1514 * 8, rel=0.1)
    assert estimate - low == pytest.approx(2.718 / 4096 * estimate / share, rel=0.01)


@pytest.mark.parametrize(
    ("title", "label", "shares"),
    [
        ("Bit rate", "direction", {"in": 0.7, "out": 0.3}),
        ("Top services", "protocol", {"TCP": 0.6, "UDP": 0.3, "ICMP": 0.1}),
        ("From named networks", "network", {NETWORK: 0.6}),
        ("To named networks", "network", {NETWORK: 0.4}),
        ("Source AS numbers", "source_as", {"64496": 0.6, "4200000000": 0.3}),
        ("Destination AS numbers", "destination_as", {"64496": 0.4, "4200000000": 0.6}),
    ],
)
def test_a_panel_splits_the_exported_traffic(scene, title, label, shares):
    choice = {"job": "trafficsketch", "instance": scene.collector, "view": "router"}
    [(_, total)] = scene.run(titled("Bit rate")["targets"][0], choice)
    target = next(target for target in titled(title)["targets"] if label in target["expr"])
    found = {labels[label]: bits / total for labels, bits in scene.run(target, choice)}
    assert found == pytest.approx(shares)


def test_the_share_of_the_capacity_is_of_each_direction(scene):
    choice = {"job": "trafficsketch", "instance": scene.collector, "view": "router"}
    [(_, total)] = scene.run(titled("Bit rate")["targets"][0], choice)
    found = scene.run(titled("Share of the capacity")["targets"][0], choice)
    bits = {labels["direction"]: share * 10**9 for labels, share in found}
    assert bits == pytest.approx({"in": 0.7 * total, "out": 0.3 * total})


def links_of(scene, choices, panel):
    """Each of the panel's links, for each row of the daemons' first views that have any."""
    [explorer] = grafana.variables("textbox")
    values = {
        "explorer": explorer["query"],
        "__from": str(round(1000 * (scene.moment - 120))),
        "__to": str(round(1000 * scene.moment)),
    }
    links = {}
    for choice in choices:
        rows = scene.run(panel["targets"][0], choice)
        if rows and choice["instance"] not in links:
            links[choice["instance"]] = {
                grafana.fill_in(template, values | choice | grafana.values_for_links(panel, labels))
                for template in grafana.link_templates(panel)
                for labels, _ in rows[:3]
            }
    return sorted(link for own in links.values() for link in own)


LINKED = [panel for panel in PANELS if grafana.link_templates(panel)]


@pytest.mark.parametrize("panel", LINKED, ids=lambda panel: panel["title"])
def test_a_panel_links_to_questions_that_find_traffic(scene, choices, panel):
    links = links_of(scene, choices, panel)
    assert links
    for link in links:
        instance, place = parts_of(link)
        assert place.get("network", [NETWORK])[0] in {NETWORK, *DEMO_NETWORKS}
        if place.get("page") == ["incident"]:
            assert incidents_at(scene, link), link
        if "key" in place:
            seconds = {name: int(place[name][0]) / 1000 for name in ("from", "to")}
            question = urlencode(place | seconds | {"threshold": 0, "limit": 1}, doseq=True)
            status, body = ask_history(scene, instance, f"/api/top?{question}")
            assert status == 200, (link, body)
            assert json.loads(body)["heavy"], link
