"""The C core against the plain Python rule, and against the library's own classes."""

import random
import struct
from collections import Counter
from ipaddress import IPv4Address, IPv6Address, ip_address

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import reference
from tests.support.packets import LAYOUT, SECRET, Flow, frames_of, summarise
from trafficsketch._core import FRAME, RECORD, Field, native
from trafficsketch.sketches import DyadicCountMin
from trafficsketch.traffic.summary.accumulator import FILE_CACHE, POINT_CACHE, Accumulator
from trafficsketch.traffic.summary.layout import Layout, Shape
from trafficsketch.traffic.summary.sample_sizes import MAX_SAMPLE_SIZE, MIN_SAMPLE_SIZE
from trafficsketch.traffic.unit import Unit


def random_flows(count, seed):
    choose = random.Random(seed)
    for _ in range(count):
        kind, bits = choose.choice([(IPv4Address, 32), (IPv6Address, 128)])
        addresses = (str(kind(choose.getrandbits(bits))) for _ in range(2))
        yield Flow(*addresses, choose.choice([6, 17]), *choose.sample(range(65536), 2))


def counters_in(summary, unit):
    return {
        (section.name, cell): value
        for section in summary.layout.sections.values()
        for cell, value in enumerate(summary.cells[section.cells, unit.lane].tolist())
        if value
    }


@pytest.mark.parametrize("shape", [Shape(), Shape(100, 3, 4), Shape(64, 1, 1)], ids=str)
def test_every_counter_equals_the_written_rule(shape):
    choose = random.Random(1)
    flows = choose.choices(list(random_flows(60, seed=1)), k=500)
    packets = [flow.frame(bytes(choose.randrange(200))) for flow in flows]
    layout = Layout(shape, SECRET)
    summary = summarise(frames_of(packets), layout=layout)

    sizes = Counter()
    for flow, packet in zip(flows, packets, strict=True):
        sizes[flow] += len(packet)
    for unit, weights in {Unit.PACKETS: Counter(flows), Unit.BYTES: sizes}.items():
        assert counters_in(summary, unit) == reference.counters_of(weights, shape, SECRET)


@pytest.mark.parametrize("shape", [Shape(), Shape(100, 3, 4)], ids=str)
def test_so_does_every_counter_of_a_flood_whose_flows_have_much_in_common(shape):
    """There are enough of each IP version for their repeats to be summed, at several levels."""
    choose = random.Random(3)
    flows = Counter()
    for number in range(700):
        victim = min(choose.randrange(30), choose.randrange(30))
        ports = (1024 + number, choose.choice([80, 443]))
        flows[
            Flow(f"100.{number % 3}.{number % 90}.{number % 251}", f"10.0.0.{victim}", 6, *ports)
        ] += 1
        flows[
            Flow(f"2001:db8:{number % 90:x}::{number:x}", f"2001:db8::{victim}:1", 17, *ports)
        ] += 2
    layout = Layout(shape, SECRET)
    summary = summarise(frames_of([flow.frame() for flow in flows.elements()]), layout=layout)
    assert counters_in(summary, Unit.PACKETS) == reference.counters_of(flows, shape, SECRET)


@pytest.mark.parametrize("field", [Field.SOURCE_IPV4, Field.SOURCE_IPV6])
def test_far_more_flows_than_the_cache_holds_give_the_librarys_sketch(field):
    flows = list(random_flows(60_000, seed=2)) * 2
    tree = summarise(frames_of([flow.frame() for flow in flows])).tree(field, Unit.PACKETS)
    expected = DyadicCountMin(tree.bits, tree.width, tree.depth, tree.seed, tree.stride)
    sources = [ip_address(flow.source) for flow in flows]
    expected.update([int(source) for source in sources if source.max_prefixlen == tree.bits])
    assert tree == expected


@pytest.mark.parametrize("cache", [POINT_CACHE, FILE_CACHE])
def test_a_cache_that_grows_and_starts_again_gives_what_a_fixed_one_does(cache):
    busy = frames_of([flow.frame() for flow in random_flows(50_000, seed=5)])
    growing, fixed = Accumulator(LAYOUT, cache=cache), Accumulator(LAYOUT, cache=4096)
    for window in ([busy] * 5, [busy.select(slice(9))], [busy]):
        for frames in window:
            growing.count(frames)
            fixed.count(frames)
        assert np.array_equal(growing.finish().cells, fixed.finish().cells)


@pytest.mark.parametrize("length", [2**20, 2**32 - 1], ids=["spilling", "too large"])
def test_counts_beyond_the_narrow_cells_stay_exact(length):
    flows = list(random_flows(40_000, seed=3))
    frames = frames_of([flow.frame() for flow in flows], length=length)
    summary = summarise(*[frames] * 12)
    assert summary.totals.bytes == 12 * 40_000 * length > 2**38
    for section in LAYOUT.sections.values():
        packets, bytes_ = summary.cells[section.cells].T
        assert np.array_equal(packets * length, bytes_)
    assert summary.count_min(Field.FLOW, Unit.PACKETS).total == 12 * 40_000


@pytest.mark.parametrize("shape", [Shape(), Shape(64, 1, 1)], ids=str)
@pytest.mark.parametrize("other", ["2001:db8::2", "2001:db8:0:1::", "2001:db9::", "a001:db8::"])
def test_addresses_with_a_prefix_in_common(shape, other):
    flows, layout = [Flow("2001:db8::1", "::1"), Flow(other, "::1")], Layout(shape, SECRET)
    summary = summarise(frames_of([flow.frame() for flow in flows]), layout=layout)
    expected = reference.counters_of(Counter(flows), shape, SECRET)
    for (name, cell), value in expected.items():
        assert summary.cells[layout.sections[Field[name.upper()]].cells][cell, 0] == value


