import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.exports import (
    DIRECTED,
    FIREWALL,
    IPV4,
    IPV6,
    REVERSE,
    TEARDOWN,
    TOTALS,
    TRANSLATED,
    UPDATE,
    VARIABLE,
    a_set,
    data,
    flow_sample,
    flows_of,
    message,
    netflow5,
    options,
    raw_header,
    sflow,
    template,
    whole_message,
    xdr,
)
from tests.support.packets import MACS, Flow, summarise
from trafficsketch.inputs.exports import decoder as limits
from trafficsketch.inputs.exports.decoder import Decoder
from trafficsketch.inputs.exports.rate_limit import RateLimit
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.inputs.exports.scaling import Scaler
from trafficsketch.inputs.exports.tables import Table
from trafficsketch.traffic.frames import Frames
from trafficsketch.units import SECOND

ONE, OTHER = Flow(), Flow("2001:db8::1", "2001:db8::2", 6, 50000, 443)
A, B = "192.0.2.101", "192.0.2.102"
BOTH = pytest.mark.parametrize("version", [9, 10])


def problems(decoder):
    return {str(name): count for name, count in decoder.problems.items() if count}


def decode(*datagrams, expect=()):
    """Each is bytes, or an exporter, a port and bytes. Sequence numbers are not looked at."""
    decoder = Decoder()
    for one in datagrams:
        decoder.receive(*(one if isinstance(one, tuple) else (A, 1, one)), 0)
    flows = flows_of(*decoder.finish())
    assert problems(decoder) == dict(expect)
    return flows


def test_version_5_scales_by_its_header_and_has_no_ports_for_icmp():
    ping = ONE._replace(protocol=1, source_port=0, destination_port=0x0800)
    assert decode(netflow5((*ONE, 2, 100), (*ping, 1, 84), rate=0x4000 | 100)) == {
        ONE: (200, 10_000),
        ping._replace(destination_port=0): (100, 8400),
    }


@BOTH
@pytest.mark.parametrize("size", range(1, 9))
def test_counters_of_any_size_and_padding(version, size):
    fields, most = [*IPV6[:5], (2, size), (1, size)], min(256**size - 1, 2**46)
    sets = template(version, 300, fields), data(300, fields, (*OTHER, 7, most), padding=3)
    assert decode(message(version, *sets) + bytes(2)) == {OTHER: (7, most)}


def test_variable_and_enterprise_fields_are_passed_over():
    fields = [(82, VARIABLE), (1, 4, 9), *IPV4[:3], (8, VARIABLE, 9), *IPV4[3:], (83, VARIABLE)]
    rows = [
        (b"x" * n, 999, *ONE[:3], b"y" * m, *ONE[3:], 1, 10, b"") for n, m in [(0, 254), (300, 255)]
    ]
    assert decode(whole_message(10, fields, *rows)) == {ONE: (2, 20)}


@pytest.mark.parametrize(
    "counters",
    [[(2, 4), (1, 4), (2, 4, REVERSE), (1, 4, REVERSE)], [(298, 8), (231, 8), (299, 8), (232, 8)]],
)
def test_reverse_counters_count_for_the_opposite_flow(counters):
    back = Flow(ONE.destination, ONE.source, 17, ONE.destination_port, ONE.source_port)
    rows = (*ONE, 1, 60, 2, 3000), (*ONE, 1, 60, 0, 0)
    assert decode(whole_message(10, IPV4[:5] + counters, *rows)) == {ONE: (2, 120), back: (2, 3000)}


def test_a_template_with_room_for_both_versions():
    rows = ("::", "::", *ONE, 1, 60), (*OTHER[:2], "0.0.0.0", "0.0.0.0", *OTHER[2:], 2, 120)
    assert decode(whole_message(9, IPV6[:2] + IPV4, *rows)) == {ONE: (1, 60), OTHER: (2, 120)}


def test_records_without_addresses_or_without_counts():
    assert decode(whole_message(10, [(56, 6), (2, 4), (352, 4)], (b"", 3, 300))) == {None: (3, 300)}
    assert decode(whole_message(9, IPV4[:5], ONE), expect={"no_counts": 1}) == {}
    assert decode(whole_message(9, [*IPV4[:5], (231, 4)], (*ONE, 500))) == {ONE: (1, 500)}


