"""The order of starts and ends, with a channel that only takes notes."""

import asyncio
import functools
import json
from dataclasses import replace
from ipaddress import ip_network

import pytest

from trafficsketch.aggregate.incidents.incident import Incident, Kind
from trafficsketch.aggregate.incidents.match import Match
from trafficsketch.aggregate.incidents.rule import Rule
from trafficsketch.outputs.actions import action, duties
from trafficsketch.outputs.actions.action import Action
from trafficsketch.outputs.actions.channel import ActionError
from trafficsketch.outputs.actions.duties import Duties
from trafficsketch.outputs.actions.output import objection_to


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(action, "SECONDS_BEFORE_RETRIES", (0, 0))
    monkeypatch.setattr(duties, "SECONDS_BETWEEN_ROUNDS", 0.001)


def incident(host=1, kind=Kind.VOLUME):
    target = ip_network(f"198.51.100.{host}")
    return Incident("rule", "wan", target, kind, Match(target), start=0, last_seen=1)


def ended(opened):
    return replace(opened, is_open=False)


class Bench:
    """This is the history and the channel of one action."""

    holds_target = True
    is_saving_actions = False

    def __init__(self):
        self.calls = []
        self.failing = set()
        self.hanging = set()
        self.state = None
        self.action = Action("block")
        self.duties = Duties(self)

    def saved_actions(self):
        return self.state

    def save_actions(self, state):
        self.state = state

    @property
    def owed(self):
        return len(json.loads(self.state or "[]"))

    async def tell(self, event, told):
        assert self.owed, "a crash now would leave it behind"
        self.calls.append(f"{event} {told.target.network_address.packed[-1]}")
        if event in self.hanging:
            await asyncio.Event().wait()
        if event in self.failing:
            raise ActionError("is broken")

    def begin(self, opened):
        self.duties.begin(self.action, self, opened)

    def withheld(self, reason):
        [count] = [
            each.value for each in self.action.samples() if each.labels.get("reason") == reason
        ]
        return count


@pytest.fixture
def bench():
    return Bench()


async def settled():
    """Lets all happen that waits for no clock."""
    for _ in range(100):
        await asyncio.sleep(0)


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.001)


def on_a_loop(test):
    """Runs a coroutine as a test."""

    @functools.wraps(test)
    def run(**fixtures):
        asyncio.run(test(**fixtures))

    return run


@on_a_loop
async def test_a_commands_end_waits_for_the_targets_other_incidents(bench):
    first = incident()
    second = incident(kind=Kind.SYN_FLOOD)
    for each in (first, second, incident(2)):
        bench.begin(each)
    await settled()
    bench.duties.update(ended(first))
    await settled()
    assert sorted(bench.calls) == ["start 1", "start 1", "start 2"]
    bench.duties.update(ended(second))
    await settled()
    assert (bench.calls[3:], bench.owed) == (["end 1", "end 1"], 1)


@on_a_loop
async def test_a_webhooks_end_does_not(bench):
    bench.holds_target = False
    bench.begin(incident())
    bench.begin(incident(kind=Kind.SYN_FLOOD))
    await settled()
    bench.duties.update(ended(incident()))
    await settled()
    assert bench.calls == ["start 1", "start 1", "end 1"]


@on_a_loop
async def test_a_start_that_fails_is_tried_three_times_and_still_gets_its_end(bench):
    bench.failing = {"start"}
    bench.begin(incident())
    await settled()
    error = "The action block has failed at `start 198.51.100.1`. It is broken."
    assert bench.action.as_json() == {"runs": 0, "failures": 1, "error": error}
    bench.duties.update(ended(incident()))
    await settled()
    assert bench.calls == ["start 1"] * 3 + ["end 1"]
    assert bench.action.as_json() == {"runs": 1, "failures": 1, "error": None}


@on_a_loop
async def test_an_attempt_has_a_time_limit(bench, monkeypatch):
    monkeypatch.setattr(action, "SECONDS_FOR_AN_ATTEMPT", 0.01)
    bench.hanging = {"start"}
    bench.begin(incident())
    await until(lambda: bench.action.as_json()["failures"])
    assert bench.action.as_json()["error"].endswith("It took over 0.01 s.")


@on_a_loop
async def test_an_end_is_tried_until_it_works(bench):
    bench.failing = {"end"}
    bench.begin(incident())
    await settled()
    bench.duties.update(ended(incident()))
    await until(lambda: bench.action.as_json()["failures"] >= 2)
    assert bench.owed == 1
    bench.failing = set()
    await until(lambda: bench.owed == 0)
    assert bench.action.as_json()["runs"] == 2


