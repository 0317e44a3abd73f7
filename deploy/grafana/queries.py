"""The pieces of PromQL that the dashboard's queries are made of."""

from typing import NamedTuple

DAEMON = 'job="$job", instance="$instance"'
VIEW = f'{DAEMON}, view="$view"'
PATH = f'{DAEMON}, path=~"$path"'

PROTOCOLS = {"1": "ICMP", "6": "TCP", "17": "UDP", "47": "GRE", "50": "ESP", "58": "ICMPv6"}


class Unit(NamedTuple):
    """What traffic is counted in, and how Grafana shows it."""

    name: str
    shown_as: str
    factor: str

    def rate(self, name: str, labels: str = VIEW) -> str:
        return metric(f"{name}_{self.name}_per_second", labels)

    def shown_rate(self, name: str, labels: str = VIEW) -> str:
        return self.factor + self.rate(name, labels)


BYTES = Unit("bytes", "bps", "8 * ")  # links are rated in bits
PACKETS = Unit("packets", "pps", "")


def metric(name: str, labels: str = VIEW) -> str:
    return f"trafficsketch_{name}{{{labels}}}"


def rate(name: str, labels: str = DAEMON) -> str:
    return f"rate({metric(name, labels)}[$__rate_interval])"


def per_minute(name: str, labels: str = DAEMON) -> str:
    return f"60 * {rate(name, labels)}"


def relabel(expression: str, label: str, old: str, new: str) -> str:
    return f'label_replace({expression}, "{label}", "{new}", "{label}", "{old}")'


def with_protocol_names(expression: str) -> str:
    """For legends, to which Grafana does not apply its mappings of values."""
    for number, name in PROTOCOLS.items():
        expression = relabel(expression, "protocol", number, name)
    return expression
