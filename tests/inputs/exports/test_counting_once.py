"""Egress records, teardowns and running totals, which repeat what has been reported."""

import random
from collections import Counter

import pytest

from tests.support.exports import (
    DIRECTED,
    EXPORTER,
    FIREWALL,
    IPV4,
    TEARDOWN,
    TOTALS,
    UPDATE,
    Decoded,
    data,
    flow_sample,
    flows_of,
    message,
    netflow5,
    opposite,
    raw_header,
    sflow,
    template,
    whole_message,
    xdr,
)
from tests.support.packets import Flow
from trafficsketch.inputs.exports import flow_table, forgotten
from trafficsketch.inputs.exports.decoder import Decoder
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.units import SECOND

ONE = Flow()
BACK = opposite(ONE)
INGRESS = (*ONE, 1, 100, 1, 2, 0)
EGRESS = (*ONE, 1, 100, 1, 2, 1)
IDLE = 1  # values of flowEndReason
ACTIVE = 2


def directed(*rows, **header):
    return whole_message(9, DIRECTED, *rows, **header)


@pytest.mark.parametrize(
    ("datagrams", "counted", "left_out"),
    [
        pytest.param([directed(INGRESS, EGRESS)], 1, 1, id="both ways"),
        pytest.param([directed(EGRESS, INGRESS)], 1, 1, id="egress first in the datagram"),
        pytest.param([directed(EGRESS), directed(INGRESS), directed(EGRESS)], 2, 1, id="at first"),
        pytest.param([directed(INGRESS, (*ONE, 1, 100, 2, 1, 1))], 2, 0, id="the uplink alone"),
        pytest.param(
            [directed((*INGRESS[:7], 0, 2, 0), (*EGRESS[:7], 0, 2, 1))], 2, 0, id="no input"
        ),
        pytest.param([directed((*INGRESS[:-1], 255), EGRESS)], 2, 0, id="no direction"),
        pytest.param(
            [directed(INGRESS), (EXPORTER, 2, directed(EGRESS, domain=7))], 1, 1, id="cards"
        ),
        pytest.param([directed(INGRESS), (EXPORTER, 2, directed(EGRESS))], 2, 0, id="a relay"),
        pytest.param(
            [directed(INGRESS), ("192.0.2.9", 1, directed(EGRESS))], 2, 0, id="two routers"
        ),
    ],
)
def test_an_egress_record_is_left_out_if_its_input_reports_ingress(datagrams, counted, left_out):
    found = Decoded(*datagrams)
    assert found.flows == {ONE: (counted, 100 * counted)}
    assert found.left_out == ({"egress": (left_out, 100 * left_out)} if left_out else {})


def test_egress_counts_again_after_ingress_has_been_turned_off():
    decoder = Decoder()
    decoder.receive(EXPORTER, 1, directed(INGRESS), 0)
    decoder.take()
    counted = []
    for minute in (5, 9, 11):
        decoder.advance(minute * 60 * SECOND)
        decoder.receive(EXPORTER, 1, directed(EGRESS), 0)
        counted.append(len(decoder.take()))
    assert counted == [0, 0, 1]


@pytest.mark.parametrize("expanded", [False, True])
def test_sflow_samples_have_a_direction_by_their_data_source(expanded):
    def sample(source, *interfaces):
        header = raw_header(ONE.frame(), 100)
        return flow_sample(10, header, source=source, interfaces=interfaces, expanded=expanded)

    a_vlan = 1 << (32 if expanded else 24) | 2
    found = Decoded(
        sflow(sample(1, 1, 2), sample(2, 1, 2), sample(1, 2, 1), sample(a_vlan, 1, 2)),
        sflow(sample(2, 1, 2), agent="192.0.2.201"),
    )
    assert (found.flows, found.left_out) == ({ONE: (40, 4000)}, {"egress": (10, 1000)})


