"""Which method answers a question, and whether its figures deserve the trust that it claims."""

from collections import Counter
from ipaddress import IPv4Address

import numpy as np
import pytest

from tests.support.packets import SECRET, Flow, frames_of, summarise
from tests.support.questions import ask, counts_in, number, records, small_layout
from trafficsketch._core import PacketType
from trafficsketch.errors import UsageError
from trafficsketch.traffic.questions.answering import Answering
from trafficsketch.traffic.questions.conditions import parse_conditions
from trafficsketch.traffic.questions.heavy import HeavySearch
from trafficsketch.traffic.questions.keys import SKETCHED_KEYS, Key
from trafficsketch.traffic.questions.lookup import Lookup
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.layout import Layout, Shape
from trafficsketch.traffic.unit import Unit

WEB = Flow("192.0.2.1", "198.51.100.7", 6, 50000, 443)
REPLY = Flow("198.51.100.7", "192.0.2.1", 6, 443, 50000)
DNS = Flow("2001:db8:1:2::1", "2001:db8::53", 17, 40000, 53)
ODD = Flow("192.0.2.200", "198.51.100.8", 17, 7000, 6000)
DATABASE = Flow("192.0.2.200", "198.51.100.8", 6, 700, 3306)
PACKETS = {WEB: 16, REPLY: 8, DNS: 4, ODD: 2, DATABASE: 1}


@pytest.fixture(scope="module")
def few():
    return summarise(frames_of([flow.frame() for flow, n in PACKETS.items() for _ in range(n)]))


@pytest.fixture(scope="module")
def zipf():
    """Gives the records of 60,000 flows, and their summary."""
    random = np.random.default_rng(1)
    packets = 1 + 10**6 // np.arange(1, 60_001) ** 1.2
    source, ports = random.integers(2**32, size=(2, 60_000))
    batch = records(source, packets, 500, random.integers(300, size=60_000), ports=ports)
    return batch.records, summarise(batch)


def packets_in(answer):
    return {fields: packets for fields, (packets, _) in counts_in(answer).items()}


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("protocol", {(6,): 25, (17,): 6}),
        ("source/24", {("192.0.2.0/24",): 19, ("198.51.100.0/24",): 8, ("2001:db8:1::/48",): 4}),
        ("source/0/0", {("0.0.0.0/0",): 27, ("::/0",): 4}),
        (
            "destination/6/127",
            {("196.0.0.0/6",): 19, ("192.0.0.0/6",): 8, ("2001:db8::52/127",): 4},
        ),
        (
            "service",
            {(6, 443, "https"): 24, (17, 53, "dns"): 4, (17, 6000, None): 2, (6, 3306, "mysql"): 1},
        ),
        ("direction, PROTOCOL,protocol", {(None, 6): 25, (None, 17): 6}),
    ],
)
def test_keys(few, key, expected):
    assert packets_in(ask(few, key, threshold=0)) == expected


@pytest.mark.parametrize(
    ("where", "flows"),
    [
        (["source=192.0.2.1"], [WEB]),
        (["address=192.0.2.1"], [WEB, REPLY]),
        (["address!=192.0.2.1"], [DNS, ODD, DATABASE]),
        (["source=192.0.2.128/25, 2001:db8::/32"], [DNS, ODD, DATABASE]),
        (["source=::/0"], [DNS]),
        (["destination=0.0.0.0/0", "protocol!=TCP"], [ODD]),
        (["port=443,53"], [WEB, REPLY, DNS]),
        (["port!=1-1023"], [ODD]),
        (["source_port=700-7000"], [ODD, DATABASE]),
        (["destination-port = 443"], [WEB]),
        (["service=https"], [WEB, REPLY]),
        (["service=udp/443,6000"], [ODD]),
        (["service=none"], [ODD]),
        (["service!=none,dns"], [WEB, REPLY, DATABASE]),
        (["protocol=17", "packet-type=other", "direction=none"], [DNS, ODD]),
        (["direction=in,out"], []),
    ],
)
def test_conditions(few, where, flows):
    answer = ask(few, "flow", *where, by=Unit.PACKETS)
    assert packets_in(answer) == {tuple(flow): PACKETS[flow] for flow in flows}
    matched = sum(PACKETS[flow] for flow in flows)
    assert (answer.matched.packets_low, answer.matched.packets_high) == (matched, matched)
    assert answer.matched.share == matched / 31
    assert [row.share for row in answer.rows] == [row.packets / matched for row in answer.rows]