@pytest.mark.parametrize("size", [VARIABLE, 128])
def test_sections_of_frames_go_through_the_parser(size):
    tagged = MACS + b"\x81\0\0\1" + ONE.frame()[12:]
    frames = whole_message(10, [(312, 2), (315, size)], (1000, tagged), (64, MACS + b"\x08\x06"))
    assert decode(frames) == {ONE: (1, 1000), None: (1, 64)}
    assert decode(whole_message(10, [(313, size)], (ONE.ip(),))) == {ONE: (1, 28)}
    cut = OTHER.ip(bytes(940))[:64]
    assert decode(whole_message(10, [(313, size), (34, 4)], (cut, 10))) == {OTHER: (10, 10_000)}


@BOTH
@pytest.mark.parametrize(
    ("second", "domain"), [((B, 1), 1), ((A, 1), 2), ((A, 2), 1)], ids=["exporter", "card", "port"]
)
def test_one_template_id_used_differently(version, second, domain):
    assert decode(
        message(version, template(version, 256, IPV4), domain=1),
        (*second, message(version, template(version, 256, IPV6), domain=domain)),
        message(version, data(256, IPV4, (*ONE, 1, 60)), domain=1),
        (*second, message(version, data(256, IPV6, (*OTHER, 2, 120)), domain=domain)),
    ) == {ONE: (1, 60), OTHER: (2, 120)}


@BOTH
def test_a_template_may_change_or_come_late_or_from_another_port(version):
    assert decode(
        message(version, data(256, IPV4, (*ONE, 1, 60))),
        (A, 2, message(version, template(version, 256, IPV4))),
        whole_message(version, IPV6, (*OTHER, 2, 120)),
        message(version, data(999, IPV4, (*ONE, 1, 60))),
        expect={"no_template": 1},
    ) == {ONE: (1, 60), OTHER: (2, 120)}


@pytest.mark.parametrize(
    ("fields", "values", "rate"),
    [
        ([(34, 4)], [100], 100),
        ([(50, 4)], [100], 100),
        ([(305, 4), (306, 4)], [1, 99], 100),
        ([(305, 4), (306, 4)], [2, 3], 2.5),
        ([(307, 4), (308, 4)], [10, 90], 10),
        ([(396, 4), (397, 4)], [1, 9], 10),
        ([(305, 4)], [100], 100),
        ([(305, 4), (309, 4), (310, 4)], [1, 1, 1000], 1000),
        ([(309, 4), (310, 4)], [5, 1000], 200),
        ([(311, 8)], [struct.pack(">d", 0.125)], 8),
        ([(311, 4)], [struct.pack(">f", float("nan"))], 1),
        ([(34, 4), (305, 4), (306, 4)], [0, 0, 0], 1),
    ],
)
@BOTH
def test_each_way_to_state_a_rate(version, fields, values, rate):
    scaled, record = {ONE: (2 * rate, 100 * rate)}, (*ONE, 2, 100)
    assert decode(whole_message(version, IPV4 + fields, (*record, *values))) == scaled
    scope = (1 if version == 9 else 144, 4)
    stated = options(version, [scope, *fields], (0, *values), domain=7)
    assert decode(stated, whole_message(version, IPV4, record)) == scaled


@pytest.mark.parametrize(("version", "sampler"), [(9, 48), (10, 302)])
@pytest.mark.parametrize("order", [1, -1], ids=["rates first", "records first"])
def test_each_sampler_has_its_rate(version, sampler, order):
    flows = [ONE._replace(source_port=port) for port in range(4)]
    datagrams = [
        options(version, [(sampler, 4), (sampler, 4), (34, 4)], (1, 1, 10), (2, 2, 1000), domain=7),
        whole_message(version, [*IPV4, (sampler, 2)], *((*f, 1, 60, f.source_port) for f in flows)),
    ]
    rates = dict(zip(flows, [1, 10, 1000, 1], strict=True))
    assert decode(*datagrams[::order], expect={"no_sampling_rate": 1}) == {
        flow: (rate, 60 * rate) for flow, rate in rates.items()
    }