@settings(max_examples=200)
@given(
    flow=st.sampled_from(list(random_flows(8, seed=4))),
    changes=st.dictionaries(st.integers(0, 60), st.sampled_from([0, 1, 6, 17, 0x20, 0x46, 255])),
    size=st.integers(0, 130),
    tagged=st.booleans(),
)
def test_the_short_cut_gives_what_the_whole_parser_does(flow, changes, size, tagged):
    ip = bytearray(flow.ip(bytes(range(50))))
    for place, value in list(changes.items())[:2]:
        ip[place] = value
    rest = b"\x81\0\0\1" * tagged + flow.frame()[12:14] + ip[:size]
    # Linux's cooked header does not take the short cut.
    short = summarise(frames_of([bytes(12) + rest], length=200, stripped=2))
    whole = summarise(frames_of([bytes(14) + rest], link_type=113, length=202))
    assert short.totals == whole.totals
    assert np.array_equal(short.cells, whole.cells)


def test_another_secret_gives_other_counters():
    frames = frames_of([Flow().frame()])
    other = summarise(frames, layout=Layout(Shape(), b"another"))
    assert not np.array_equal(summarise(frames).cells, other.cells)


def test_a_frame_outside_its_buffer_reads_as_empty():
    totals = summarise(frames_of([Flow().frame()] * 2, offset=[2**32 - 1, 50])).totals
    assert (totals.packets, totals.ip_packets, totals.truncated_header) == (2, 0, 2)


def core(tables=None, cache=POINT_CACHE, sample_size=256):
    tables = LAYOUT.core_tables() if tables is None else tables
    return native.Accumulator(
        tables,
        np.array(LAYOUT.id_keys),
        LAYOUT.flow_tug.for_core(),
        LAYOUT.core_identities(),
        LAYOUT.core_distinct(),
        LAYOUT.packet_sizes.start,
        LAYOUT.cell_count,
        cache,
        sample_size,
        0,
    )


@pytest.mark.parametrize(
    ("column", "value"),
    [("field", 99), ("first_cell", 2**63), ("width", 2**31), ("depth", 17), ("prefix_length", 0)],
)
def test_a_table_that_could_leave_the_cells_is_refused(column, value):
    tables = LAYOUT.core_tables()
    tables[column][-1] = value
    with pytest.raises(ValueError, match="invalid table"):
        core(tables)


@pytest.mark.parametrize("cache", [-1, 0, 2048, 5000, 2 * FILE_CACHE])
def test_a_cache_that_could_leave_its_room_is_refused(cache):
    with pytest.raises(ValueError, match="invalid cache size"):
        core(cache=cache)


@pytest.mark.parametrize("size", [-1, MIN_SAMPLE_SIZE - 1, MAX_SAMPLE_SIZE + 1])
def test_a_sample_size_beyond_the_limits_is_refused(size):
    core(sample_size=MIN_SAMPLE_SIZE)
    core(sample_size=MAX_SAMPLE_SIZE)
    with pytest.raises(ValueError, match="invalid sample size"):
        core(sample_size=size)


WORDS = np.zeros(6, np.uint64)


@pytest.mark.parametrize(
    "call",
    [
        lambda: core().flush(np.zeros((5, 2), np.int64)),
        lambda: core().flush(b"read only"),
        lambda: core().count(b"", b"odd", 0, summarise().cells, np.zeros(11, np.uint64)),
        lambda: core().count(b"", np.zeros(1, FRAME), 0, summarise().cells, WORDS),
        lambda: native.columns(WORDS[:3], 8, WORDS, np.zeros(5, np.int64)),
        lambda: native.columns(WORDS[:3], 8, WORDS[::2], np.zeros(3, np.int64)),
        lambda: core().count_records(b"odd", summarise().cells, np.zeros(11, np.uint64)),
        lambda: native.parse_frames(b"", np.zeros(2, FRAME), 0, np.zeros(1, RECORD)),
        lambda: native.sift(WORDS[:3], WORDS, b"", WORDS, WORDS, WORDS, np.zeros(35, np.int64)),
        lambda: native.sift(WORDS[:3], b"", b"", WORDS, WORDS, WORDS, np.zeros(36, np.int64)),
        lambda: native.time_range(b""),
        lambda: native.fold(WORDS[:5], WORDS, WORDS, False, WORDS),
        lambda: native.scan_records("text", False, False, b"", 0, np.zeros(1, FRAME)),
        lambda: native.scan_ring(np.zeros(512, np.uint64), 4096, 1, 1, np.zeros(1, FRAME)),
    ],
)
def test_wrong_buffers_raise(call):
    with pytest.raises((TypeError, ValueError, BufferError)):
        call()


def test_a_slot_that_the_kernel_reserved_and_left_unfilled_is_no_frame():
    ring, frames = np.zeros(4096, np.uint8), np.zeros(4, FRAME)
    struct.pack_into("3I", ring, 8, 1, 3, 48)  # ready, with three slots from byte 48
    for number, status in enumerate([1, 0, 1]):
        struct.pack_into("6I", ring, 48 + 256 * number, 256, 0, 0, 0, 100 + number, status)
    assert native.scan_ring(ring, 4096, 0, 1, frames) == (1, 2, 1)
    assert frames["length"][:2].tolist() == [100, 102]