def test_a_condition_looks_an_address_up_once_however_many_values_it_has(few):
    asked = []

    class Countries:
        def look_up(self, version, address):
            asked.append(address)
            return "DE" if version == 6 else "JP"

    names = Names(country_databases=[Countries()])
    answer = ask(few, "protocol", "source-country=AT,BE,DE,DK", names=names)
    assert answer.matched.packets == PACKETS[DNS]
    assert sorted(asked) == sorted({number(flow.source) for flow in PACKETS})


@pytest.mark.parametrize("packets", [2**54 + 1, 2**54 + 3])
def test_an_exact_count_is_not_rounded_however_large(packets):
    answer = ask(summarise(records([1], packets, size=1)), "source", "protocol=udp")
    for row in (answer.matched, *answer.rows):
        assert (row.bytes_low, row.bytes, row.bytes_high) == (packets, packets, packets)


def test_the_threshold_is_of_what_matches_and_the_limit_counts_the_rest(few):
    assert len(ask(few, "flow", "protocol=udp", by=Unit.PACKETS, threshold=0.3).rows) == 2
    answer = ask(few, "flow", threshold=0, limit=2)
    assert (len(answer.rows), answer.omitted) == (2, 3)
    assert len(ask(few, "flow", threshold=0.9, at_least=4).rows) == 4


@pytest.mark.parametrize(
    ("key", "where", "cause"),
    [
        ("sauce", [], "no key 'sauce'. Choose from source,"),
        ("source,", [], "no key ''"),
        ("source/33", [], "too long a prefix"),
        ("source,source/24", [], "Two of the keys show the source"),
        ("source-prefix,protocol", [], "Use source/24"),
        (",".join(f"source/{n}" for n in range(9)), [], "the limit is 8"),
        ("source-as", [], "needs a database of AS numbers"),
        ("source-network", [], "needs `networks`"),
        ("source", ["destination-country=DE"], "needs a database of countries"),
        ("source", ["tcp"], "'tcp' is no condition"),
        ("source", ["port="], "is no condition"),
        ("source", ["pair=1"], "cannot be about 'pair'"),
        ("source", ["source=example.org"], "is no address or prefix"),
        ("source", ["port=9-1"], "is no port"),
        ("source", ["port=65536"], "is no port"),
        ("source", ["protocol=256"], "is no protocol"),
        ("source", ["service=gopher"], "is no service"),
        ("source", ["packet-type=fin"], "is not one of other, syn"),
        ("source", ["port=1"] * 17, "the limit is 16"),
        ("source", ["port=" + ",".join(["1"] * 65)], "the limit is 64"),
    ],
)
def test_a_bad_question_is_told_what_to_do(few, key, where, cause):
    with pytest.raises(UsageError, match=cause):
        ask(few, key, *where)


@pytest.mark.parametrize("key", SKETCHED_KEYS)
def test_a_question_for_the_sketches_never_gets_sampled_rows(key, few, zipf):
    assert {row.method for row in ask(few, key).rows} <= {"exact"}
    rows = ask(zipf[1], key, at_least=40).rows
    assert {row.method for row in rows} <= {"sketch"}
    assert all((row.packets, row.bytes) == (row.packets_high, row.bytes_high) for row in rows)
    assert len(rows) >= 40 or "prefix" in key


def test_the_rows_below_the_threshold_are_the_next_largest_and_their_bounds_hold(zipf):
    flows, summary = zipf
    rows = ask(summary, at_least=30).rows
    assert [number(row.fields["source"]) for row in rows] == flows["source"][:30, 1].tolist()
    for row, truth in zip(rows, flows["bytes"].tolist(), strict=False):
        assert 0.9 * truth < row.bytes_low <= truth <= row.bytes
    assert rows[-1].share < 0.01


