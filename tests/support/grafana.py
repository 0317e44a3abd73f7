"""The shipped dashboard, and what Grafana would make of its links."""

import json
import re
from urllib.parse import quote

from tests.support import needs

GRAFANA = needs.ROOT / "deploy/grafana"
DASHBOARD = GRAFANA / "dashboards/trafficsketch.json"


def dashboard():
    return json.loads(DASHBOARD.read_text())


def dashboard_panels():
    """Rows included, and the panels inside collapsed ones."""
    return [panel for one in dashboard()["panels"] for panel in (one, *one.get("panels", []))]


def variables(kind):
    return [each for each in dashboard()["templating"]["list"] if each["type"] == kind]


def _overrides(panel, setting):
    """Gives each column's heading with its value of that setting."""
    for override in panel.get("fieldConfig", {}).get("overrides", []):
        for each in override["properties"]:
            if each["id"] == setting:
                yield override["matcher"]["options"], each["value"]


def link_templates(panel):
    """Those of its title, its lines and its cells."""
    of_lines = panel.get("fieldConfig", {}).get("defaults", {}).get("links", [])
    of_cells = [link for _, links in _overrides(panel, "links") for link in links]
    return [link["url"] for link in (*panel.get("links", []), *of_lines, *of_cells)]


def values_for_links(panel, labels):
    """The variables of one series. A cell gives the text that it shows, such as TCP for 6."""
    if panel["type"] != "table":
        return {f"__field.labels.{label}": value for label, value in labels.items()}
    headings = panel["transformations"][-1]["options"]["renameByName"]
    mappings = {heading: value[0]["options"] for heading, value in _overrides(panel, "mappings")}
    values = {}
    for label, value in labels.items():
        mapped = mappings.get(headings[label], {}).get(value)
        values[f"__data.fields.{label}"] = mapped["text"] if mapped else value
    return values


def fill_in(template, values):
    """A variable that is not among the values is a KeyError."""
    formats = {None: str, "raw": str, "percentencode": lambda text: quote(text, safe="")}
    return re.sub(
        r"\$\{([\w.]+)(?::(\w+))?\}", lambda found: formats[found[2]](values[found[1]]), template
    )