def test_interfaces_choose_each_direction_of_a_biflow_and_every_protocol():
    biflow = whole_message(9, [*FIREWALL, (10, 2), (14, 2)], (*ONE, 1, UPDATE, 1, 1, 2, 2, 3, 4))
    sample = flow_sample(10, raw_header(ONE.frame(), 1), interfaces=(3, 4))
    datagrams = biflow, sflow(sample), netflow5((*ONE, 100, 100), interfaces=(3, 4))
    assert Decoded(*datagrams, input_interfaces=(3,)).flows == {ONE: (111, 111)}
    assert Decoded(*datagrams, input_interfaces=(3,), output_interfaces=(5,)).flows == {}
    found = Decoded(*datagrams, output_interfaces=(3,))
    assert (found.flows, found.left_out) == ({BACK: (2, 2)}, {"other_interface": (111, 111)})


def test_a_point_for_an_output_keeps_egress_if_ingress_records_have_no_output():
    without_output = (*ONE, 1, 100, 1, 0, 0)
    for ingress in (INGRESS, without_output):
        assert Decoded(directed(ingress, EGRESS), output_interfaces=(2,)).flows == {ONE: (1, 100)}


def test_a_point_that_is_given_an_output_at_a_reload_counts_egress_at_once():
    both_ways = directed((*ONE, 1, 100, 1, 0, 0), EGRESS)
    decoder = Decoder()
    decoder.receive(EXPORTER, 1, both_ways, 0)
    decoder.take()
    decoder.follow(CountingRules(output_interfaces=(2,)))
    decoder.receive(EXPORTER, 1, both_ways, 0)
    assert flows_of(decoder.take()) == {ONE: (1, 100)}


def event(kind, packets, connection=1):
    return whole_message(9, FIREWALL, (*ONE, connection, kind, packets, 100 * packets, 0, 0))


@pytest.mark.parametrize(
    ("events", "packets"),
    [
        pytest.param([(UPDATE, 1), (UPDATE, 2), (TEARDOWN, 3)], 3, id="updates"),
        pytest.param([(TEARDOWN, 3)], 3, id="a short flow"),
        pytest.param([(UPDATE, 1), (TEARDOWN, 3)], 3, id="a lost update"),
        pytest.param([(UPDATE, 1), (TEARDOWN, 3), (UPDATE, 2)], 3, id="an overtaken update"),
        pytest.param([(UPDATE, 1), (TEARDOWN, 3, 2)], 4, id="another connection"),
        pytest.param([(TEARDOWN, 1), (UPDATE, 5), (TEARDOWN, 5)], 6, id="an id used again"),
    ],
)
def test_a_firewall_s_flow_counts_once(events, packets):
    found = Decoded(*(event(*one) for one in events))
    assert found.flows == {ONE: (packets, 100 * packets)}
    repeated = sum(one[1] for one in events) - packets
    assert found.left_out == ({"teardown": (repeated, 100 * repeated)} if repeated else {})


def test_a_teardown_does_not_bring_the_days_before_anyone_listened():
    fields = [*FIREWALL, (152, 8), (323, 8)]
    rows = (*ONE, 1, UPDATE, 1, 1, 0, 0, 5, 900), (*ONE, 1, TEARDOWN, 999, 999, 0, 0, 5, 901)
    assert Decoded(whole_message(9, fields, *rows)).flows == {ONE: (1, 1)}


def test_older_firewalls_number_the_event_differently_and_others_send_deltas():
    rows = (*ONE, UPDATE, 1, 100), (*ONE, TEARDOWN, 1, 100)
    for fields, packets in [([(40005, 1), (298, 4), (231, 4)], 1), ([(233, 1), (2, 4), (1, 4)], 2)]:
        found = Decoded(whole_message(9, IPV4[:5] + fields, *rows))
        assert found.flows == {ONE: (packets, 100 * packets)}