def test_other_questions_get_sampled_rows_and_protocols_stay_exact(zipf):
    flows, summary = zipf
    for question, options in [
        (["service"], {}),
        (["source"], {"threshold": 0.0001}),
        (["source", "protocol=udp"], {}),
    ]:
        assert {row.method for row in ask(summary, *question, **options).rows} == {"sample"}
    [row] = ask(summary, "protocol").rows
    assert (row.method, row.bytes) == ("exact", flows["bytes"].sum())

    answering = Answering(summary, Names())
    lookup = Lookup.parse(None, "0.0.0.7")
    assert answering.look_up(lookup).method == "sketch"
    assert answering.look_up(lookup, parse_conditions(["protocol=udp"])).method == "sample"


def test_a_sketch_tightens_a_sampled_figure():
    victim = np.where(np.arange(100_000) % 2, 7, np.arange(100_000))
    summary = summarise(records(np.arange(100_000), destination=victim))
    top = ask(summary, "destination", threshold=0, limit=1).rows[0]
    matched = ask(summary, "protocol", "destination=0.0.0.7").matched
    for row in (top, matched):  # the sample alone is within about 3%
        assert row.method == "sample"
        assert 49_900 < row.packets_low <= 50_000 <= row.packets_high < 50_100
        assert row.packets_low <= row.packets <= row.packets_high


def test_rows_are_chosen_by_the_figures_that_they_show():
    """The trees count each /8 exactly, while the sample is off by about a fifth."""
    sources = np.random.default_rng(1).integers(2**32, size=100_000)
    summary = summarise(records(sources))
    truth = Counter(f"{first_byte}.0.0.0/8" for first_byte in (sources >> 24).tolist())

    heavy = packets_in(ask(summary, "source/8", threshold=0.004))
    assert heavy == {(prefix,): packets for prefix, packets in truth.items() if packets >= 400}
    largest = ask(summary, "source/8", threshold=0, limit=3).rows
    assert [row.packets for row in largest] == [packets for _, packets in truth.most_common(3)]


def test_sampled_rows_add_up_to_the_totals_and_the_largest_is_known_by_the_others():
    sources = np.arange(20_000)
    for seed in range(60):
        batch = records(
            sources, time=seed, protocol=np.where(sources % 4, 6, 17), direction=sources % 50 == 0
        )
        summary = summarise(batch, layout=small_layout(1024, width=4096))
        [everything] = ask(summary, "packet-type").rows
        assert (everything.share, everything.packets, everything.packets_high) == (
            1,
            20_000,
            20_000,
        )
        assert everything.packets_low > 19_900

        most, few = ask(summary, "direction", threshold=0).rows
        assert abs(most.packets + few.packets - 20_000) <= 1
        assert most.packets_high - most.packets_low < 800  # its own interval is 2,500 wide

        udp = ask(summary, "direction", "protocol!=tcp").matched
        assert (udp.packets_low, udp.packets, udp.packets_high) == (5000, 5000, 5000)


def coverage(cases):
    return np.mean(
        [
            row.low(unit) <= truth[unit.lane] <= row.high(unit)
            for row, truth in cases
            for unit in Unit
        ]
    )