def test_rates_by_interface_template_and_domain_stay_apart():
    rows = (*ONE, 1, 1, 1), (*ONE, 1, 1, 2)
    by_interface = options(9, [(2, 4), (34, 4)], (1, 10), (2, 100))
    assert decode(by_interface, whole_message(9, [*IPV4, (10, 4)], *rows)) == {ONE: (110, 110)}
    for scope, ours in {145: 256, 149: 0}.items():
        stated = options(10, [(scope, 4), (34, 4)], (ours, 10), (777, 100))
        assert decode(stated, whole_message(10, IPV4, (*ONE, 1, 1), sequence=2)) == {ONE: (10, 10)}
    assert decode((B, 1, by_interface), whole_message(9, IPV4, (*ONE, 1, 1))) == {ONE: (1, 1)}


RATE = [(1, 4), (34, 4)]
SETS = {
    "o": template(9, 500, RATE, scopes=1),
    "r": data(500, RATE, (0, 1000)),
    "R": data(500, RATE, (0, 10)),
    "t": template(9, 256, IPV4),
    "d": data(256, IPV4, (*ONE, 1, 1)),
    "T": template(9, 257, [*IPV4, (48, 1)]),
    "D": data(257, [*IPV4, (48, 1)], (*ONE, 1, 1, 0)),
}


@pytest.mark.parametrize(
    ("sent", "packets", "doubtful"),
    [
        pytest.param("1or 2td", 1000, 0, id="options from a port of their own"),
        pytest.param("1o 2r 2td", 1000, 0, id="only their template from another port"),
        pytest.param("1or 2t 3d", 1000, 0, id="a port for each"),
        pytest.param("1ortd 2d", 2000, 0, id="a new port"),
        pytest.param("1ortd 2td 2or", 2000, 0, id="a restart, with its options last"),
        pytest.param("1ortd 2oRtd 1d 2d", 2020, 0, id="two programs"),
        pytest.param("1ortd 2td", 1001, 1, id="a second program without a rate"),
        pytest.param("1orTD 2TD", 1001, 1, id="the same, with the sampler 0"),
        pytest.param("1ot 2r 2d 3R 3d 2d", 2010, 0, id="one template, and a rate each"),
    ],
)
def test_rates_from_another_source_port(sent, packets, doubtful):
    """Each datagram is its port, and its sets as in SETS."""
    decoder, taken = Decoder(), []
    for port, *sets in sent.split():
        decoder.receive(A, int(port), message(9, *map(SETS.get, sets)), 0)
        taken.append(decoder.take())
    assert flows_of(*taken, *decoder.finish()) == {ONE: (packets, packets)}
    assert decoder.problems["no_sampling_rate"] == doubtful


def test_the_rate_of_a_port_that_has_gone_is_forgotten():
    decoder = Decoder()
    decoder.receive(A, 1, message(9, *map(SETS.get, "ortd")), 0)
    decoder.take()
    for hour in range(1, 7):
        decoder.advance(hour * 3600 * SECOND)
        decoder.receive(A, 2, message(9, *map(SETS.get, "td")), 0)
        latest = decoder.take()
    assert (latest["packets"].tolist(), latest["sampled"].tolist()) == ([1], [0])
    assert decoder.problems["no_sampling_rate"] == 2


def test_a_backlog_keeps_the_rate_that_it_came_under():
    backlog = [message(9, data(256, IPV4, *[(*ONE, 1, 1)] * 1000))] * 100
    last = message(9, *map(SETS.get, "trdRdd"))
    packets = 100_000 * 10 + 1000 + 2 * 10
    assert decode(message(9, SETS["o"], SETS["R"]), *backlog, last) == {ONE: (packets, packets)}


def test_a_rate_that_changes_holds_from_then_on_unless_it_is_overridden():
    record = whole_message(9, IPV4, (*ONE, 1, 1))
    datagrams = [one for r in (10, 100) for one in (options(9, [(1, 4), (34, 4)], (0, r)), record)]
    assert decode(*datagrams) == {ONE: (110, 110)}
    decoder = Decoder()
    decoder.follow(CountingRules(sampling_rate=3))
    for one in [
        *datagrams,
        netflow5((*ONE, 1, 1), rate=9),
        sflow(flow_sample(9, raw_header(ONE.frame(), 1))),
    ]:
        decoder.receive(A, 1, one, 0)
    assert flows_of(decoder.take()) == {ONE: (12, 12)}


