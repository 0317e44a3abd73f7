"""The shipped rules, under `promtool test rules`."""

import re

import pytest

from tests.support import needs
from tests.support.alert_cases import CASES, HEAVY, MINUTES, Case, series
from tests.support.metrics import METRICS
from tests.support.prometheus import SHIPPED
from tests.support.promtool import ALERTS, DAEMON, RULES, promtool, run_rules, selector
from trafficsketch.traffic.questions.services import PROTOCOLS


def anchor(alert):
    return re.sub(r"(?<=.)(?=[A-Z])", "-", alert).lower()


def inputs(values, **target):
    for (name, labels), value in values.items():
        text = value.strip() if isinstance(value, str) else f"{value}x{MINUTES}"
        yield {"series": selector(name, DAEMON | target | dict(labels)), "values": text}


def scenario(case, given, alerts):
    check = {"eval_time": f"{MINUTES}m", "alertname": f"Trafficsketch{case.alert}"}
    return {"input_series": list(given), "alert_rule_test": [check | {"exp_alerts": alerts}]}


def expected(case):
    annotations = {"summary": case.summary, "runbook_url": f"docs/alerts.md#{anchor(case.alert)}"}
    if case.link:
        annotations["explorer_url"] = f"http://edge1/#{case.link}"
    labels = DAEMON | case.labels | ALERTS[case.alert]["labels"]
    return {"exp_labels": labels, "exp_annotations": annotations}


def first_case(alert):
    return next(case for case in CASES if case.alert == alert)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.alert)
def test_an_alert_fires_past_its_threshold_and_not_before(case, tmp_path):
    tests = [scenario(case, inputs(case.firing), [expected(case)])]
    for change in case.quiet:
        quiet = case.firing | change
        tests.append(scenario(case, inputs(quiet), []))
        # Daemons with the same views and paths must neither hide the alert nor share it.
        crowd = [*inputs(case.firing), *inputs(quiet, instance="edge2")]
        if "job" not in case.labels:
            crowd += inputs(quiet, job="other")
        tests.append(scenario(case, crowd, [expected(case)]))
    run_rules(tmp_path, tests)


def test_every_alert_fires_when_a_second_replica_gives_the_constants_again(tmp_path):
    constants = [rule for rule in RULES if "trafficsketch" not in rule["expr"]]
    again = [rule | {"labels": rule.get("labels", {}) | {"replica": "b"}} for rule in constants]
    assert len(again) > 15
    tests = [scenario(case, inputs(case.firing), [expected(case)]) for case in CASES]
    run_rules(tmp_path, tests, more_rules=again)


@pytest.mark.parametrize("alert", ["HeavyFlowShare", "HeavyFlowRate"])
def test_one_view_tells_of_a_flow_though_others_overtake_it(alert, tmp_path):
    case = first_case(alert)
    rate = case.firing[HEAVY]

    def seen_in(view, values):
        return {
            series(name.removeprefix("trafficsketch_"), dict(labels), view=view): value
            for (name, labels), value in (case.firing | {HEAVY: values}).items()
        }

    given = [
        *inputs(case.firing),
        *inputs(seen_in("lan", "_ " + f"{rate + 9} {rate - 9} " * 10)),
        *inputs(seen_in("border", "_ " + f"{rate - 9} {rate + 9} " * 10), instance="centre"),
    ]
    run_rules(tmp_path, [scenario(case, given, [expected(case)])])


def test_names_are_escaped_in_links(tmp_path):
    name = {"path": "a&b #1"}
    loss = {series("path_loss_ratio", name): 0.3, series("path_floor_ratio", name): 0.01}
    loss[series("path_lost_packets_per_second", name)] = 100
    loss[series("path_compared_seconds", name)] = 60
    summary = "a&b #1 on edge1 loses 30% of its packets."
    case = Case("PacketLoss", name, summary, loss, [], "page=path&path=a%26b+%231")
    run_rules(tmp_path, [scenario(case, inputs(loss), [expected(case)])])


def test_protocols_have_the_names_that_the_daemon_gives_them():
    labels = [rule["labels"] for rule in RULES if rule.get("record") == "trafficsketch:protocol"]
    assert {int(each["number"]): each["name"].lower() for each in labels} == PROTOCOLS


def test_every_alert_has_a_firing_and_a_quiet_case():
    assert {case.alert for case in CASES if case.firing and case.quiet} == ALERTS.keys()


def test_the_configuration_is_valid():
    promtool("check", "config", "--lint=all", "--lint-fatal", SHIPPED / "prometheus.yml")


def test_every_alert_has_its_entry_in_the_docs():
    headings = re.findall(r"^### (.+)", (needs.ROOT / "docs/alerts.md").read_text(), re.MULTILINE)
    links = [rule["annotations"]["runbook_url"].rpartition("#")[2] for rule in ALERTS.values()]
    assert [heading.lower().replace(" ", "-") for heading in headings] == links


def test_the_rules_read_only_metrics_that_the_daemon_has():
    names = set(re.findall(r"\btrafficsketch_(\w+)", (SHIPPED / "alerts.yml").read_text()))
    assert names
    assert names - METRICS.keys() == set()
