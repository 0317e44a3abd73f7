"""Every output. A new one takes one line here."""

from pkgutil import resolve_name
from typing import Any

from trafficsketch.outputs.output import Output

_CLASSES = [
    "prometheus:PrometheusOutput",
    "http.output:HttpOutput",
    "history.output:HistoryOutput",
    "mqtt.output:MqttOutput",
    "actions.output:ActionsOutput",
]

OUTPUTS: list[type[Output[Any]]] = [resolve_name(f"{__package__}.{name}") for name in _CLASSES]
