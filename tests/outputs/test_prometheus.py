"""Pages from the real pipeline, on fixed traffic and a fixed clock."""

import json
import os
import subprocess
from dataclasses import dataclass, field, replace

import pytest

from tests.support import needs
from tests.support.daemon import Metrics
from tests.support.packets import LAYOUT, MACS, Flow, frames_of
from trafficsketch.aggregate.path_report import PathReport
from trafficsketch.aggregate.path_window import Invalid
from trafficsketch.aggregate.refusals import Reason
from trafficsketch.config.model import Settings
from trafficsketch.daemon.pipeline import Pipeline
from trafficsketch.daemon.point import capture_counters
from trafficsketch.daemon.service import reload_counters
from trafficsketch.hints import Hint
from trafficsketch.metrics import Counters
from trafficsketch.outputs.http.access import Refusal
from trafficsketch.outputs.http.output import refusal_counters
from trafficsketch.outputs.mqtt.counters import BrokerState
from trafficsketch.outputs.prometheus import render_metrics
from trafficsketch.traffic.loss.by_pair import Surplus
from trafficsketch.traffic.loss.estimate import Loss
from trafficsketch.traffic.windows.merge_workers import WorkerMerger
from trafficsketch.traffic.windows.windowing import Windower
from trafficsketch.units import SECOND

START = 1_700_000_000


@dataclass(eq=False)
class FixedPoint:
    name: str = "wan"
    failed: bool = False
    gives_flow_records: bool = False
    now: int = (START + 6) * SECOND
    windower: Windower = field(
        default_factory=lambda: Windower(LAYOUT, 10 * SECOND, FixedPoint.now)
    )

    def __post_init__(self):
        self.merger = WorkerMerger(f"edge1/{self.name}", run=self.now)

    def counters(self):
        return capture_counters(up=True, dropped_windows=0, of_feed=Counters())

    def pass_window(self, packets):
        self.windower.count(frames_of(packets, time=self.now), self.now)
        self.now = self.windower.end
        self.windower.advance(self.now)

    def take_windows(self):
        return self.merger.add(self, self.windower.take_closed())


def pipeline_of(point, **settings):
    settings = Settings.model_validate({"name": "edge1", "points": {point.name: {}}, **settings})
    return Pipeline(settings.plan, LAYOUT, [point], now=FixedPoint.now)


def report_of(pipeline, *counters):
    pipeline.advance((START + 17) * SECOND, 11 * SECOND, {})
    return pipeline.report(counters)


def scrape(pipeline):
    return Metrics(render_metrics(report_of(pipeline)).decode())


@pytest.fixture(scope="module")
def page():
    point = FixedPoint()
    point.windower.count_dropped(3, point.now)
    point.pass_window(
        [Flow().frame(bytes(958))] * 40
        + [Flow("2001:db8::1", "2001:db8::2", 6, 50000, 443).frame()] * 30
        + [Flow(f"203.0.113.{i}", f"198.18.0.{i}", 6, i, i).frame(bytes(600)) for i in range(30)]
        + [MACS]
    )
    group = {"points": ["wan", "b/c"], "grace": "7s"}
    sharing = {"broker": {}, "secret_file": "secret", "groups": {"all": group}}
    pipeline = pipeline_of(point, threshold="10%", **sharing)
    broker = BrokerState(True, {"publish": 0}, 2000, 1, 4, dict.fromkeys(Reason, 0), {"b": -0.25})
    loss = Loss(1000, 985, 20, 5, 2.0, 20.5, [Surplus("192.0.2.1", "198.51.100.2", 20)])
    path = PathReport("backbone", None, dict.fromkeys(Invalid, 1), 10, loss)
    path = replace(path, delay={0.5: 0.02, 0.9: 0.03}, hints=(Hint("added_packets", "…"),))
    http = refusal_counters(dict.fromkeys(Refusal, 0))
    report = report_of(pipeline, http, broker.as_counters(), reload_counters(None))
    return render_metrics(replace(report, paths=(path,))).decode()


def test_the_whole_page(page):
    expected = needs.ROOT / "tests/data/metrics.txt"
    if os.environ.get("UPDATE_EXPECTED"):
        expected.write_text(page)
    assert page == expected.read_text()


def promtool_complaints(page):
    command = [needs.program("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=page, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_promtool_accepts_the_page(page):
    assert promtool_complaints(page) == (0, "")


def test_odd_names_and_empty_horizons_leave_the_page_valid():
    point = FixedPoint(name='a"b\\c}é')
    pipeline = pipeline_of(point)
    point.windower.set_up(False, point.now)
    for _ in range(2):
        assert promtool_complaints(render_metrics(report_of(pipeline)).decode()) == (0, "")
        assert scrape(pipeline).value("packets_total", view=point.name) == 0
        assert scrape(pipeline).value("ip_packets_per_second") is None
        point.pass_window([])


def test_a_rate_is_divided_by_the_time_really_covered():
    point = FixedPoint()
    pipeline = pipeline_of(point)
    point.pass_window([Flow().frame()] * 28)
    assert scrape(pipeline).value("ip_packets_per_second") == 28 / 4
    point.pass_window([])
    assert scrape(pipeline).value("heavy_flow_packets_per_second") == 28 / 14


def test_series_vanish_when_no_longer_heavy_and_counters_stay():
    point = FixedPoint()
    pipeline = pipeline_of(point, horizon="20s")
    for number in range(5):
        point.pass_window([Flow(f"10.0.0.{number}").frame()])
    metrics = scrape(pipeline)
    sources = {s.labels["source"] for s in metrics.series("heavy_source_bytes_per_second")}
    assert sources == {"10.0.0.3", "10.0.0.4"}
    assert metrics.value("packets_total") == 5


def test_series_are_capped_and_what_is_left_out_is_counted():
    point = FixedPoint()
    point.pass_window([Flow(source_port=n).frame() for n in range(20, 30) for _ in range(n)])
    metrics = scrape(pipeline_of(point, series_limit="3"))
    series = metrics.series("heavy_flow_packets_per_second")
    assert [s.labels["source_port"] for s in series] == ["29", "28", "27"]
    assert metrics.value("omitted_keys") == 7 * 4  # flows and source ports, in both units


def test_a_failed_point_shows_no_frozen_rates():
    point = FixedPoint()
    pipeline = pipeline_of(point)
    point.pass_window([Flow().frame()])
    assert scrape(pipeline).value("ip_packets_per_second")
    point.failed = True
    assert scrape(pipeline).value("ip_packets_per_second") is None


def test_the_json_report_has_the_rows_of_top():
    point = FixedPoint()
    point.pass_window([Flow().frame()] * 10)
    view = json.loads(json.dumps(report_of(pipeline_of(point)).as_json()))["views"]["wan"]
    assert (view["packets"], view["window_end"], view["horizon"]["seconds"]) == (10, START + 10, 4)
    assert view["horizon"]["heavy"]["source"]["packets"] == [
        {"source": "192.0.2.1", "packets": 10, "packets_low": 10, "packets_high": 10}
        | {"bytes": 420, "bytes_low": 420, "bytes_high": 420, "share": 1.0, "method": "exact"}
    ]
