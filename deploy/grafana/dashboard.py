"""Prints the Grafana dashboard. Its output is kept in dashboards/trafficsketch.json."""

import itertools
import json

import daemon_rows
import links
import traffic_rows
from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as models
from panels import SOURCE, heading, link
from queries import BYTES, DAEMON, PACKETS, metric


def choice(label: str, series: str) -> dashboard.QueryVariable:
    values = f"label_values({series}, {label})"
    variable = dashboard.QueryVariable(label).label(heading(label)).datasource(SOURCE)
    variable.query(values).definition(values).sort(models.VariableSort.ALPHABETICAL_ASC)
    return variable.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)


def explorer_prefix() -> dashboard.TextBoxVariable:
    default = "http://"
    variable = dashboard.TextBoxVariable("explorer").label("Explorer at").default_value(default)
    variable.description("Links to the daemon's own page put this before the instance.")
    return variable.current(models.VariableOption(False, default, default))


def incident_marks() -> dashboard.AnnotationQuery:
    marks = dashboard.AnnotationQuery().name("Incidents").datasource(SOURCE).icon_color("red")
    marks.title_format("{{kind}}").text_format("{{target}}").tag_keys("rule")
    # The builder's default placement would hide the switch for the marks in a menu.
    marks.build().placement = None
    # At Grafana's default step of a minute, the shortest incidents could fall between two steps.
    return marks.expr(metric("incident")).step("15s")


def build() -> models.Dashboard:
    board = dashboard.Dashboard("trafficsketch").uid("trafficsketch").tags(["trafficsketch"])
    board.time("now-1h", "now").refresh("30s").tooltip(models.DashboardCursorSync.CROSSHAIR)
    every_path = choice("path", metric("path_valid", DAEMON)).multi(True).include_all(True)
    board.variables(
        [
            dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"),
            choice("job", "trafficsketch_build_info"),
            choice("instance", metric("build_info", 'job="$job"')),
            choice("view", metric("packets_total", DAEMON)),
            every_path.all_value(".+").current(models.VariableOption(True, ["All"], ["$__all"])),
            explorer_prefix(),
        ]
    )
    board.annotation(incident_marks())
    board.link(link(links.OVERVIEW).icon("external link"))
    ids = itertools.count(1)
    for title, panels in {
        "Incidents and hints of $instance": daemon_rows.incidents_and_hints(),
        "Traffic in $view": traffic_rows.traffic(),
        "Heavy by bytes in $view": traffic_rows.heavy(BYTES),
        "Services in $view": traffic_rows.services(),
        "Networks in $view": traffic_rows.networks(),
        "Loss and delay": daemon_rows.loss(),
        "Flood signs in $view": traffic_rows.flood_signs(),
        "Health of $instance": daemon_rows.health(),
    }.items():
        board.with_row(dashboard.Row(title).id(next(ids)))
        for panel in panels:
            board.with_panel(panel.id(next(ids)))
    # A row that holds its panels is collapsed, and costs no queries until it is opened.
    folded = dashboard.Row("Heavy by packets in $view").id(next(ids))
    for panel in traffic_rows.heavy(PACKETS):
        folded.with_panel(panel.id(next(ids)))
    return board.with_row(folded).build()


if __name__ == "__main__":
    print(json.dumps(build(), cls=JSONEncoder, indent=2, sort_keys=True))
