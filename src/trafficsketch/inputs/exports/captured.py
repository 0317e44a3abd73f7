"""The flow records that the UDP datagrams in captures carry."""

import functools
import logging
from collections.abc import Iterable, Iterator

from trafficsketch.errors import UserError
from trafficsketch.inputs.exports.decoder import Decoder, looks_like_export
from trafficsketch.inputs.exports.exporters import MAX_EXPORTERS, Exporter
from trafficsketch.inputs.exports.problems import WHY_LEFT_OUT, describe
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.inputs.exports.unsupported import ONLY_UDP, TcpWatch
from trafficsketch.traffic.addresses import ADDRESS_BITS, format_prefix
from trafficsketch.traffic.frames import Frames, Records
from trafficsketch.traffic.protocols import UDP, UDP_HEADER_SIZE, UDP_LENGTH_AT
from trafficsketch.traffic.summary.totals import MAX_TOTAL

log = logging.getLogger(__name__)

_READ_AHEAD = 32_768  # records


def file_decoder(rules: CountingRules) -> Decoder:
    decoder = Decoder(read_ahead=_READ_AHEAD)
    decoder.follow(rules)
    return decoder


def records_in(batches: Iterable[Frames], name: str, decoder: Decoder) -> Iterator[Frames]:
    """Gives the records in the capture `name`, and then logs its problems.

    The `decoder` may know templates and rates from earlier captures.
    """
    decoder.start_counting()
    total = 0
    tcp = TcpWatch()
    for records in _decode(batches, decoder, tcp):
        total += int(max(records["packets"].sum(dtype=float), records["bytes"].sum(dtype=float)))
        if total > MAX_TOTAL:
            raise UserError(f"The records in {name} count more than a sketch can hold.")
        if len(records):
            yield Frames(b"", records)
    if tcp.has_seen_ipfix:
        if not decoder.datagrams:
            raise UserError(f"{name} has IPFIX over TCP. {ONLY_UDP}")
        log.warning(f"{name} also has IPFIX over TCP, which is not counted. {ONLY_UDP}")
    if not decoder.datagrams:
        raise UserError(
            f"{name} has no NetFlow, IPFIX or sFlow datagrams, and only UDP is read. "
            "To count its own packets, leave out --exports."
        )
    for problem, culprit in decoder.culprits.items():
        log.warning(f"{name}: {describe(problem, decoder.problems[problem])} ({culprit}).")
    for reason, amount in decoder.left_out.items():
        if any(amount):
            traffic = f"{_counted(amount.packets, 'packet')} and {_counted(amount.bytes, 'byte')}"
            log.warning(f"{name}: {traffic} are left out, because {WHY_LEFT_OUT[reason]}.")


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _decode(batches: Iterable[Frames], decoder: Decoder, tcp: TcpWatch) -> Iterator[Records]:
    for frames in batches:
        buffer = memoryview(frames.buffer)  # type: ignore[arg-type]
        packets = frames.parsed()
        tcp.look_at(buffer, packets)
        for version, source, source_port, at, captured, time in _udp_packets(packets):
            length_at = at + UDP_LENGTH_AT
            length = int.from_bytes(buffer[length_at : length_at + 2]) or captured
            payload = bytes(buffer[at + UDP_HEADER_SIZE : at + min(captured, length)])
            if not looks_like_export(payload):
                continue
            exporter = _name_of(version, *source)
            if captured < length:  # by a snap length, or as the first of several fragments
                decoder.count_truncated(exporter)
                continue
            decoder.receive(exporter, source_port, payload, time)
            while decoder.is_full:
                yield decoder.take()
    yield from decoder.finish()


def _udp_packets(packets: Records) -> Iterator[tuple[int, list[int], int, int, int, int]]:
    """Gives the packets with a UDP payload as plain numbers, which a loop reads fastest."""
    packets = packets[(packets["protocol"] == UDP) & (packets["transport_size"] > UDP_HEADER_SIZE)]
    source_ports = packets["ports"] >> 16
    return zip(
        packets["version"].tolist(),
        packets["source"].tolist(),
        source_ports.tolist(),
        packets["transport_offset"].tolist(),
        packets["transport_size"].tolist(),
        packets["time"].tolist(),
        strict=True,
    )


@functools.lru_cache(maxsize=MAX_EXPORTERS)
def _name_of(version: int, high: int, low: int) -> Exporter:
    return format_prefix(version, high << 64 | low, ADDRESS_BITS[version])
