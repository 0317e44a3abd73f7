import bz2
import gzip
import lzma
import os
import struct
import tracemalloc

import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from tests.support.packets import Flow, Pcapng, pcap
from trafficsketch.errors import UserError
from trafficsketch.inputs.files.capture import CaptureFile
from trafficsketch.inputs.files.streams import Stream

PACKETS = [Flow(source_port=i).frame(bytes(i % 97)) for i in range(9000)]
FRAME = PACKETS[1]
NG = Pcapng()
NG_START = NG.section() + NG.interface()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """From a file's bytes to its (time, link type, length, bytes)."""
    path = tmp_path_factory.mktemp("files") / "monday.pcap"

    def read(data):
        path.write_bytes(data)
        with Stream(str(path)) as stream:
            return [
                (time, link_type, length, bytes(frames.buffer[offset : offset + captured]))
                for frames in CaptureFile(stream)
                for time, offset, captured, length, link_type, *_ in frames.records.tolist()
            ]

    return read


def contents(records):
    return [record[-1] for record in records]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("nanoseconds", [False, True])
def test_pcap_in_each_byte_order_and_resolution(read, order, nanoseconds):
    time = 4_000_000_000_123_456_789
    data = pcap([FRAME], order=order, nanoseconds=nanoseconds, times=[time])
    assert read(data) == [(time if nanoseconds else time - 789, 1, len(FRAME), FRAME)]


def test_pcapng_with_sections_interfaces_and_every_kind_of_packet_block(read):
    big = Pcapng(">")
    raw = Flow().ip()
    blocks = [
        *[NG.section(), NG.interface(), NG.interface(101, resolution=9, offset=100)],
        *[NG.packet(raw, 1, ticks=5), NG.block(0xBAD, "I", 7), NG.packet(FRAME, 0, ticks=2**40)],
        *[big.section(), big.interface(101, resolution=0x8A, snap_length=22), big.interface(1)],
        *[big.packet(raw, 0, ticks=1536), big.simple_packet(raw[:22], 900)],
        big.obsolete_packet(FRAME, 1),
    ]
    assert read(b"".join(blocks)) == [
        (100_000_000_005, 101, len(raw), raw),
        (2**40 * 1000, 1, len(FRAME), FRAME),
        (1_500_000_000, 101, len(raw), raw),
        (1_500_000_000, 101, 900, raw[:22]),
        (0, 1, len(FRAME), FRAME),
    ]


FORMATS = {"pcap": pcap(PACKETS), "pcapng": NG_START + b"".join(map(NG.packet, PACKETS))}
CODECS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "zstd": zstandard.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "bzip2": lambda data: bz2.compress(data, 1),
}


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("form", FORMATS)
def test_files_larger_than_the_buffer_in_one_compressed_stream_or_two(read, caplog, form, codec):
    data = FORMATS[form]
    compress = CODECS[codec]
    assert contents(read(compress(data))) == PACKETS
    assert contents(read(compress(data[:3]) + compress(data[3:]))) == PACKETS
    assert not caplog.records


def test_a_packet_larger_than_the_buffer(read):
    packets = [FRAME, FRAME + bytes(900_000), FRAME]
    assert contents(read(pcap(packets, snap_length=2**20))) == packets


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("missing", [1, 60, 125])
def test_a_file_cut_in_mid_packet_gives_what_is_whole_and_a_warning(read, caplog, form, missing):
    data = FORMATS[form][:-missing]
    assert contents(read(data)) == PACKETS[:-1]
    [warning] = caplog.messages
    assert warning.endswith(
        f"monday.pcap ends inside packet 9,000 (byte {len(data):,}). "
        "The 8,999 packets before it were counted."
    )


