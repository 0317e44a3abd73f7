"""Reads a pcap or pcapng capture as a stream, through one buffer.

The core scans the unread part of the buffer and lists the packets in it, which stay where they are.
It stops when its list is full, at a record that is not all there yet, at a block that describes a
section or an interface, or at damage. This module deals with the reason, and lets it go on.
"""

import logging
from collections import Counter
from collections.abc import Iterator

import numpy as np

from trafficsketch._core import FRAME, INTERFACE, Stop, native
from trafficsketch.errors import UserError
from trafficsketch.inputs.files import headers, remedies
from trafficsketch.inputs.files.filters import FileFilter
from trafficsketch.inputs.files.streams import Stream
from trafficsketch.traffic.frames import Frames

log = logging.getLogger(__name__)

# Large enough that Python's part is small, and small enough for the processor's caches.
_BUFFER_SIZE = 1 << 20
_FRAMES_AT_ONCE = 16_384
_START_SIZE = 12  # so many bytes are looked at to tell what a file is

_DAMAGE = {
    Stop.BAD_LENGTH: "a record has an impossible length",
    Stop.BAD_INTERFACE: "a packet names an interface that the file has not described",
}


class NotACaptureError(UserError):
    """The input has no packets in any format that is known."""


class CaptureFile:
    """Gives a capture's frames in batches, each of which is valid until the next is asked for."""

    def __init__(self, stream: Stream, frame_filter: FileFilter | None = None) -> None:
        """Reads the first header, and raises UserError if this is no capture that can be read."""
        self._stream = stream
        self._filter = frame_filter
        self._buffer = memoryview(bytearray(_BUFFER_SIZE))
        self._unread = self._buffer[:0]
        self._position = 0  # of `_unread`, in the capture
        self._packets = 0
        self._interface_room = np.zeros(1, INTERFACE)  # doubles whenever it is full
        self._interfaces = self._interface_room[:0]  # those of the present section
        self._unknown_link_types: set[int] = set()
        self._left_out = Counter[int]()  # packets, by their unknown link type

        start = stream.peek(_START_SIZE)
        if not start:
            if stream.cut_off:
                raise self._ends_in_header()
            raise NotACaptureError(f"{stream.name} is empty.")
        self._is_pcapng = start.startswith(headers.SECTION_MAGIC)
        # In pcapng, the section header will set the real order.
        order = headers.LITTLE_ENDIAN if self._is_pcapng else headers.pcap_order(start)
        if order is None:
            raise remedies.foreign_format(stream) or self._not_a_capture(start)
        self._order = order
        has_header = self._read_header_block() if self._is_pcapng else self._read_pcap_header()
        if not has_header:
            raise self._ends_in_header()

    def __iter__(self) -> Iterator[Frames]:
        return map(self.matching, self.unfiltered())

    def matching(self, frames: Frames) -> Frames:
        return self._filter.apply(frames) if self._filter else frames

    def unfiltered(self) -> Iterator[Frames]:
        for frames in self._scan():
            readable = self._without_unknown_links(frames) if self._unknown_link_types else frames
            if len(readable.records):
                yield readable
        self._report_left_out()
        self._warn_if_cut_off()

    def first_time(self) -> int | None:
        """Gives the time of the first packet, if there is one. Call it instead of iterating."""
        return next((int(frames.times[0]) for frames in self._scan(frames_at_once=1)), None)

    def _scan(self, frames_at_once: int = _FRAMES_AT_ONCE) -> Iterator[Frames]:
        records = np.empty(frames_at_once, FRAME)
        latest_time = 0  # for packets without a timestamp of their own
        while True:
            big_endian = self._order == headers.BIG_ENDIAN
            stop, count, used = native.scan_records(
                self._unread, self._is_pcapng, big_endian, self._interfaces, latest_time, records
            )
            frames = Frames(self._advance(used), records[:count])
            self._packets += count
            if count:
                latest_time = int(frames.times[-1])
                yield frames
            if stop in _DAMAGE:
                self._refuse_another_capture()
                # A machine that crashes can leave the end of a file filled with zeros.
                if self._only_zeros_are_left():
                    break
                raise self._damaged(_DAMAGE[Stop(stop)])
            if stop == Stop.HEADER and not self._read_header_block():
                break
            if stop == Stop.NEEDS_DATA and not self._fill(len(self._unread) + 1):
                self._refuse_another_capture()
                break

    def _refuse_another_capture(self) -> None:
        """Raises if the scan has stopped at the header of another capture, as after `cat`.

        Only pcapng may follow pcapng, and the scan does not stop at that.
        """
        start = bytes(self._unread[: headers.PCAP_HEADER_SIZE])
        if len(start) == headers.PCAP_HEADER_SIZE and headers.starts_a_capture(start):
            raise remedies.joined_captures(self._stream, self._position)

    def _advance(self, size: int) -> memoryview:
        """Gives the next `size` bytes of the buffer, which then count as read."""
        passed = self._unread[:size]
        self._unread = self._unread[size:]
        self._position += size
        return passed

    def _fill(self, wanted: int) -> bool:
        """Reads on until `wanted` bytes are unread. Gives False if the stream ends first."""
        have = len(self._unread)
        if have >= wanted:
            return True
        if wanted > len(self._buffer):
            self._buffer = memoryview(bytearray(max(wanted, 2 * len(self._buffer))))
        self._buffer[:have] = self._unread
        while have < wanted and (size := self._stream.read_into(self._buffer[have:])):
            have += size
        self._unread = self._buffer[:have]
        return have >= wanted

    def _only_zeros_are_left(self) -> bool:
        rest = bytes(self._unread)
        while rest and not rest.strip(b"\0"):
            rest = self._stream.read(_BUFFER_SIZE)
        return not rest

    def _read_pcap_header(self) -> bool:
        """Gives False if the stream ends first."""
        if not self._fill(headers.PCAP_HEADER_SIZE):
            return False
        interface = headers.pcap_interface(self._advance(headers.PCAP_HEADER_SIZE), self._order)
        if not native.knows_link_type(interface.link_type):
            raise remedies.unknown_link(self._stream, interface.link_type)
        self._add_interface(interface)
        if self._filter:
            self._filter.program(interface.link_type)  # fails now, even if no packet follows
        return True

    def _read_header_block(self) -> bool:
        """Reads a section header or an interface block. Gives False if the stream ends first."""
        if not self._fill(headers.SMALLEST_BLOCK):
            return False
        try:
            is_section = self._unread[: len(headers.SECTION_MAGIC)] == headers.SECTION_MAGIC
            if is_section:
                self._order = headers.section_order(self._unread)
            size = headers.block_size(self._unread, self._order)
            if size < headers.SMALLEST_BLOCK or size % 4 or size > native.MAX_RECORD_SIZE:
                raise headers.HeaderError(_DAMAGE[Stop.BAD_LENGTH])
            if not self._fill(size):
                return False
            if is_section:
                headers.check_section(self._unread[:size], self._order)
                self._interfaces = self._interfaces[:0]
            else:
                self._add_interface(headers.pcapng_interface(self._unread[:size], self._order))
        except headers.HeaderError as error:
            raise self._damaged(str(error)) from None
        self._advance(size)
        return True

    def _add_interface(self, interface: headers.Interface) -> None:
        count = len(self._interfaces)
        if count == headers.MAX_INTERFACES:
            raise headers.HeaderError(f"a section has over {headers.MAX_INTERFACES:,} interfaces")
        if count == len(self._interface_room):
            self._interface_room = np.resize(self._interface_room, 2 * count)
        self._interface_room[count] = interface
        self._interfaces = self._interface_room[: count + 1]
        # Capture programs list interfaces that they saw nothing on, so this is no error yet.
        if not native.knows_link_type(interface.link_type):
            self._unknown_link_types.add(interface.link_type)

    def _without_unknown_links(self, frames: Frames) -> Frames:
        link_types = frames.records["link_type"]
        counts = np.bincount(link_types)
        is_known = np.ones(len(counts), bool)
        for link_type in self._unknown_link_types.intersection(np.flatnonzero(counts).tolist()):
            self._left_out[link_type] += int(counts[link_type])
            is_known[link_type] = False
        return frames if is_known.all() else frames.select(is_known[link_types])

    def _report_left_out(self) -> None:
        if not self._left_out:
            return
        [(commonest, _)] = self._left_out.most_common(1)
        if self._left_out.total() == self._packets:
            raise remedies.unknown_link(self._stream, commonest)
        others = f" and {len(self._left_out) - 1:,} more" if len(self._left_out) > 1 else ""
        log.warning(
            f"Left out of {self._stream.name}: {self._left_out.total():,} of {self._packets:,} "
            f"packets, since trafficsketch cannot read link type {commonest}{others}."
        )

    def _not_a_capture(self, start: bytes) -> UserError:
        # Text is not quoted, since it may be a secret.
        what = "it is text" if remedies.is_text(start) else f"it starts with {start[:4].hex(' ')}"
        return NotACaptureError(
            f"{self._stream.name} is not a capture: {what}. "
            "Expected pcap or pcapng, plain or compressed with gzip, zstd, xz or bzip2."
        )

    def _ends_in_header(self) -> UserError:
        return NotACaptureError(f"{self._stream.name} ends inside its header, before any packet.")

    def _damaged(self, cause: str) -> UserError:
        return UserError(
            f"{self._stream.name} is damaged at byte {self._position:,}, "
            f"after {self._packets:,} packets: {cause}."
        )

    def _warn_if_cut_off(self) -> None:
        if self._unread or self._stream.cut_off:
            log.warning(
                f"{self._stream.name} ends inside packet {self._packets + 1:,} "
                f"(byte {self._position + len(self._unread):,}). "
                f"The {self._packets:,} packets before it were counted."
            )