@pytest.mark.parametrize("flows_each", [3, 30, 300])
def test_intervals_hold_also_for_the_top_rows_among_equals(flows_each):
    """All destinations have the same traffic, so those that come first have just been lucky."""
    count = 30_000
    everyone = []
    winners = []
    for seed in range(40):
        batch = records(np.arange(count), 10, 1000, np.arange(count) // flows_each, time=seed)
        summary = summarise(batch, layout=small_layout(2048))
        rows = ask(
            summary, "destination", threshold=0, by=Unit.PACKETS if seed % 2 else Unit.BYTES
        ).rows
        cases = [(row, (10 * flows_each, 10_000 * flows_each)) for row in rows]
        everyone += cases
        winners += cases[:5]
    assert coverage(everyone) >= 0.95
    assert coverage(winners) >= 0.95
    if flows_each == 300:  # of which 20 are in the sample, so a standard deviation is 22%
        assert np.median([row.bytes_high - row.bytes_low for row, _ in everyone]) < 1.6 * 3_000_000


@pytest.mark.parametrize(
    ("key", "where", "packets"),
    [
        ("destination", ["destination=0.0.0.7", "port=0"], [25_600]),
        ("destination", ["destination!=0.0.0.7"], [76_800]),
        ("source/9", [], [64_000, 64_000]),
    ],
)
def test_a_sketch_that_also_counts_other_traffic_gives_no_lower_bound(key, where, packets):
    """One /8 sends to two destinations, and half of what the first one gets is for port 0."""
    numbers = np.arange(128_000)
    is_for_first = numbers % 5 < 2
    batch = records(
        source=(numbers % 256) << 16,
        destination=np.where(is_for_first, 7, 8),
        ports=(1 + numbers // 256) << 16 | numbers % 5,
    )
    answer = ask(summarise(batch), key, *where)
    assert [row.packets for row in answer.rows] == pytest.approx(packets, rel=0.1)
    for row, truth in zip(answer.rows, packets, strict=True):
        assert row.packets_low <= truth <= row.packets_high
    if answer.matched:
        assert answer.matched.packets_low <= sum(packets) <= answer.matched.packets_high


def test_a_heavy_flow_does_not_hide_that_its_light_companions_may_all_be_missing():
    """The 100 light flows of each port weigh about twice the sample's threshold."""
    light = np.arange(12_000)
    heavy = np.arange(12)
    cases = []
    for seed in range(20):
        batches = [
            records(light, ports=light % 120, time=seed),
            records(heavy, packets=1000, ports=heavy),
        ]
        summary = summarise(*batches, layout=small_layout())
        rows = ask(summary, "destination-port", threshold=0, limit=len(heavy)).rows
        cases += [(row, (1100, 110_000)) for row in rows]
    assert any(row.packets == 1000 for row, _ in cases)
    assert coverage(cases) >= 0.95


def test_traffic_that_the_sample_has_missed_is_within_its_bounds():
    cases = []
    for seed in range(200):
        # 100 flows of 10,000, of which a sample of 256 misses all in one run of thirteen.
        batch = records(np.arange(10_000), size=1500, ports=np.arange(10_000) % 100, time=seed)
        summary = summarise(batch, layout=small_layout())
        cases.append((ask(summary, "protocol", "port=7").matched, (100, 150_000)))
    assert any(row.packets == 0 for row, _ in cases)
    assert coverage(cases) >= 0.95


def test_sampled_records_are_never_exact_and_their_intervals_allow_for_the_exporter():
    random = np.random.default_rng(1)
    seen = random.binomial(20_000, 1 / 1000, size=500)
    summary = summarise(records(np.arange(500), 1000 * seen, sampled=1, rate_bits=10))
    assert {row.method for row in ask(summary, threshold=0.001).rows} == {"sketch"}
    rows = ask(summary, threshold=0).rows
    assert {row.method for row in rows} == {"sample"}
    assert coverage([(row, (20_000, 2_000_000)) for row in rows]) >= 0.95
    assert np.median([row.packets_high - row.packets_low for row in rows]) < 25_000


def test_a_spoofed_flood_of_a_million_sources_is_named(zipf):
    spoofed = np.random.default_rng(2).integers(2**32, size=10**6)
    ports = 123 << 16 | spoofed % 60_000
    is_syn = spoofed % 10 < 3
    attack = records(
        spoofed,
        size=468,
        destination=number("198.51.100.7"),
        protocol=np.where(is_syn, 6, 17),
        ports=np.where(is_syn, 20 << 16 | 443, ports),
        packet_type=np.where(is_syn, PacketType.SYN, PacketType.OTHER),
    )
    summary = summarise(attack._replace(records=zipf[0]), attack)
    answer = ask(summary, "protocol,source-port,packet-type", "destination=198.51.100.7")
    assert [(*row.fields.values(), row.share) for row in answer.rows] == [
        (17, 123, "other", pytest.approx(0.7, abs=0.02)),
        (6, 20, "syn", pytest.approx(0.3, abs=0.02)),
    ]
    assert answer.matched.packets == pytest.approx(10**6, rel=0.004)
    # No sketch counts these, so none is cut down to a bound, and they add up to what matches.
    types = ask(summary, "packet-type", "destination=198.51.100.7").rows
    assert sum(row.packets for row in types) == pytest.approx(answer.matched.packets, abs=1)
    assert [row.share for row in answer.rows] == [
        row.bytes / answer.matched.bytes for row in answer.rows
    ]
    assert answer.hints == ()
    assert len(summary.flow_sample.flows) == 8192
    [hint] = ask(summary, "source", "destination=198.51.100.7", threshold=0, limit=10).hints
    assert hint.code == "too_light"


@pytest.mark.parametrize(("heavy", "light_share", "size"), [(950, 0.04, 700), (900, 0.09, 64)])
def test_a_crowded_search_lists_the_real_flows_and_no_others(heavy, light_share, size):
    random = np.random.default_rng(1)
    count = heavy + 40_000
    source, destination, ports = random.integers(2**32, size=(3, count))
    packets = np.where(
        np.arange(count) < heavy, round(40_000 * (1 - light_share) / light_share / heavy), 1
    )
    summary = summarise(records(source, packets, size, destination, ports=ports))
    real = {str(IPv4Address(each)) for each in source[:heavy].tolist()}

    answer = ask(summary, "flow", threshold=0.001)
    assert Counter(row.fields["source"] for row in answer.rows) == Counter(real)
    assert answer.complete
    assert {row.method for row in answer.rows} == {"sketch"}

    summary.flow_samples.clear()
    assert len(HeavySearch(summary, Unit.BYTES, 0.001).rows(Key.FLOW)) > 1.02 * heavy


def test_a_sample_too_small_to_hold_the_heavy_flows_leaves_none_out():
    layout = Layout(Shape(), SECRET, sample_size=256)
    summary = summarise(records(np.arange(400)), layout=layout)
    assert len(ask(summary, "flow", threshold=0.002).rows) == 400


@pytest.mark.parametrize(("thresholds", "listed"), [(13, 2), (15, 1)])
def test_absence_alone_leaves_a_flow_out_only_if_chance_cannot_explain_it(thresholds, listed):
    """Two flows have a megabyte each, and the sample lacks one of them."""
    summary = summarise(records([1, 2], packets=1000, size=1000))
    kept = summary.flow_sample.flows.at(np.array([0]))
    summary.flow_samples.clear()
    summary.flow_samples.add(FlowSample(kept, threshold=10**6 / thresholds))
    assert len(ask(summary, "flow", threshold=0.5).rows) == listed


def test_exact_prefixes_are_those_that_the_trees_find():
    hosts = [f"10.1.1.{n}" for n in range(50)] + [f"10.1.{n}.9" for n in range(2, 42)]
    hosts += (
        ["10.1.1.99"] * 60 + ["192.0.2.1"] * 70 + [f"2001:db8::{n:x}00:1" for n in range(1, 41)]
    )
    summary = summarise(
        frames_of([Flow(h, "::1" if ":" in h else "1.1.1.1").frame() for h in hosts])
    )
    expected = {("10.1.0.0/16",): 150, ("10.1.1.0/24",): 110, ("2001:db8::/96",): 40}
    assert packets_in(ask(summary, "source-prefix", by=Unit.PACKETS, threshold=0.1)) == expected
    rows = HeavySearch(summary, Unit.PACKETS, 0.1).rows(Key.SOURCE_PREFIX)
    assert {(row.fields["source"],): row.packets for row in rows} == expected


def test_a_record_for_a_prefix_is_no_heavy_host_and_says_nothing_of_longer_prefixes():
    sources = [number("198.51.100.0"), number("10.1.16.0"), number("192.0.2.0")]
    summary = summarise(records(sources, [3, 2, 1], source_host_bits=[8, 12, 0]))
    assert packets_in(ask(summary, "source-prefix")) == {
        ("198.51.100.0/24",): 3,
        ("10.1.0.0/16",): 2,
    }
