"""The metrics that split a view's traffic by a key."""

from collections.abc import Iterator, Mapping, Sequence

from trafficsketch.metrics import Metric, Sample, define
from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.row import Row
from trafficsketch.traffic.unit import Unit

# These keys have few values, so each value gets a series, whatever its share.
_FEW_VALUES = (Key.PROTOCOL, Key.PACKET_TYPE, Key.DIRECTION)
_NETWORKS = {Key.SOURCE_NETWORK: End.SOURCE, Key.DESTINATION_NETWORK: End.DESTINATION}
LISTED_IN_FULL = (*_FEW_VALUES, *_NETWORKS)


def _define(key: Key, unit: Unit) -> Metric:
    name = f"{key.name.lower()}_{unit}_per_second"
    if key in _FEW_VALUES:
        return define(name, f"Traffic of each {key}, in {unit}.")
    return define(f"heavy_{name}", f"Estimate for each {key} that is heavy by {unit}.")


BY_KEY = {(key, unit): _define(key, unit) for key in Key if key not in _NETWORKS for unit in Unit}
NETWORK = {
    unit: define(f"network_{unit}_per_second", f"Traffic from or to a named network, in {unit}.")
    for unit in Unit
}


def key_samples(rows: Mapping[tuple[Key, Unit], Sequence[Row]], seconds: float) -> Iterator[Sample]:
    for (key, unit), own_rows in rows.items():
        for row in own_rows:
            rate = row.estimate(unit) / seconds
            if key in _NETWORKS:
                [name] = row.fields.values()
                if name is not None:
                    yield NETWORK[unit].sample(rate, network=name, side=_NETWORKS[key])
            else:
                # Prometheus takes an empty label for one that is absent.
                labels = {name: "" if text is None else text for name, text in row.fields.items()}
                yield Sample(BY_KEY[key, unit], labels, rate)


def idle_network_samples(
    rows: Mapping[tuple[Key, Unit], Sequence[Row]], networks: Sequence[str], series_limit: int
) -> Iterator[Sample]:
    """A network without traffic has a series too, so that a rule can see it fall silent."""
    for (key, unit), own_rows in rows.items():
        if key in _NETWORKS:
            listed = {name for row in own_rows for name in row.fields.values()}
            idle = [name for name in networks if name not in listed]
            for name in idle[: max(0, series_limit - len(own_rows))]:
                yield NETWORK[unit].sample(0, network=name, side=_NETWORKS[key])
