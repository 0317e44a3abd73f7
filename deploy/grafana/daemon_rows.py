"""The rows that are about the whole daemon: its incidents, its paths and its health."""

import links
from grafana_foundation_sdk.models import dashboard as models
from panels import THIRD, WHOLE, Column, Panel, graph, lamp, link, listing, settings
from queries import DAEMON, PATH, metric, per_minute, rate, relabel

PERCENTILES = {"0.5": "median", "0.9": "90%", "0.99": "99%"}


def incidents_and_hints() -> list[Panel]:
    incidents = listing(
        "Incidents",
        "All in the time range. A target leads to the incident's filter.",
        ["target", "kind", "rule", "view"],
        {"State": Column(_now_or_earlier("incident"), "none")},
        span=2 * THIRD,
        cell_links={"target": links.incident()},
    )
    # A hint has one of the two labels, so joining them gives its view or its path.
    either = f"({_now_or_earlier('view_hint')}) or ({_now_or_earlier('path_hint')})"
    hints = listing(
        "Hints",
        "Why figures in the time range may mislead. While one holds, the explorer has the remedy.",
        ["code", "view_or_path"],
        {"State": Column(f'label_join({either}, "view_or_path", "", "view", "path")', "none")},
        span=THIRD,
        cell_links={"code": links.OVERVIEW},
    )
    return [
        incidents.override_by_name("State", _states("Open", "red")),
        hints.override_by_name("State", _states("Holds", "orange")),
    ]


def _now_or_earlier(name: str) -> str:
    """Gives 1 for a series that is there at the end of the time range, and 0 for one that was."""
    series = metric(name, DAEMON)
    return f"{series} or 0 * max_over_time({series}[$__range])"


def _states(present: str, colour: str) -> list[models.DynamicConfigValue]:
    texts = {
        "0": models.ValueMappingResult("Ended", "text"),
        "1": models.ValueMappingResult(present, colour),
    }
    return settings(
        {"mappings": [models.ValueMap(texts)], "custom.cellOptions": {"type": "color-text"}}
    )


def loss() -> list[Panel]:
    delay = metric("path_delay_seconds", PATH)
    for quantile, name in PERCENTILES.items():
        delay = relabel(delay, "quantile", quantile, name)
    against_floor = graph(
        "Loss against its floor",
        "Loss up to the floor cannot be told from noise, and reads 0.",
        "percentunit",
        {
            "{{path}} loss": metric("path_loss_ratio", PATH),
            "{{path}} floor": metric("path_floor_ratio", PATH),
        },
        dashed="floor",
    )
    one_way_delay = graph(
        "Delay",
        "One way. Between hosts it includes the offset of their clocks.",
        "s",
        {"{{path}} {{quantile}}": delay},
    )
    return [
        against_floor.data_links([link(links.path_of_line())]),
        one_way_delay.data_links([link(links.path_of_line())]),
        listing(
            "Losing pairs",
            "The net loss of the pairs that lose most.",
            ["path", "source", "destination"],
            {"Lost": Column(metric("path_losing_pair_packets_per_second", PATH), "pps")},
            span=WHOLE,
            cell_links={"path": links.path()},
        ),
        graph(
            "Lost and added packets",
            "Both at once suggest that something on the path rewrites packets.",
            "pps",
            {
                "{{path}} lost": metric("path_lost_packets_per_second", PATH),
                "{{path}} added": metric("path_added_packets_per_second", PATH),
            },
        ),
        graph(
            "Invalid windows a minute",
            "Windows that say nothing about loss, by reason.",
            "short",
            {"{{path}} {{reason}}": per_minute("path_invalid_windows_total", PATH)},
        ),
    ]


def health() -> list[Panel]:
    return [*_lamps(), *_inputs(), *_outputs()]