@pytest.mark.parametrize("expanded", [False, True])
@pytest.mark.parametrize(
    ("record", "flow"),
    [
        (raw_header(ONE.frame(b"x"), 1000), ONE),
        (raw_header(ONE.ip(), 1000, protocol=11), ONE),
        (raw_header(OTHER.ip(), 1000, protocol=12), OTHER),
        (raw_header(b"\0\0\1\0" + ONE.ip(bytes(968))[:64], 1000, protocol=13), ONE),
        (raw_header(ONE.ip(), 1000, protocol=4), None),
        (xdr(3, struct.pack(">II8sII8x", 1000, 17, ONE.ip()[12:20], *ONE[3:])), ONE),
        (xdr(4, struct.pack(">II32sII8x", 1000, 6, OTHER.ip()[8:40], *OTHER[3:])), OTHER),
    ],
)
def test_sflow_samples(record, flow, expanded):
    counters, switch, ethernet = xdr(2, bytes(12)), xdr(1001, bytes(16)), xdr(2, bytes(24))
    sample = flow_sample(512, switch, ethernet, record, expanded=expanded)
    assert decode(sflow(counters, sample, agent="2001:db8::9")) == {flow: (512, 512_000)}


def numbered(kind, number):
    """With two records."""
    rows = [(*ONE, 1, 1)] * 2
    if kind in (9, 10):
        return whole_message(kind, IPV4, *rows, sequence=number)
    return netflow5(*rows, sequence=number) if kind == 5 else sflow(sequence=number)


@pytest.mark.parametrize(("kind", "step"), [(5, 2), (9, 1), (10, 2), ("sflow", 1)])
@pytest.mark.parametrize(
    ("turns", "gaps"),
    [
        ([-2, -1, 0, 1], 0),
        ([1, 2, 5, 6], 1),
        ([1, 3, 2, 4], 1),
        ([90, 91, 0, 1, 2, 4], 1),
        ([1, 1, 2], 0),
    ],
    ids=["wraps", "lost", "overtaken", "restarted", "repeated"],
)
def test_sequence_gaps(kind, step, turns, gaps):
    datagrams = [numbered(kind, turn * step % 2**32) for turn in turns]
    decode(*datagrams, expect={"sequence_gap": gaps} if gaps else {})


GOOD = whole_message(10, IPV4, (*ONE, 1, 60))
REDEFINED = template(10, 256, IPV6)


@pytest.mark.parametrize(
    "bad",
    [
        GOOD[:-1],
        GOOD[:10],
        message(10, REDEFINED, struct.pack(">HH", 256, 3)),
        message(10, REDEFINED, template(10, 255, IPV4)),
        message(10, REDEFINED, template(10, 257, [(1, 0)])),
        message(10, REDEFINED, template(10, 257, [(1, 1)] * 257)),
        message(10, a_set(2, REDEFINED[4:-2])),
        message(10, template(10, 257, [(82, VARIABLE)]), a_set(257, b"\x09short")),
        netflow5((*ONE, 1, 1))[:-1],
        sflow(flow_sample(1, raw_header(ONE.frame(), 1)))[:-4],
        sflow()[:-4] + b"\xff" * 4,
    ],
)
def test_a_malformed_datagram_is_counted_and_changes_no_template(bad):
    again = message(10, data(256, IPV4, (*ONE, 1, 60)), sequence=1)
    assert decode(GOOD, bad, again, expect={"malformed": 1}) == {ONE: (2, 120)}


def test_what_is_no_export_or_counts_too_much_is_dropped():
    huge = whole_message(10, [*IPV4[:5], (2, 8), (1, 8)], (*ONE, 1, 2**64 - 1), (*ONE, 1, 60))
    expected = {"unknown_format": 2, "implausible": 1}
    assert decode(b"", b"\0\7hello", huge, expect=expected) == {ONE: (1, 60)}


