"""The parsers in Python. Each target may return, but must raise nothing."""

import contextlib
import logging
import struct
import tempfile
import zlib
from unittest import mock

from trafficsketch import sketches
from trafficsketch.errors import UserError
from trafficsketch.inputs.exports import flow_table
from trafficsketch.inputs.exports.decoder import Decoder
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.inputs.files.capture import CaptureFile
from trafficsketch.inputs.files.streams import Stream
from trafficsketch.traffic.addresses import parse_prefix
from trafficsketch.traffic.format import encoding
from trafficsketch.traffic.format.checking import unpack
from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.questions.answering import Answering, NoSampleError
from trafficsketch.traffic.questions.distinct import Diversity
from trafficsketch.traffic.questions.heavy import HeavySearch
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.lookup import Lookup
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.networks import Networks
from trafficsketch.traffic.questions.question import Question
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.summary.compression import FormatError, compress
from trafficsketch.traffic.summary.flow_packing import pack_flow_sample, unpack_flow_sample
from trafficsketch.traffic.summary.layout import PUBLIC_SECRET, Layout, Shape
from trafficsketch.traffic.summary.packet_sample import Delays
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.unit import Unit
from trafficsketch.units import SECOND

LAYOUT = Layout(Shape(64, 2, 8), PUBLIC_SECRET)
BETWEEN = b"<cut>"  # parts of one input
AS_IT_IS = b"!"  # before the name of a section that is already compressed

_accumulator = Accumulator(LAYOUT)
_lookup = Lookup.parse("192.0.0.0/9", None)
_NAMES = Names(Networks({"some": [parse_prefix("192.0.0.0/9")]}))
_QUESTIONS = [
    Question.parse("flow", threshold=0.25, at_least=3),
    Question.parse("source/16,service,packet-type,direction,source-network", threshold=0),
    Question.parse("source-prefix", ["destination=0.0.0.0/1,::/0", "port!=1"], threshold=0.25),
]
_EXPORT_RULES = [
    CountingRules(),
    CountingRules(inside_addresses=True),
    CountingRules(input_interfaces=(1,), default_sampling_rate=10),
    CountingRules(output_interfaces=(2,)),
    CountingRules(sampling_rate=3),
]


def files(data: bytes) -> None:
    """A whole capture file, perhaps compressed."""
    logging.disable()
    with tempfile.TemporaryFile(buffering=0) as file:
        file.write(data)
        with contextlib.suppress(UserError), Stream("capture", file) as stream:
            for frames in CaptureFile(stream):
                _accumulator.count(frames)


def exports(data: bytes) -> None:
    """Datagrams from one exporter, which must count the same in one batch as in many.

    An empty one lets a minute pass. The last bit of a datagram's time chooses its source port, and
    the size of the input the settings.
    """
    with mock.patch.object(flow_table, "MAX_FLOWS_EACH", 2):
        assert _decode_exports(data, take_each=False) == _decode_exports(data, take_each=True)


def _decode_exports(data: bytes, take_each: bool) -> list[bytes]:
    decoder = Decoder(backlog_delay=len(data) % 2 * SECOND)
    decoder.follow(_EXPORT_RULES[len(data) % len(_EXPORT_RULES)])
    batches = []
    for minute, datagram in enumerate(data.split(BETWEEN)):
        source_port = int.from_bytes(datagram[7:8]) % 2
        decoder.receive("exporter", source_port, datagram, 0)
        if take_each or not datagram:
            batches.append(decoder.take())
        if not datagram:
            decoder.advance(minute * 61 * SECOND)
    batches += decoder.finish()
    decoder.hints()
    for records in batches:
        assert (records["packets"] > 0).all()
        _accumulator.count(Frames(b"", records))
    counted = ["source", "destination", "ports", "protocol", "packets", "bytes", "packet_type"]
    return sorted(
        b"".join(row[name].tobytes() for name in counted) for rows in batches for row in rows
    )


def summaries(data: bytes) -> None:
    """A summary's head, and then each section's name and content in turn.

    Sections are compressed here, and size and checksum are put right, or no change would get past.
    """
    head, *parts = data.split(BETWEEN)
    body = bytearray(head.ljust(12, b"\0"))
    for name, content in zip(parts[::2], parts[1::2], strict=False):
        packed = content if name.startswith(AS_IT_IS) else compress(content)
        name = name.lstrip(AS_IT_IS)[:99]
        body += struct.pack(f"<H{len(name)}sI", len(name), name, len(packed)) + packed
    body[6:12] = struct.pack("<HI", len(parts) // 2 % 65536, len(body) + 4)
    try:
        window = encoding.decode(bytes(body) + struct.pack("<I", zlib.crc32(body)), LAYOUT).window
        unpacked = unpack(LAYOUT, window.sections, window.totals, window.gaps)
    except FormatError:
        return
    summary = Summary(LAYOUT)
    window.add_to(summary, cells=unpacked)
    if (window.totals + window.totals).fits:
        window.add_to(summary, cells=unpacked)
    search = HeavySearch(summary, Unit.BYTES, 0.25)
    for key in (Key.SOURCE_PREFIX, Key.FLOW):
        search.rows(key)
    _lookup.row(summary)
    with contextlib.suppress(NoSampleError):
        answering = Answering(summary, _NAMES)
        for question in _QUESTIONS:
            for row in answering.answer(question).rows:
                for unit in Unit:
                    assert 0 <= row.low(unit) <= row.estimate(unit) <= row.high(unit)
    # What has been accepted must also be fit to pass on.
    unpack_flow_sample(pack_flow_sample(summary.flow_sample))
    Diversity.of(summary, 0.25)
    summary.distinct("flows").inverse_distribution()
    if (sizes := summary.packet_sizes()).total:
        sizes.quantile(0.5)
    Delays.between(summary.packet_sample, summary.packet_sample)


def library(data: bytes) -> None:
    """A stored sketch of the library: its head, and then its state before compression."""
    head, _, state = data.partition(BETWEEN)
    for name in sketches.__all__:
        if name.encode() in head:
            with contextlib.suppress(ValueError):
                getattr(sketches, name).from_bytes(head + compress(state)).to_bytes()