@pytest.mark.parametrize(
    ("reports", "packets"),
    [
        pytest.param([(1, 5, 6), (3, 5, 7), (3, 5, 8), (9, 5, 9)], 9, id="growing"),
        pytest.param([(1, 5, 6), (9, 5, 9), (3, 5, 7), (10, 5, 10)], 10, id="overtaken"),
        pytest.param([(3, 5, 6), (4, 7, 8)], 7, id="a new start"),
        pytest.param([(3, 5, 6), (2, 5, 8), (4, 5, 9)], 7, id="a counter that starts again"),
        pytest.param([(3, 5, 0), (2, 5, 0)], 3, id="overtaken, without ends"),
        pytest.param([(3, 0, 0), (5, 0, 0), (2, 0, 0)], 7, id="no times"),
    ],
)
def test_only_the_increase_of_a_running_total_counts(reports, packets):
    found = Decoded(
        *(whole_message(10, TOTALS, (*ONE, n, 100 * n, *times)) for n, *times in reports)
    )
    assert found.flows == {ONE: (packets, 100 * packets)}


def test_a_total_of_bytes_that_wraps_is_not_taken_for_an_older_report():
    rows = [(*ONE, packets, size, 5, 0) for packets, size in [(10, 4000), (11, 100), (12, 300)]]
    assert Decoded(whole_message(10, TOTALS, *rows)).flows == {ONE: (12, 4300)}


@pytest.mark.parametrize(
    ("reports", "packets"),
    [
        pytest.param([(1, 5, 6, ACTIVE), (9, 5, 9, IDLE), (3, 5, 7, ACTIVE)], 9, id="overtaken"),
        pytest.param([(9, 5, 9, IDLE), (3, 5, 7, ACTIVE)], 9, id="the first is overtaken"),
        pytest.param([(9, 0, 9, IDLE), (3, 0, 12, ACTIVE)], 12, id="a later flow"),
        pytest.param([(9, 0, 0, IDLE), (3, 0, 0, ACTIVE)], 12, id="no times"),
        pytest.param([(9, 5, 5, IDLE), (3, 5, 5, IDLE)], 12, id="two flows in one tick"),
    ],
)
def test_a_total_that_comes_after_the_last_of_its_flow_adds_nothing(reports, packets):
    fields = [*TOTALS, (136, 1)]
    found = Decoded(*(whole_message(10, fields, (*ONE, n, 100 * n, *rest)) for n, *rest in reports))
    assert found.flows == {ONE: (packets, 100 * packets)}


def test_a_flow_that_has_ended_and_one_with_deltas_take_no_room():
    decoder = Decoder()
    for fields, row in [
        ([*TOTALS, (136, 1)], (*ONE, 1, 1, 5, 6, 3)),
        ([*TOTALS, (2, 4), (1, 4)], (*ONE, 50, 50, 5, 6, 1, 1)),
    ]:
        decoder.receive(EXPORTER, 1, whole_message(10, fields, row, row), 0)
    assert flows_of(decoder.take()) == {ONE: (4, 4)}
    assert len(decoder._batches.interpreter.flow_table) == 0


def many_flows(seed):
    """Gives datagrams in which 60 flows are reported in turns, and each flow's true packets."""
    choose = random.Random(seed)
    flows = [ONE._replace(source_port=port) for port in range(60)]
    layouts = {256: TOTALS, 257: FIREWALL, 258: [*FIREWALL, (999, 1)]}
    truth = Counter()
    stated = 0
    sets = [template(9, number, fields) for number, fields in layouts.items()]
    for time, flow in enumerate(choose.choices(flows, k=300), 1):
        more = choose.randint(1, 9)
        truth[flow] += more
        if flow.source_port % 2:
            sets.append(data(256, TOTALS, (*flow, truth[flow], truth[flow], 1, time)))
            stated += truth[flow]
        else:
            sets.append(data(257, FIREWALL, (*flow, 1, UPDATE, more, more, 0, 0)))
            stated += more
    for flow in flows[::2]:
        sets.append(data(258, layouts[258], (*flow, 1, TEARDOWN, *[truth[flow]] * 2, 0, 0, 0)))
        stated += truth[flow]
    return [message(9, *sets[at : at + 7]) for at in range(0, len(sets), 7)], truth, stated


