"""Each hint comes with its cause, not for a few odd records, and ends when its cause does."""

import pytest

from tests.support.exports import (
    EXPORTER,
    IPV4,
    TOTALS,
    TRANSLATED,
    Decoded,
    data,
    message,
    netflow5,
    options,
    whole_message,
)
from tests.support.needs import ROOT
from tests.support.packets import Flow
from trafficsketch.inputs.exports.decoder import Decoder
from trafficsketch.inputs.exports.evidence import HintCode
from trafficsketch.inputs.exports.problems import LeftOut, Problem, describe
from trafficsketch.units import SECOND

ONE = Flow()
RECORD = (*ONE, 1, 100)
BY_SHARE = {
    "long_active_timeout": netflow5(RECORD, times=(1000, 1_801_000)),
    "nat_addresses": whole_message(9, TRANSLATED, (*RECORD, "10.0.0.7", 80)),
    "no_addresses": whole_message(9, IPV4[2:], RECORD[2:]),
    "prefix_records": whole_message(9, [(44, 4), *IPV4[1:]], RECORD),
    "uncounted_replies": whole_message(9, [*IPV4, (23, 4)], (*RECORD, 900)),
}
CAUSES = BY_SHARE | {
    "no_template": message(9, data(300, IPV4, RECORD)),
    "unknown_sampling_rate": whole_message(9, [*IPV4, (48, 1)], (*RECORD, 7)),
    "implausible_sampling_rate": whole_message(9, [*IPV4, (34, 4)], (*RECORD, 2**20 + 1)),
}


@pytest.mark.parametrize("code", CAUSES)
def test_a_hint_names_the_exporter_and_ends_after_its_cause(code):
    [(found, text)] = Decoded(CAUSES[code]).hints.items()
    assert found == code
    assert EXPORTER in text

    decoder = Decoder()
    decoder.advance(0)
    decoder.receive(EXPORTER, 1, CAUSES[code], 0)
    shown = {}
    for second in range(1, 200):
        decoder.take()
        decoder.advance(second * SECOND)
        shown[second] = [hint.code for hint in decoder.hints()]
    assert (shown[6], shown[59], shown[199]) == ([code], [code], [])


@pytest.mark.parametrize("code", BY_SHARE)
def test_a_few_odd_records_give_no_hint(code):
    assert Decoded(BY_SHARE[code], netflow5(*[RECORD] * 30)).hints == {}


def test_ordinary_records_give_no_hint():
    untranslated = whole_message(
        9, TRANSLATED, (*RECORD, ONE.destination, 80), (*RECORD, "0.0.0.0", 0)
    )
    assert Decoded(untranslated).hints == {}
    assert Decoded(whole_message(9, [*IPV4, (34, 4)], (*RECORD, 2**20))).hints == {}
    for times in (1000, 61_000), (2**32 - 1000, 1000), (5000, 4000), (0, 10**7):
        assert Decoded(netflow5(RECORD, times=times)).hints == {}


@pytest.mark.parametrize(
    ("fields", "values"),
    [
        ([(22, 4), (21, 4)], [2**32 - 1000, 599_000]),
        ([(150, 4), (151, 4)], [5, 605]),
        ([(152, 8), (153, 8)], [5, 600_005]),
        ([(154, 8), (155, 8)], [5 << 32, 605 << 32]),
        ([(161, 4)], [600_000]),
    ],
)
def test_each_way_to_state_a_long_duration(fields, values):
    found = Decoded(whole_message(10, IPV4 + fields, (*RECORD, *values)))
    assert "up to 600 s" in found.hints["long_active_timeout"]


def test_a_long_flow_that_is_reported_often_gives_no_hint():
    totals = [(*ONE, minute, minute, 1, 60_000 * minute) for minute in range(1, 30)]
    assert Decoded(whole_message(10, TOTALS, *totals)).hints == {}
    timeout = options(10, [(144, 4), (36, 2)], (0, 60))
    assert Decoded(timeout, BY_SHARE["long_active_timeout"]).hints == {}


def test_a_point_for_an_interface_says_if_records_have_none():
    found = Decoded(whole_message(9, IPV4, RECORD), input_interfaces=(1,))
    assert (found.flows, list(found.hints)) == ({}, ["no_interfaces"])


def test_the_hint_of_an_unknown_rate_ends_when_the_rate_comes():
    decoder = Decoder()
    decoder.receive(EXPORTER, 1, CAUSES["unknown_sampling_rate"], 0)
    decoder.take()
    decoder.advance(6 * SECOND)
    assert decoder.hints()
    decoder.receive(EXPORTER, 1, options(9, [(1, 4), (48, 1), (34, 4)], (0, 7, 10)), 0)
    decoder.take()
    assert decoder.hints() == ()


def test_every_code_and_reason_is_documented():
    for names, page in (HintCode, "hints"), ([reason.label for reason in LeftOut], "exports"):
        text = (ROOT / f"docs/{page}.md").read_text()
        assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize("problem", Problem)
def test_a_count_of_one_is_worded_in_the_singular(problem):
    one = describe(problem, 1).split()
    several = describe(problem, 1000).split()
    assert (one[0], several[0]) == ("1", "1,000")
    assert several[1].rstrip(",") == one[1].rstrip(",") + "s"
    assert not {"are", "were", "have", "show"} & set(one[:6])
