import random
from collections import Counter
from ipaddress import IPv4Address, ip_address, ip_network

import pytest

from tests.support.packets import SECRET, Flow, frames_of, summarise
from trafficsketch.errors import UsageError
from trafficsketch.traffic.questions.heavy import HeavySearch
from trafficsketch.traffic.questions.keys import SKETCHED_KEYS, Key
from trafficsketch.traffic.questions.lookup import Lookup
from trafficsketch.traffic.summary.layout import Layout, Shape
from trafficsketch.traffic.unit import Unit


def scattered(count, prefix="0.0.0.0/0", seed=1):
    choose = random.Random(seed)
    network = ip_network(prefix)
    destinations = ip_network("0.0.0.0/0" if network.version == 4 else "2000::/3")
    return [
        Flow(
            str(network[choose.randrange(network.num_addresses)]),
            str(destinations[choose.randrange(destinations.num_addresses)]),
            choose.choice([6, 17]),
            *choose.sample(range(65536), 2),
        )
        for _ in range(count)
    ]


def summary_of(flows, **options):
    return summarise(frames_of([flow.frame() for flow in flows], length=lengths(flows)), **options)


def lengths(flows):
    return [100 + flow.source_port % 1400 for flow in flows]


@pytest.fixture(scope="module")
def mixed():
    pool = scattered(2000) + scattered(2000, "2001:db8::/32")
    choose = random.Random(5)
    choose.shuffle(pool)
    # Some flows share all their parts with others, so that most products of parts are absent.
    pool[1] = pool[0]._replace(source_port=1)
    pool[2] = pool[0]._replace(protocol=17 if pool[0].protocol == 6 else 6)
    pool[3] = pool[0]._replace(source=pool[0].destination, destination=pool[0].source)
    flows = choose.choices(pool, [1 / (rank + 1) for rank in range(len(pool))], k=40_000)
    return flows, summary_of(flows)


@pytest.mark.parametrize("by", Unit)
@pytest.mark.parametrize("key", [key for key in SKETCHED_KEYS if "prefix" not in key])
def test_every_heavy_key_is_found_within_its_bounds(mixed, key, by):
    flows, summary = mixed
    exact = {unit: Counter() for unit in Unit}
    for flow, length in zip(flows, lengths(flows), strict=True):
        fields = tuple(getattr(flow, name) for name in key.fields)
        exact[Unit.PACKETS][fields] += 1
        exact[Unit.BYTES][fields] += length

    search = HeavySearch(summary, by, 0.005)
    rows = {tuple(row.fields.values()): row for row in search.rows(key)}
    heavy = {fields for fields, count in exact[by].items() if count >= 0.005 * exact[by].total()}
    assert len(heavy) > 10
    assert heavy <= rows.keys()
    assert search.complete
    for fields, row in rows.items():
        assert row.share == row.estimate(by) / exact[by].total() >= 0.005
        assert row.estimate(by) - row.low(by) <= summary.error_bound(by)
        assert all(row.low(unit) <= exact[unit][fields] <= row.estimate(unit) for unit in Unit)
    shares = [row.share for row in rows.values()]
    assert shares == sorted(shares, reverse=True)


def prefixes(flows, **options):
    rows = HeavySearch(summary_of(flows, **options), Unit.PACKETS, 0.05).rows(Key.SOURCE_PREFIX)
    return {row.fields["source"]: row.packets for row in rows}


def test_a_heavy_host_does_not_make_its_prefixes_heavy():
    assert prefixes([Flow("10.1.2.3")] * 500 + scattered(10, "10.1.2.0/24") + scattered(490)) == {}


def test_a_prefix_that_is_heavy_without_its_heavy_parts_has_its_whole_value():
    flows = [Flow("10.1.2.3")] * 300 + scattered(100, "10.1.2.0/24") + scattered(200, "10.0.0.0/8")
    flows += scattered(150, "2001:db8:0:7::/64") + scattered(250, "128.0.0.0/1")
    assert prefixes(flows) == {"10.0.0.0/8": 600, "10.1.2.0/24": 400, "2001:db8:0:7::/64": 150}


def test_a_smaller_stride_finds_prefixes_between_octets():
    flows = scattered(80, "10.1.16.0/20") + scattered(920, "128.0.0.0/1")
    found = prefixes(flows, layout=Layout(Shape(stride=4), SECRET))
    assert found["10.1.16.0/20"] == 80


@pytest.mark.parametrize(
    ("hosts", "prefix", "threshold"), [(600, "0.0.0.0/0", 0.001), (190, "2000::/3", 0.005)]
)
def test_absent_keys_that_share_every_counter_with_heavy_ones_are_left_out(
    hosts, prefix, threshold
):
    for seed in range(5):
        flows = scattered(hosts, prefix, seed)
        search = HeavySearch(summary_of(flows * 20), Unit.PACKETS, threshold)
        sources = {row.fields["source"] for row in search.rows(Key.SOURCE)}
        assert sources == {flow.source for flow in flows}
        assert {Flow(**row.fields) for row in search.rows(Key.FLOW)} == set(flows)
        assert search.rows(Key.SOURCE_PREFIX) == []


def test_a_key_that_cannot_be_told_from_an_absent_one_has_a_lower_bound_of_zero():
    flows = scattered(600)
    rows = HeavySearch(summary_of(flows), Unit.PACKETS, 0.001).rows(Key.SOURCE)
    absent = [row for row in rows if row.fields["source"] not in {flow.source for flow in flows}]
    assert {row.packets_low for row in absent} == {0}


