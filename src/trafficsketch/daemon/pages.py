"""A report, rendered once however often it is fetched."""

import json
from typing import NamedTuple

from trafficsketch.daemon.metrics import render_metrics
from trafficsketch.daemon.report import Report


class Pages(NamedTuple):
    report: Report
    metrics: bytes
    json: bytes

    @classmethod
    def of(cls, report: Report) -> "Pages":
        return cls(report, render_metrics(report), json.dumps(report.as_json()).encode())
