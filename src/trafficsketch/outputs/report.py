"""What the daemon knows at one moment. Never changed, only replaced."""

from collections.abc import Iterator
from dataclasses import dataclass

from trafficsketch.aggregate.horizon_report import keys_for
from trafficsketch.aggregate.path_report import PathReport
from trafficsketch.aggregate.plan import Plan
from trafficsketch.aggregate.view import ViewReport
from trafficsketch.metrics import Counters, Sample, define, with_labels
from trafficsketch.traffic.summary.layout import Shape
from trafficsketch.units import SECOND

BUILD = define("build_info", "Always 1; the label has the version.")
WINDOW = define("window_seconds", "The length of a window.")


@dataclass(frozen=True)
class Report:
    """The figures of all views and paths, and the counters of the daemon's other parts."""

    version: str
    plan: Plan
    shape: Shape
    views: tuple[ViewReport, ...]
    paths: tuple[PathReport, ...] = ()
    counters: tuple[Counters, ...] = ()

    def as_json(self) -> dict[str, object]:
        fields: dict[str, object] = {
            "version": self.version,
            "name": self.plan.name,
            "window_seconds": self.plan.window / SECOND,
            "horizon_seconds": self.plan.horizon / SECOND,
            "threshold": self.plan.threshold,
            "epsilon": self.shape.epsilon,
            "delta": self.shape.delta,
            "keys": {key: list(key.fields) for key in keys_for(self.plan.names)},
            "views": {view.name: view.as_json() for view in self.views},
            "paths": {
                path.name: path.as_json() | {"view": self.plan.ingress_point(path.name)}
                for path in self.paths
            },
            "broker": None,  # every report has this field, also without that output
        }
        for counters in self.counters:
            fields.update(counters.fields)
        return fields

    def samples(self) -> Iterator[Sample]:
        yield BUILD.sample(1, version=self.version)
        yield WINDOW.sample(self.plan.window / SECOND)
        for counters in self.counters:
            yield from counters.samples
        for path in self.paths:
            yield from with_labels(path.samples(), path=path.name)
        for view in self.views:
            yield from with_labels(view.samples(), view=view.name)