def test_waiting_data_and_templates_expire():
    decoder, record = Decoder(), message(9, data(256, IPV4, (*ONE, 1, 60)))
    decoder.receive(A, 1, record, 0)
    decoder.receive(B, 1, whole_message(9, [*IPV4, (48, 1)], (*ONE, 5, 5, 1)), 0)
    assert flows_of(decoder.take()) == {}
    decoder.advance(61 * SECOND)
    assert flows_of(decoder.take()) == {ONE: (5, 5)}
    assert problems(decoder) == {"no_template": 1, "no_sampling_rate": 1}
    decoder.receive(A, 1, message(9, template(9, 256, IPV4)), 0)
    for hours, expected in [(1.5, {ONE: (1, 60)}), (3, {ONE: (1, 60)}), (5.5, {})]:
        decoder.advance(round(hours * 3600 * SECOND))
        decoder.receive(A, 1, record, 0)
        assert flows_of(decoder.take()) == expected


def test_made_up_counts_use_up_only_their_own_rate_limit():
    decoder, wide = Decoder(), [*IPV6[:5], (2, 8), (1, 8)]
    decoder.follow(CountingRules(), RateLimit(60 * SECOND))
    decoder.receive(B, 1, whole_message(10, wide, *[(*OTHER, 1, 2**46)] * 100), 0)
    decoder.receive(A, 1, GOOD, 0)
    assert flows_of(decoder.take()) == {ONE: (1, 60), OTHER: (7, 7 * 2**46)}
    assert (problems(decoder), decoder.culprits) == ({"implausible": 93}, {"implausible": B})


def test_a_flood_of_options_or_of_tiny_records_is_worked_off_in_steps(monkeypatch):
    decoder, decoded, decode = Decoder(), [], Scaler._try
    monkeypatch.setattr(Scaler, "_try", lambda *a, **k: (decoded.append(1), decode(*a, **k)))
    decoder.receive(A, 1, whole_message(9, [*IPV4, (48, 1)], (*ONE, 1, 1, 7)), 0)
    decoder.take()
    for rate in [2, 3] * 50:
        decoder.receive(A, 1, options(9, [(1, 4), (48, 1), (34, 4)], (0, 1, rate)), 0)
    decoder.take()
    assert len(decoded) == 2
    for _ in range(10):
        decoder.receive(B, 1, message(9, a_set(256, b"\1" * 30_000)), 0)
    decoder.receive(B, 1, message(9, template(9, 256, [(2, 1)])), 0)
    sizes = [len(records) for records in decoder.finish()]
    assert (sum(sizes), max(sizes)) == (300_001, 60_000)


def test_a_full_table_makes_room_at_the_cost_of_its_largest_holder():
    table = Table(most_each=3, most=4)
    kept = [table.put(exporter, key, True) for exporter, key in ["a1", "a2", "a3", "b1", "c1"]]
    assert kept == [True] * 4 + [False]
    assert [key for key in ("a1", "a2", "b1", "c1") if table.get(*key)] == ["a2", "b1", "c1"]


def test_padding_need_not_be_zeros():
    padded = a_set(0, template(9, 256, IPV4)[4:] + b"\xff\xff")
    assert decode(message(9, padded, data(256, IPV4, (*ONE, 1, 60))) + b"\xff") == {ONE: (1, 60)}


def test_one_exporter_cannot_crowd_out_another():
    decoder = Decoder()
    decoder.receive(A, 1, message(10, template(10, 256, IPV4)), 0)
    decoder.receive(A, 1, message(10, data(300, IPV6, (*OTHER, 1, 60))), 0)
    for number in range(2 * limits.MAX_TEMPLATES_EACH):
        sets = template(10, 256 + number, IPV6), a_set(60_000, bytes(60_000))
        decoder.receive(B, number, message(10, *sets, domain=number), 0)
    for number in range(5000):
        decoder.receive(f"exporter {number}", 1, message(10, template(10, 256, IPV6)), 0)
    assert len(decoder._templates) < limits.MAX_TEMPLATES_EACH + 2 * 4096
    assert decoder._without_template.size < 5 << 20
    assert problems(decoder).keys() == {"limit", "no_template"}
    decoder.receive(A, 1, message(10, data(256, IPV4, (*ONE, 1, 60)), template(10, 300, IPV6)), 0)
    assert flows_of(decoder.take()) == {ONE: (1, 60), OTHER: (1, 60)}