@on_a_loop
async def test_an_end_that_fails_at_shutdown_stays_owed(bench):
    bench.failing = {"end"}
    bench.begin(incident())
    await settled()
    await bench.duties.end_all()
    [(name, owed)] = Duties(bench).owed_from_before()
    assert (name, owed.id) == ("block", incident().id)


@on_a_loop
async def test_a_start_that_hangs_does_not_keep_its_end_from_running_at_shutdown(
    bench, monkeypatch
):
    monkeypatch.setattr(duties, "_SECONDS_FOR_LAST_STARTS", 0.01)
    bench.hanging = {"start"}
    bench.begin(incident())
    await settled()
    await bench.duties.end_all()
    assert (bench.calls, bench.owed) == (["start 1", "end 1"], 0)


@on_a_loop
async def test_ten_start_at_once_and_one_that_is_over_before_its_turn_never_does(
    bench, monkeypatch
):
    monkeypatch.setattr(action, "SECONDS_BETWEEN_STARTS", 1000)
    for host in range(15):
        bench.begin(incident(host))
    await settled()
    await bench.duties.end_all()
    assert sorted(bench.calls) == [
        f"{event} {host}" for event in ("end", "start") for host in range(10)
    ]
    assert bench.withheld("too_late") == 5


@on_a_loop
async def test_the_rest_start_in_turn(bench, monkeypatch):
    monkeypatch.setattr(action, "SECONDS_BETWEEN_STARTS", 0.01)
    for host in range(15):
        bench.begin(incident(host))
    await until(lambda: len(bench.calls) == 15)
    assert bench.calls == [f"start {host}" for host in range(15)]


@on_a_loop
async def test_an_end_also_waits_for_a_host_inside_its_prefix(bench):
    subnet = replace(incident(), target=ip_network("198.51.100.0/24"))
    bench.begin(subnet)
    bench.begin(incident())
    await settled()
    bench.duties.update(ended(subnet))
    await settled()
    assert bench.calls == ["start 0", "start 1"]


@on_a_loop
async def test_a_target_has_sixteen_at_once_and_those_that_have_ended_do_not_count(
    bench, monkeypatch
):
    monkeypatch.setattr(action, "STARTS_AT_ONCE", 100)
    many = [replace(incident(), start=second * 10**9) for second in range(18)]
    for each in many[:17]:
        bench.begin(each)
    await until(lambda: len(bench.calls) == 16)
    bench.duties.update(ended(many[0]))
    bench.begin(many[17])
    await settled()
    assert (bench.calls, bench.withheld("too_many")) == (17 * ["start 1"], 1)


@on_a_loop
async def test_one_target_has_one_command_at_a_time(bench):
    bench.hanging = {"start"}
    for each in (incident(), incident(kind=Kind.SYN_FLOOD), incident(2)):
        bench.begin(each)
    await settled()
    assert bench.calls == ["start 1", "start 2"]


@on_a_loop
async def test_a_start_waits_until_it_is_in_the_history(bench, monkeypatch):
    monkeypatch.setattr(duties, "_SECONDS_TO_BE_NOTED", 1000)
    bench.is_saving_actions = True
    bench.begin(incident())
    await settled()
    assert (bench.calls, bench.owed) == ([], 1)
    bench.is_saving_actions = False
    await until(lambda: bench.calls)


@on_a_loop
async def test_duties_are_bounded(bench, monkeypatch):
    monkeypatch.setattr(duties, "MAX_DUTIES", 3)
    for host in range(5):
        bench.begin(incident(host))
    await settled()
    assert (len(bench.calls), bench.withheld("too_many")) == (3, 2)


@pytest.mark.parametrize(
    ("target", "objection"),
    [
        ("198.51.100.7", None),
        ("198.51.100.53", "never"),
        ("198.51.100.0/24", "never"),
        ("203.0.113.0/24", None),  # both its halves are listed
        ("203.0.112.0/23", "outside"),
        ("192.0.2.1", "outside"),
        ("::c633:6407", "outside"),
    ],
)
def test_an_action_runs_only_inside_the_networks_and_never_for_never(target, objection):
    networks = ("198.51.100.0/24", "203.0.113.0/25", "203.0.113.128/25")
    rule = Rule(
        "rule",
        limits={},
        networks={text: (ip_network(text),) for text in networks},
        never=(ip_network("198.51.100.53"),),
    )
    assert objection_to(ip_network(target), rule) == objection