def _lamps() -> list[Panel]:
    def of(name: str) -> str:
        return metric(name, DAEMON)

    return [
        lamp("Daemon", "Whether it can be scraped.", f"up{{{DAEMON}}}", bad="Down", good="Up"),
        lamp("Reload", "The latest one.", of("last_reload_successful"), bad="Failed", good="OK"),
        lamp("Broker", "The connection.", of("broker_connected"), bad="Away", good="Connected"),
        lamp("History", "Whether it is written.", of("history_writable"), bad="Failing", good="OK"),
        lamp(
            "Capture",
            "Whether each point can see packets.",
            of("capture_up"),
            bad="Down",
            good="Up",
            each="view",
        ),
        lamp(
            "Search",
            "A search that is cut short may lack heavy keys.",
            of("search_complete"),
            bad="Cut short",
            good="Complete",
            each="view",
        ),
        lamp(
            "Paths",
            "Whether each measures loss.",
            of("path_valid"),
            bad="Invalid",
            good="Valid",
            each="path",
        ),
    ]


def _inputs() -> list[Panel]:
    end = metric("window_end_timestamp_seconds", DAEMON)
    age = {"{{view}}": f"timestamp({end}) - {end}", "One window": metric("window_seconds", DAEMON)}
    dropped = {"{{view}}": rate("capture_dropped_packets_total")}
    unparsed = {"{{view}}": f"sum by (view) ({rate('capture_unparsed_packets_total')})"}
    missing = {
        "{{view}}": metric("group_points_missing", DAEMON),
        "{{view}} lacks {{point}}": metric("group_point_missing", DAEMON),
    }
    return [
        graph(
            "Age of the report",
            "Since the latest window ended.",
            "s",
            age,
            span=THIRD,
            dashed="One window",
        ),
        graph("Dropped frames", "The kernel had no room for them.", "pps", dropped, span=THIRD),
        graph(
            "Unparsed frames", "Their headers could not all be read.", "pps", unparsed, span=THIRD
        ),
        _events(
            "Dropped windows",
            "Reports fell behind capture.",
            {"{{view}}": "capture_dropped_windows_total"},
        ),
        _events(
            "Export datagrams",
            "At 0, a point's exporters are silent.",
            {"{{view}}": "export_datagrams_total"},
        ),
        _events(
            "Export errors",
            "What was lost, dropped or not scaled.",
            {"{{view}} {{reason}}": "export_errors_total"},
        ),
        graph(
            "Missing points", "A group's rates lack their traffic.", "short", missing, span=THIRD
        ),
        _events("Rejected messages", "From the broker.", {"{{reason}}": "messages_rejected_total"}),
    ]


def _outputs() -> list[Panel]:
    # The counter is absent until the first failure.
    zero = f"0 * {metric('window_seconds', DAEMON)}"
    failures = f"sum({per_minute('output_failures_total')} or {zero})"
    queued = {"queued": metric("broker_queued_bytes", DAEMON)}
    return [
        graph("Queue for the broker", "Summaries not yet sent.", "bytes", queued, span=THIRD),
        _events(
            "Broker refusals", "The log has the topics.", {"{{operation}}": "broker_refusals_total"}
        ),
        _events(
            "Dropped summaries", "They were never sent.", {"dropped": "summaries_dropped_total"}
        ),
        _events("Refused requests", "To the HTTP server.", {"{{reason}}": "http_refused_total"}),
        graph(
            "Output failures a minute",
            "The log has the cause.",
            "short",
            {"failed": failures},
            span=THIRD,
        ),
        _events(
            "Incidents",
            "One is refused if too many are open.",
            {"{{rule}} opened": "incidents_total", "{{rule}} refused": "incidents_refused_total"},
        ),
        _events(
            "Actions",
            "Commands and webhooks that incidents have set off.",
            {
                "{{action}} ran": "action_runs_total",
                "{{action}} failed": "action_failures_total",
                "{{action}} withheld: {{reason}}": "actions_withheld_total",
            },
        ),
    ]


def _events(title: str, about: str, counters: dict[str, str]) -> Panel:
    """`counters` has the names of metrics by legend."""
    lines = {legend: per_minute(name) for legend, name in counters.items()}
    return graph(f"{title} a minute", about, "short", lines, span=THIRD)