@pytest.mark.parametrize("seed", range(3))
def test_many_flows_add_up_to_the_truth_and_the_rest_to_what_was_stated(seed):
    datagrams, truth, stated = many_flows(seed)
    found = Decoded(*datagrams, sampling_rate=10)
    assert found.flows == {flow: (10 * n, 10 * n) for flow, n in truth.items()}
    assert sum(left.packets for left in found.left_out.values()) == 10 * (stated - truth.total())
    assert (found.problems, found.hints) == ({}, {})


@pytest.mark.parametrize("seed", range(3))
def test_past_the_cap_no_flow_counts_twice_and_a_hint_says_so(seed, monkeypatch):
    monkeypatch.setattr(flow_table, "MAX_FLOWS_EACH", 20)
    datagrams, truth, stated = many_flows(seed)
    found = Decoded(*datagrams)
    for flow, packets in truth.items():
        least = 1 if flow.source_port % 2 else packets  # a firewall's updates always count
        assert least <= found.flows[flow][0] <= packets
    counted = sum(packets for packets, _ in found.flows.values())
    assert counted + sum(left.packets for left in found.left_out.values()) == stated
    assert found.problems.keys() == {"limit"}
    assert found.hints.keys() == {"too_many_flows"}


def test_forgotten_flows_take_fixed_room(monkeypatch):
    monkeypatch.setattr(forgotten, "GENERATION", 100)
    choose = random.Random(1)
    keys = [choose.getrandbits(64) for _ in range(300)]
    flows = forgotten.ForgottenFlows()
    for key in keys:
        flows.add(key)
    assert [key in flows for key in keys] == [False] * 100 + [True] * 200


@pytest.mark.parametrize("expanded", [False, True])
def test_an_sflow_sample_that_describes_no_packet_counts_as_a_problem(expanded):
    only_vlans = flow_sample(10, xdr(1001, bytes(16)), expanded=expanded)
    empty = flow_sample(10, expanded=expanded)
    counters = xdr(2, bytes(12))
    whole = flow_sample(10, raw_header(ONE.frame(), 100))
    found = Decoded(sflow(only_vlans, counters, whole), sflow(empty))
    assert (found.flows, found.problems) == ({ONE: (10, 1000)}, {"no_counts": 2})


DAY = 86_400  # in seconds


@pytest.mark.parametrize(
    ("times", "per_second"),
    [([(152, 8), (153, 8)], 1000), ([(150, 4), (151, 4)], 1), ([(22, 4), (21, 4)], 1000)],
)
@pytest.mark.parametrize(
    ("reports", "counted", "old"),
    [
        pytest.param([(10**9, DAY, 4 * DAY), (10**9 + 7, DAY, 4 * DAY + 60)], 7, 10**9, id="old"),
        pytest.param([(10**9, DAY, 30 * DAY)], 0, 10**9, id="a month old"),
        pytest.param([(5, DAY - 60, DAY)], 5, 0, id="begun just before"),
        pytest.param([(5, DAY, DAY), (9, DAY - 600, DAY + 50)], 5, 9, id="old, and not the first"),
        pytest.param([(5, DAY, DAY), (9, 10, 70)], 14, 0, id="after the exporter's reboot"),
        pytest.param([(5, 0, DAY)], 5, 0, id="no start"),
    ],
)
def test_the_first_total_of_an_old_flow_only_sets_its_level(
    times, per_second, reports, counted, old
):
    fields = [*TOTALS[:-2], *times]
    rows = [(*ONE, n, n, start * per_second, end * per_second) for n, start, end in reports]
    found = Decoded(*(whole_message(10, fields, row) for row in rows))
    assert found.flows.get(ONE, (0, 0)) == (counted, counted)
    assert found.left_out.get("old_flow", (0, 0)) == (old, old)
    assert found.hints == {}


def test_a_long_flow_that_began_while_counting_counts_in_full():
    found = Decoded(whole_message(10, TOTALS, (*ONE, 1, 1, 5, 6), (*ONE, 99, 99, 7, 1_800_000)))
    assert (found.flows, list(found.hints)) == ({ONE: (100, 100)}, ["long_active_timeout"])
