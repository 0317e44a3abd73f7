"""A report as the page /metrics. Series are built afresh each time, so none piles up."""

from collections.abc import Iterable

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import Metric as Family
from prometheus_client.registry import Collector

from trafficsketch.metrics import METRICS, Metric
from trafficsketch.outputs.output import Output, Page
from trafficsketch.outputs.report import Report

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_PREFIX = "trafficsketch_"

# The page goes from the daemon's health to the traffic. Metrics whose names start with one of these
# come first, in this order. Within each, and after them, they come as they were defined.
_TOPICS = (
    "build_info",
    "window_seconds",
    "last_reload_",
    "http_",
    "history_",
    "packets_",
    "bytes_",
    "window_",
    "capture_up",
    "capture_dropped_packets",
    "capture_dropped_",
    "capture_",
    "export_",
    "group_",
    "path_",
    "broker_",
    "summaries_",
    "messages_",
    "sender_",
)
# The many series that name a key come last.
_BY_KEY = ("heavy_", "protocol_", "packet_type_", "direction_", "network_")


class PrometheusOutput(Output[None]):
    """Renders the page, which the HTTP output serves."""

    def on_report(self, report: Report) -> None:
        self.pages = {"/metrics": Page(render_metrics(report), CONTENT_TYPE)}


def render_metrics(report: Report) -> bytes:
    registry = CollectorRegistry()
    registry.register(_ReportCollector(report))
    return generate_latest(registry)


class _ReportCollector(Collector):
    def __init__(self, report: Report) -> None:
        self._report = report

    def collect(self) -> Iterable[Family]:
        families = {metric.name: _family(metric) for metric in sorted(METRICS.values(), key=_topic)}
        for metric, labels, value in self._report.samples():
            # prometheus-client checks nothing here, and one bad sample would spoil the whole page.
            texts = {label: str(text) for label, text in labels.items()}
            families[metric.name].add_sample(_PREFIX + metric.name, texts, float(value))
        return [family for family in families.values() if family.samples]


def _topic(metric: Metric) -> int:
    if metric.name.startswith(_BY_KEY):
        return len(_TOPICS) + 1
    places = (place for place, topic in enumerate(_TOPICS) if metric.name.startswith(topic))
    return next(places, len(_TOPICS))


def _family(metric: Metric) -> Family:
    return Family(_PREFIX + metric.name.removesuffix("_total"), metric.help, metric.kind)
