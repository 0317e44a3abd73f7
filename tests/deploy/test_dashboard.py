"""The Grafana files, read without Grafana. test_prometheus.py runs their queries."""

import itertools
import re
import subprocess
import sys

import yaml

from tests.support.grafana import DASHBOARD, GRAFANA, dashboard, dashboard_panels, variables
from tests.support.prometheus import shipped
from tests.support.promtool import ALERTS


def test_the_committed_dashboard_is_current():
    made = subprocess.check_output([sys.executable, GRAFANA / "dashboard.py"], text=True)
    assert made == DASHBOARD.read_text(), "Write it again, as docs/dashboard.md says."


def test_panels_fill_the_grid_without_overlap():
    places = [panel["gridPos"] for panel in dashboard_panels()]
    cells = [
        cell
        for p in places
        for cell in itertools.product(
            range(p["y"], p["y"] + p["h"]), range(p["x"], p["x"] + p["w"])
        )
    ]
    assert sorted(cells) == list(itertools.product(range(max(cells)[0] + 1), range(24)))


def test_panels_can_be_told_apart():
    panels = dashboard_panels()
    assert len({p["id"] for p in panels}) == len({p["title"] for p in panels}) == len(panels)


def test_every_query_goes_to_the_chosen_data_source():
    [source] = variables("datasource")
    assert source["query"] == "prometheus"
    panels = [panel for panel in dashboard_panels() if panel["type"] != "row"]
    users = [*variables("query"), *dashboard()["annotations"]["list"], *panels]
    users += [target for panel in panels for target in panel["targets"]]
    assert {user["datasource"]["uid"] for user in users} == {f"${{{source['name']}}}"}


def test_what_an_alert_is_about_has_a_panel():
    def metrics_in(expressions):
        return set(re.findall(r"\btrafficsketch_(\w+)", " ".join(expressions)))

    alerted = metrics_in(rule["expr"] for rule in ALERTS.values())
    shown = metrics_in(t["expr"] for panel in dashboard_panels() for t in panel.get("targets", []))
    # The alert only divides by the first, which the panels show as a rate of IP packets.
    assert alerted - shown == {"packets_total"}


def test_provisioning_agrees_with_prometheus():
    def only(kind, key):
        [path] = (GRAFANA / "provisioning" / kind).iterdir()
        [entry] = yaml.safe_load(path.read_text())[key]
        return entry

    source = only("datasources", "datasources")
    interval = shipped("prometheus.yml")["global"]
    assert (source["type"], source["url"]) == ("prometheus", "$PROMETHEUS_URL")
    assert source["jsonData"]["timeInterval"] == interval["scrape_interval"]
    assert only("dashboards", "providers")["options"]["path"] == "/var/lib/grafana/dashboards"
