"""Reports for the live screen from a capture of its own, as in `top -i`."""

import secrets
import time
from dataclasses import replace
from typing import Any

from trafficsketch.cli import options
from trafficsketch.cli.daemon_settings import with_interfaces
from trafficsketch.cli.live.reports import Parameters
from trafficsketch.cli.origin import Origin
from trafficsketch.config.model import Settings, SketchSettings
from trafficsketch.daemon.pipeline import Pipeline
from trafficsketch.daemon.point import Point
from trafficsketch.daemon.privileges.dropping import drop_privileges
from trafficsketch.daemon.setup import open_feeds
from trafficsketch.outputs.http.questions import OfHorizon, parse_request
from trafficsketch.schema.secrets import read_secret
from trafficsketch.traffic.questions.question import Question
from trafficsketch.traffic.summary.layout import Shape
from trafficsketch.units import SECOND


class CaptureReports:
    """The points and the pipeline of a daemon, without its outputs."""

    seconds_to_fill = 5.0

    def __init__(self, interfaces: list[str], origin: Origin, question: Question) -> None:
        shape = Shape(origin.width or Shape().width)
        secret = read_secret(origin.secret_file) if origin.secret_file else secrets.token_bytes()
        layout = options.layout_of(shape, secret, origin.sample_size)
        names = origin.names()
        question.check(names)
        # Reports come from the sketches. A lower threshold is asked of the flow sample.
        threshold = max(question.threshold, shape.epsilon)
        settings = with_interfaces(Settings(), interfaces, origin.expression, origin.tunnels)
        settings = settings.model_copy(
            update={
                "window": SECOND,
                "horizon": round(self.seconds_to_fill) * SECOND,
                "threshold": threshold,
                "series_limit": 10_000,
                "sketch": SketchSettings(width=shape.width),
            }
        )
        plan = replace(settings.plan, names=names)
        points = [
            Point(name, open_feeds(settings, name), plan, layout, has_flags=True)
            for name in plan.points
        ]
        self._pipeline = Pipeline(plan, layout, points, time.time_ns())
        drop_privileges(settings)
        for point in points:
            point.start(notify=lambda: None)

    def fetch(self) -> Any:
        self._pipeline.advance(time.time_ns(), uptime=0, clock_offsets={})
        return self._pipeline.report().as_json()

    def ask(self, route: str, parameters: Parameters) -> Any:
        request = parse_request(route, parameters)
        assert isinstance(request, OfHorizon)
        return self._pipeline.ask(*request)