SEEDS = [
    whole_message(10, [(82, VARIABLE), *IPV4, (1, 4, REVERSE), (48, 1)], (b"a", *ONE, 1, 2, 3, 4)),
    whole_message(10, [(312, 2), (315, VARIABLE), (311, 4)], (99, ONE.frame(), b"?")),
    whole_message(9, IPV6[:2] + IPV4, (*OTHER[:2], *ONE, 1, 60)),
    options(9, [(2, 4), (48, 1), (305, 4), (306, 4)], (1, 4, 1, 9)),
    netflow5((*ONE, 1, 60)),
    sflow(flow_sample(7, raw_header(OTHER.frame(), 99))),
    whole_message(9, DIRECTED, (*ONE, 1, 60, 1, 2, 0), (*ONE, 1, 60, 1, 2, 1)),
    whole_message(
        9,
        [*FIREWALL, (152, 8), (323, 8)],
        *(
            (*ONE, flow, event, 1, 60, 2, 99, 5, 9)
            for event in (UPDATE, TEARDOWN)
            for flow in (1, 2, 3)
        ),
    ),
    whole_message(10, [*TOTALS, (136, 1)], *((*ONE, n, n, n % 3, n, n // 6) for n in range(1, 7))),
    whole_message(10, [*TRANSLATED, (282, 16)], (*ONE, 1, 60, "10.0.0.1", 80, "::1")),
    whole_message(
        9,
        [*IPV4, (34, 4), (23, 4), (24, 4), (22, 4), (21, 4)],
        (*ONE, 1, 9, 1 << 24, 5, 6, 1, 10**6),
    ),
    whole_message(9, [*IPV4, (23, 4), (24, 4), (57590, 2)], (*ONE, 1, 60, 5, 6, 7)),
    whole_message(10, [(12236, 4, 9), (12237, 4, 9), (231, 4), (232, 4)], (*ONE[:2], 1, 2)),
    whole_message(10, [(44, 4), (45, 4), (239, 1), (231, 4), (232, 4)], (*ONE[:2], 2, 3, 4)),
    whole_message(9, [(366, 4), (61, 1), (430, 4), (417, 4), (161, 4)], (ONE.source, 1, 2, 3, 4)),
    whole_message(10, [*IPV4[:5], (224, 8), (301, 4)], (*ONE, 1500, 7)),
    options(10, [(301, 4), (302, 4), (302, 4)], (7, 1, 2)),
    options(10, [(302, 4), (304, 2), (34, 4), (36, 2)], (1, 1, 10, 60), (2, 5, 0, 60)),
    options(9, [(2, 4), (61, 1), (34, 4)], (1, 0, 10), (2, 1, 100)),
    message(9, data(256, IPV4, (*ONE, 1, 60)), sequence=2000),
    netflow5((*ONE, 1, 60), rate=50_000, interfaces=(1, 2), times=(1, 10**6)),
    sflow(
        flow_sample(7, raw_header(ONE.frame(), 99), source=1, interfaces=(1, 2)),
        flow_sample(7, raw_header(ONE.frame(), 99), source=1, interfaces=(2, 1), drops=3),
        flow_sample(7, raw_header(ONE.frame(), 99), source=2, interfaces=(1, 2), expanded=True),
    ),
]
CHANGES = st.dictionaries(
    st.integers(2, 99), st.sampled_from([0, 1, 2, 4, 8, 16, 128, 255]), max_size=3
)


@settings(max_examples=500)
@given(st.lists(st.tuples(st.sampled_from(SEEDS), CHANGES), max_size=4))
def test_no_damage_raises_or_disturbs_another_exporter(damaged):
    decoder = Decoder()
    decoder.receive(A, 1, message(10, template(10, 256, IPV4)), 0)
    for seed, changes in damaged:
        decoder.receive(B, 1, bytes(changes.get(i, byte) for i, byte in enumerate(seed)), 0)
    batches = list(decoder.finish())
    totals = summarise(*(Frames(b"", records) for records in batches)).totals
    assert totals.packets == sum(packets for packets, _ in flows_of(*batches).values())
    decoder.receive(A, 1, message(10, data(256, IPV4, (*ONE, 1, 60))), 0)
    assert flows_of(decoder.take()) == {ONE: (1, 60)}