@pytest.mark.parametrize("codec", ["gzip", "zstd", "xz", "bzip2"])
def test_compressed_data_that_is_cut_gives_what_is_whole_and_a_warning(read, caplog, codec):
    data = CODECS[codec](FORMATS["pcap"])
    found = contents(read(data[: len(data) * 2 // 3]))
    assert len(found) > 4000
    assert found == PACKETS[: len(found)]
    assert f"The {len(found):,} packets before" in caplog.text


@pytest.mark.parametrize("form", FORMATS)
def test_a_tail_of_zeros_is_a_cut_and_not_packets(read, caplog, form):
    assert contents(read(FORMATS[form] + bytes(600_000))) == PACKETS
    assert "The 9,000 packets before it were counted" in caplog.text


@pytest.mark.parametrize("codec", ["gzip", "xz", "bzip2"])
def test_padding_after_compressed_data_is_passed_over(read, caplog, codec):
    assert contents(read(CODECS[codec](pcap([FRAME])) + bytes(512))) == [FRAME]
    assert not caplog.records


def test_a_pipe_that_does_not_block_is_read_to_its_end(monkeypatch):
    read_end, write_end = os.pipe()
    os.set_blocking(read_end, False)
    pieces = [pcap([FRAME])[24:], pcap([FRAME])]

    def arrive(*_):
        return os.write(write_end, pieces.pop()) if pieces else os.close(write_end)

    monkeypatch.setattr("select.select", arrive)
    with open(read_end) as pipe:
        monkeypatch.setattr("sys.stdin", pipe)
        assert sum(len(frames.records) for frames in CaptureFile(Stream("-"))) == 2


def test_a_cut_is_noticed_even_between_two_packets(read, caplog):
    data = zstandard.compress(pcap([FRAME])) + zstandard.compress(pcap(PACKETS)[24:])[:20]
    assert contents(read(data)) == [FRAME]
    assert "ends inside packet 2" in caplog.text


def test_a_capture_without_packets_is_no_error(read):
    assert read(pcap([])) == read(NG.section()) == []


def test_an_unknown_link_type_without_packets_is_no_error(read):
    assert contents(read(NG_START + NG.interface(189) + NG.packet(FRAME))) == [FRAME]


BAD = {
    "is empty": b"",
    "is not a capture: it is text": b"time,source\n",
    "not a capture: it is text": b"a\tb\r\n1\t2\r\n",
    "ends inside its header": pcap([])[:20],
    "has link type 189": pcap([], link_type=189),
    "has link type 147": NG.section() + NG.interface(147) + NG.packet(FRAME),
    "at byte 83, after 1 packets: a record has an impossible length": (
        pcap([FRAME]) + struct.pack("<4I", 0, 0, 2**31, 60)
    ),
    "at byte 24, after 0 packets": pcap([]) + struct.pack("<4I", 0, 0, 2**23, 60) + bytes(9999),
    "at byte 83": pcap([FRAME]) + bytes(600_000) + pcap([FRAME])[24:],
    "needs over 128 MiB": b"\x28\xb5\x2f\xfd\x00\xa8" + bytes(20),
    "after 0 packets: a record has an impossible length": NG_START + NG.packet(FRAME)[:-1] + b"\1",
    "names an interface": NG_START + NG.packet(FRAME, interface=1),
    "has not described": NG_START + NG.section() + NG.packet(FRAME),
    "version 2.0": NG.section(major=2),
    "no byte-order mark": b"\n\r\r\n" + bytes(40),
    "timestamp resolution": NG.section() + NG.interface(resolution=99),
    "damaged gzip data": gzip.compress(pcap([FRAME]))[:-8] + bytes(8),
    "damaged xz data": lzma.compress(pcap([FRAME]))[:-12] + b"\xff" * 12,
    "damaged bzip2 data": b"BZh9" + b"\xff" * 40,
    "damaged zstd data": b"\x28\xb5\x2f\xfd" + b"\xff" * 40,
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_is_named_with_the_cause(read, cause):
    with pytest.raises(UserError, match=f"monday.pcap .*{cause}"):
        read(BAD[cause])


@given(st.sampled_from(list(FORMATS)), st.dictionaries(st.integers(0, 399), st.integers(0, 255)))
def test_damage_gives_frames_or_a_clear_error(read, form, changes):
    data = bytes(changes.get(at, byte) for at, byte in enumerate(FORMATS[form][:400]))
    try:
        records = read(data)
    except UserError:
        return
    assert all(packet in data for packet in contents(records))


@pytest.mark.parametrize("codec", CODECS)
def test_memory_does_not_follow_the_size_of_the_file(tmp_path, codec):
    path = tmp_path / "large"
    compress = CODECS[codec]
    path.write_bytes(compress(pcap([])) + compress(FORMATS["pcap"][24:]) * 60)
    tracemalloc.start()
    with Stream(str(path)) as stream:
        count = sum(len(frames.records) for frames in CaptureFile(stream))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 60 * len(PACKETS)
    assert peak < 60 * len(FORMATS["pcap"]) / 10
