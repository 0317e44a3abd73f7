"""The log follows a path's state, and stays short when that flaps."""

import logging

import pytest

from trafficsketch.aggregate.path_report import PathReport
from trafficsketch.aggregate.path_window import Invalid
from trafficsketch.daemon.change_log import PathLog
from trafficsketch.traffic.loss.estimate import Loss
from trafficsketch.units import SECOND

WINDOW = 10 * SECOND
NO_LOSS = Loss(1000, 1000, 0, 0, 0, 0)
REPORTS = {
    "h": PathReport("p", None, {}, 60, NO_LOSS),
    "l": PathReport("p", None, {}, 60, Loss(1000, 980, 20, 0, 0, 0)),
    "d": PathReport("p", Invalid.DROPS, {}, 60, NO_LOSS),
    "p": PathReport("p", Invalid.PARTIAL, {}, 0, None),
    "n": PathReport("p", None, {}, 0, None),
}
HEALTHY = "is healthy"
LOSING = "is losing packets: 20 of 1,000 in 60 s"
DROPS = "is invalid: a point's capture has dropped packets"


@pytest.fixture
def lines_of(caplog):
    def follow(states):
        """Each letter is the report of one window."""
        log = PathLog()
        with caplog.at_level(logging.INFO):
            for number, state in enumerate(states):
                log.update(REPORTS[state], WINDOW, number * WINDOW)
        return [line.removeprefix("The path p ").partition(".")[0] for line in caplog.messages]

    return follow


@pytest.mark.parametrize(
    ("states", "lines"),
    [
        ("npnnhhhhhnnnnhhhh", []),
        ("hlllhhhh", [LOSING, HEALTHY]),
        ("hdhhhh", [DROPS, HEALTHY]),
        ("hdldldlhlhhlhhhh", [DROPS, LOSING, HEALTHY]),
        ("hlnnnn", [LOSING, "shows no fault now, but has little to compare"]),
        ("pppppp", ["is invalid: a point has started or stopped, or its interface was down"]),
        ("lhhhh" + "h" * 400 + "lhhhh", [LOSING, HEALTHY] * 2),
    ],
    ids=lambda value: str(value)[:20],
)
def test_changes_of_state_are_logged(lines_of, states, lines):
    assert lines_of(states) == lines


def test_a_path_that_flaps_for_a_day_takes_a_few_lines_and_its_recovery_is_the_last(lines_of):
    lines = lines_of(("d" + "h" * 9) * 864 + "h" * 20)
    assert lines == [DROPS, HEALTHY] * 3
