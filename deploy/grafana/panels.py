"""The dashboard's three kinds of panel: a graph, a table and a lamp."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.prometheus import PromQueryFormat
from queries import PROTOCOLS

SOURCE = styles.DataSourceRef("prometheus", "${datasource}")

# Widths, in Grafana's grid.
WHOLE = 24
HALF = 12
THIRD = 8
QUARTER = 6

# Widths of a table's columns, in pixels. Addresses share the rest, since IPv6 needs 300.
_VALUE_WIDTH = 110
_LABEL_WIDTHS = {
    "protocol": 90,
    "port": 90,
    "source_port": 130,
    "destination_port": 130,
    "source_as": 130,
    "destination_as": 130,
    "kind": 110,
    "rule": 130,
    "view": 130,
}

Panel = timeseries.Panel | table.Panel | stat.Panel


class Column(NamedTuple):
    """A table's column of values."""

    expression: str
    unit: str


def heading(label: str) -> str:
    words = ["AS" if word == "as" else word for word in label.capitalize().split("_")]
    return " ".join(words)


def link(url: str) -> dashboard.DashboardLink:
    made = dashboard.DashboardLink("Open in the explorer").type(models.DashboardLinkType.LINK)
    # The builder's default placement would hide the link in a menu.
    made.build().placement = None
    return made.url(url).target_blank(True)


def settings(values: Mapping[str, object]) -> list[models.DynamicConfigValue]:
    return [models.DynamicConfigValue(name, value) for name, value in values.items()]


def _query(index: int, expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(chr(ord("A") + index)).datasource(SOURCE).expr(expression)


def graph(
    title: str,
    about: str,
    unit: str,
    lines: Mapping[str, str],
    *,
    span: int = HALF,
    dashed: str = "",
    explorer: str = "",
) -> timeseries.Panel:
    """`lines` has queries by legend. Those whose legend ends in `dashed` are limits, not data."""
    legend = common.VizLegendOptions().show_legend(True).placement(styles.LegendPlacement.BOTTOM)
    tooltip = common.VizTooltipOptions().mode(styles.TooltipDisplayMode.MULTI)
    panel = timeseries.Panel().title(title).description(about).span(span).height(8)
    # The minimum is soft, since a delay between hosts is negative if one's clock is behind.
    panel.datasource(SOURCE).unit(unit).axis_soft_min(0).fill_opacity(10)
    panel.legend(legend.display_mode(styles.LegendDisplayMode.LIST))
    panel.tooltip(tooltip.sort(styles.SortOrder.DESCENDING))
    if unit == "percentunit":
        # Without it, the axis of a series of zeros runs to 10,000%.
        panel.axis_soft_max(0.001)
    for index, (name, expression) in enumerate(lines.items()):
        panel.with_target(_query(index, expression).range().legend_format(name))
    if dashed:
        style = {"custom.lineStyle": {"fill": "dash", "dash": [10, 10]}, "custom.fillOpacity": 0}
        panel.override_by_regexp(f"/.*{dashed}$/", settings(style))
    if explorer:
        panel.links([link(explorer)])
    return panel


def listing(
    title: str,
    about: str,
    labels: Sequence[str],
    columns: Mapping[str, Column],
    *,
    span: int = HALF,
    explorer: str = "",
    cell_links: Mapping[str, str],
) -> table.Panel:
    """A row for each set of `labels`. `columns` are by heading, and `cell_links` by label."""
    panel = table.Panel().title(title).description(about).span(span).height(8)
    panel.datasource(SOURCE).min_width(80).no_value("None")
    names = {label: heading(label) for label in labels}
    for index, (name, column) in enumerate(columns.items()):
        # Rows merge only if all their labels agree, the metric's name included.
        target = _query(index, f"max by ({', '.join(labels)}) ({column.expression})")
        panel.with_target(target.instant().format(PromQueryFormat.TABLE))
        names[f"Value #{target.build().ref_id}" if len(columns) > 1 else "Value"] = name
        # A unit for the whole table would turn port 50514 into 50.5 kb/s.
        panel.override_by_name(name, settings({"unit": column.unit, "custom.width": _VALUE_WIDTH}))
    # With no other column to take up the rest, Grafana's equal widths fill the panel.
    if set(labels) - _LABEL_WIDTHS.keys():
        for label in filter(_LABEL_WIDTHS.get, labels):
            panel.override_by_name(names[label], settings({"custom.width": _LABEL_WIDTHS[label]}))
    if "protocol" in labels:
        texts = {number: models.ValueMappingResult(name) for number, name in PROTOCOLS.items()}
        panel.override_by_name("Protocol", settings({"mappings": [models.ValueMap(texts)]}))
    for label, url in cell_links.items():
        panel.override_by_name(names[label], settings({"links": [link(url).build()]}))
    if explorer:
        panel.links([link(explorer)])
    if len(columns) > 1:
        panel.with_transformation(models.DataTransformerConfig("merge", options={}))
    panel.with_transformation(_in_order(names))
    first = next(iter(columns))
    return panel.sort_by([common.TableSortByFieldState().display_name(first).desc(True)])


def _in_order(headings: Mapping[str, str]) -> models.DataTransformerConfig:
    layout = {
        "excludeByName": {"Time": True},
        "indexByName": {name: index for index, name in enumerate(headings)},
        "renameByName": headings,
    }
    return models.DataTransformerConfig("organize", options=layout)


def lamp(title: str, about: str, series: str, *, bad: str, good: str, each: str = "") -> stat.Panel:
    """Of a metric that is 0 or 1. With `each`, one tile for each value of that label."""
    texts = {
        "0": models.ValueMappingResult(bad, "red"),
        "1": models.ValueMappingResult(good, "green"),
    }
    target = _query(0, series).instant().legend_format(f"{{{{{each}}}}}" if each else title)
    panel = stat.Panel().title(title).description(about).span(THIRD if each else QUARTER).height(4)
    panel.datasource(SOURCE).with_target(target).mappings([models.ValueMap(texts)])
    # A daemon without a broker or paths is neither well nor ill in that respect.
    panel.no_value("None").color_scheme(
        dashboard.FieldColor().mode(models.FieldColorModeId.FIXED).fixed_color("text")
    )
    panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    mode = styles.BigValueTextMode.VALUE_AND_NAME if each else styles.BigValueTextMode.VALUE
    return panel.text_mode(mode).graph_mode(styles.BigValueGraphMode.NONE)