def test_a_search_in_too_small_a_sketch_ends_and_says_that_it_is_incomplete():
    summary = summary_of(scattered(15, "2000::/3"), layout=Layout(Shape(64, 1), SECRET))
    search = HeavySearch(summary, Unit.PACKETS, 0.05)
    assert all(len(search.rows(key)) < 6000 for key in SKETCHED_KEYS)
    assert not search.complete


def test_no_traffic_has_no_heavy_hitters():
    for key in SKETCHED_KEYS:
        assert HeavySearch(summarise(), Unit.BYTES, 0.01).rows(key) == []


@pytest.mark.parametrize(
    "prefix",
    ["0.0.0.0/0", "64.0.0.0/3", "10.0.0.0/8", "77.16.0.0/12", "::/0", "2001:db8:8000::/33", "::1"],
)
def test_any_prefix_can_be_looked_up(mixed, prefix):
    flows, summary = mixed
    network = ip_network(prefix)
    exact = sum(n for flow, n in Counter(flows).items() if ip_address(flow.source) in network)
    row = Lookup.parse(prefix, None).row(summary)
    assert row.fields == {"source": prefix}
    assert row.packets_low <= exact <= row.packets <= exact + 0.01 * len(flows)


def test_a_lookup_agrees_with_the_search(mixed):
    _, summary = mixed
    for key in (Key.DESTINATION, Key.PAIR):
        for row in HeavySearch(summary, Unit.BYTES, 0.01).rows(key):
            lookup = Lookup.parse(row.fields.get("source"), row.fields["destination"])
            assert lookup.row(summary) == row


def test_an_ipv6_address_is_not_mistaken_for_the_ipv4_one_with_its_number():
    summary = summary_of([Flow("0.0.0.1", "0.0.0.2")])
    assert Lookup.parse("::1", "::2").row(summary).packets == 0
    assert Lookup.parse(str(IPv4Address(1)), "0.0.0.2").row(summary).packets == 1


@pytest.mark.parametrize(
    ("source", "destination", "cause"),
    [
        (None, None, "Give a source"),
        ("example.org", None, "no address"),
        ("10.0.0.0/8", "10.0.0.1", "two addresses"),
        ("::1", "10.0.0.1", "both be IPv4"),
    ],
)
def test_what_cannot_be_looked_up_is_refused(source, destination, cause):
    with pytest.raises(UsageError, match=cause):
        Lookup.parse(source, destination)


def search_of(flows, threshold, **options):
    return HeavySearch(summary_of(flows, **options), Unit.PACKETS, threshold)


@pytest.mark.parametrize("key", [Key.SOURCE, Key.PAIR])
def test_an_absent_key_with_the_estimate_of_a_heavy_one_has_a_lower_bound_of_zero(key):
    # Each estimate is well above the error bound, so subtracting that bound is not enough.
    flows = scattered(1000)
    present = {tuple(getattr(flow, name) for name in key.fields) for flow in flows}
    rows = search_without_sample(flows * 20, 0.00099).rows(key)
    absent = [row for row in rows if tuple(row.fields.values()) not in present]
    assert len(absent) >= 10
    assert min(row.packets for row in absent) >= 20
    assert {row.packets_low for row in absent} == {0}
    assert {row.bytes_low for row in absent} == {0}


def test_a_prefix_with_a_counter_of_its_own_is_exact():
    flows = scattered(300, "10.0.0.0/8")
    search = search_of(flows + scattered(700, "128.0.0.0/1"), 0.05)
    [row] = search.rows(Key.SOURCE_PREFIX)
    assert row.packets_low == row.packets == len(flows)
    assert row.bytes_low == row.bytes == sum(lengths(flows))


def test_a_prefix_is_heavy_from_exactly_the_threshold():
    flows = scattered(50, "10.1.2.0/24") + scattered(49, "11.1.2.0/24")
    flows += scattered(901, "128.0.0.0/1")
    assert prefixes(flows) == {"10.1.2.0/24": 50}


def search_without_sample(flows, threshold):
    """As for a summary of an older release, where nothing rules out the phantoms."""
    summary = summary_of(flows)
    summary.flow_samples.clear()
    return HeavySearch(summary, Unit.PACKETS, threshold)


def test_a_flow_is_never_made_of_the_ports_of_two_protocols():
    # With this many ports, some absent combinations share every counter with real flows.
    flows = [Flow(protocol=6, source_port=port, destination_port=port) for port in range(350)]
    flows += [Flow(source_port=port, destination_port=port) for port in range(30_000, 30_350)]
    search = search_without_sample(flows, 0.001)
    services = {tuple(row.fields.values()) for row in search.rows(Key.DESTINATION_PORT)}
    found = [Flow(**row.fields) for row in search.rows(Key.FLOW)]
    assert set(found) > set(flows)
    assert {(flow.protocol, flow.destination_port) for flow in found} <= services


def test_rows_beyond_the_limit_are_counted_over_all_keys():
    search = search_of(scattered(10), 0.05)
    assert len(search.rows(Key.SOURCE, 3)) == 3
    assert len(search.rows(Key.DESTINATION, 8)) == 8
    assert search.omitted == 7 + 2


def test_a_search_for_addresses_that_is_cut_short_keeps_the_heaviest_and_says_so():
    flows = [Flow()] * 4 + scattered(16)
    search = search_of(flows, 0.05, layout=Layout(Shape(64, 2), SECRET))
    heaviest = search.rows(Key.SOURCE)[0]
    assert heaviest.fields["source"] == Flow().source
    assert not search.complete


def test_a_search_that_finds_every_address_but_too_many_pairs_is_incomplete():
    search = search_without_sample(scattered(1000), 0.001)
    search.rows(Key.SOURCE)
    search.rows(Key.DESTINATION)
    assert search.complete
    search.rows(Key.PAIR)
    assert not search.complete
