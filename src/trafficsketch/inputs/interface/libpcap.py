"""Live capture where there is no AF_PACKET, through scapy's libpcap bindings.

Python touches each packet here, so this keeps up with far less than a ring does.
"""

import ctypes
import ctypes.util
import logging
import os
import select
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafficsketch._core import FRAME, SIGHTING, native
from trafficsketch._core import Direction as Seen
from trafficsketch.errors import UserError
from trafficsketch.hints import Hint
from trafficsketch.inputs import bpf
from trafficsketch.inputs.feed import LATENCY
from trafficsketch.inputs.interface.interfaces import ANY, missing_privilege
from trafficsketch.inputs.interface.links import ARPHRD_ETHER, ARPHRD_LOOPBACK
from trafficsketch.inputs.interface.live_feed import LiveFeed
from trafficsketch.inputs.interface.options import Direction, LiveOptions
from trafficsketch.inputs.interface.packet_socket import PACKET_OUTGOING
from trafficsketch.inputs.interface.selection import Selection
from trafficsketch.metrics import Counters
from trafficsketch.traffic import protocols
from trafficsketch.traffic.frames import Frames
from trafficsketch.units import MICROSECOND, SECOND

log = logging.getLogger(__name__)

_FRAMES_AT_ONCE = 1024
_TIMEOUT_MS = 50
_PCAP_D_IN = 1
_PCAP_D_OUT = 2
_DIRECTIONS = {Direction.IN: _PCAP_D_IN, Direction.OUT: _PCAP_D_OUT}
# libpcap does not say which way a frame went, so that is known only if one way is chosen.
_SEEN = {Direction.IN: Seen.IN, Direction.OUT: Seen.OUT}
_LOOPBACK_NAMES = ("lo", "lo0")
# The last fields of a FRAME, about stripped tags and offloads, of which libpcap tells nothing.
_NO_OFFLOAD = (0, 0, 0, 0)

# On `any`, libpcap 1.10 and later can put this header in place of each frame's own.
_SLL2 = np.dtype(
    {
        "names": ["protocol", "link", "hardware", "packet_type", "ethertype"],
        "formats": [">u2", ">u4", ">u2", "u1", ">u2"],
        "offsets": [0, 4, 8, 10, 18],  # the last is not its own: see _as_ethernet
    }
)

_COUNTED_TWICE = Hint(
    "stacked_interfaces",
    "This host has stacked interfaces, such as a bridge, and a frame counts on each of them. "
    "Leave out `backend: scapy`, or install libpcap 1.10 or later.",
)


class LibpcapCapture(LiveFeed):
    """Captures the frames of a point's interfaces, and copies the start of each into one buffer."""

    def __init__(self, options: LiveOptions, selection: Selection) -> None:
        super().__init__(options, selection)
        self._pcap = bpf.load()
        self._buffer = np.empty(_FRAMES_AT_ONCE * options.snap_length, np.uint8)
        self._handle: Any = None
        self._index: int | None = None  # of the one interface that the handle is on
        self._link_type = 0
        self._lost_at: int | None = None  # when it found that the handle gets no more frames
        self._read_until: int | None = None  # the time of the last read's last frame, if it had one
        self._dropped_so_far = 0
        self._last_failure = ""
        self._open()
        if options.filter and not self._handle:  # so that a mistake shows now, not when it is back
            bpf.compile_filter(options.filter, protocols.LINKTYPE_ETHERNET)

    def _open(self) -> None:
        """Leaves the capture closed, for `check` to try again, if the interface is down or gone."""
        device = ANY
        if self._selection.is_one_interface:
            if not (chosen := self._selection.members.chosen):
                return
            device = chosen[0].name
            self._index = chosen[0].number
        pcap = self._pcap
        error = ctypes.create_string_buffer(pcap.PCAP_ERRBUF_SIZE)
        self._handle = pcap.pcap_create(os.fsencode(device), error)
        if not self._handle:
            raise self._failure(error.value.decode(errors="replace"))
        self._dropped_so_far = 0
        self._lost_at = None
        try:
            self._activate()
        except UserError:
            self._close_handle()
            raise

    def _activate(self) -> None:
        pcap = self._pcap
        promiscuous = self._options.promiscuous and self._selection.is_one_interface
        pcap.pcap_set_snaplen(self._handle, self._options.snap_length)
        pcap.pcap_set_promisc(self._handle, promiscuous)
        pcap.pcap_set_timeout(self._handle, _TIMEOUT_MS)
        pcap.pcap_set_buffer_size(self._handle, self._options.buffer)
        status = pcap.pcap_activate(self._handle)
        if status == pcap.PCAP_ERROR_IFACE_NOT_UP:
            self._close_handle()
            return
        if status == pcap.PCAP_ERROR_PERM_DENIED:
            raise missing_privilege(self._options.interface)
        self._require_success(status)
        error = ctypes.create_string_buffer(pcap.PCAP_ERRBUF_SIZE)
        self._require_success(pcap.pcap_setnonblock(self._handle, 1, error))
        if not self._selection.is_one_interface:
            self._ask_for_interfaces()
        self._set_direction()
        self._set_filter()
        self._link_type = pcap.pcap_datalink(self._handle)
        if not native.knows_link_type(self._link_type):
            raise self._failure(f"trafficsketch cannot read its link type {self._link_type}")

    def _ask_for_interfaces(self) -> None:
        is_refused = self._pcap.pcap_set_datalink(self._handle, protocols.LINKTYPE_LINUX_SLL2)
        if is_refused and self._selection.is_pattern:
            raise self._failure("with the scapy backend, a pattern needs libpcap 1.10 or later")

    def _set_direction(self) -> None:
        # On loopback each packet goes both ways, and libpcap shows only its way in.
        if self._options.interface in _LOOPBACK_NAMES:
            return
        if direction := _DIRECTIONS.get(self._options.direction):
            # scapy has no binding for this one function.
            library = ctypes.CDLL(ctypes.util.find_library("pcap"))
            self._require_success(library.pcap_setdirection(self._handle, direction))

    def _set_filter(self) -> None:
        if not self._options.filter:
            return
        compiled = bpf.compile_on(self._handle, self._options.filter)
        status = self._pcap.pcap_setfilter(self._handle, ctypes.byref(compiled))
        self._pcap.pcap_freecode(ctypes.byref(compiled))
        self._require_success(status)

    def _require_success(self, status: int) -> None:
        if status < 0:  # above 0 are warnings
            raise self._failure(bpf.last_error(self._handle))

    def _failure(self, cause: str) -> UserError:
        return UserError(f"Cannot capture on {self._options.interface}: {cause}.")

    def read(self, timeout: float) -> Frames | None:
        if (frames := self._take()) is not None:
            return frames
        if self._handle:
            select.select([self._pcap.pcap_get_selectable_fd(self._handle)], [], [], timeout)
        else:
            time.sleep(timeout)
        return self._take()

    def _take(self) -> Frames | None:
        """Gives the frames that libpcap has ready. After an error, `check` closes the capture."""
        header = ctypes.POINTER(self._pcap.pcap_pkthdr)()
        data = ctypes.POINTER(ctypes.c_ubyte)()
        direction = _SEEN.get(self._options.direction, Seen.UNKNOWN)
        records: list[tuple[int, ...]] = []
        while self._handle and len(records) < _FRAMES_AT_ONCE:
            status = self._pcap.pcap_next_ex(self._handle, ctypes.byref(header), ctypes.byref(data))
            if status < 0:
                self._lost_at = self._lost_at or time.time_ns()
            if status <= 0:
                break
            packet = header.contents
            offset = len(records) * self._options.snap_length
            captured = min(packet.caplen, self._options.snap_length)
            ctypes.memmove(self._buffer.ctypes.data + offset, data, captured)
            stamp = packet.ts.tv_sec * SECOND + packet.ts.tv_usec * MICROSECOND
            place = (stamp, offset, captured, packet.len)
            records.append((*place, self._link_type, *_NO_OFFLOAD, direction))
        if not records:
            self._read_until = None
            return None
        frames = Frames(self._buffer, np.array(records, FRAME), self._options.tunnels)
        self._read_until = int(frames.times[-1])
        if self._link_type != protocols.LINKTYPE_LINUX_SLL2 or self._selection.is_one_interface:
            return frames
        headers = np.ndarray(len(records), _SLL2, self._buffer, strides=self._options.snap_length)
        sightings = np.empty(len(records), SIGHTING)
        sightings["link"] = headers["link"]
        sightings["packet_type"] = headers["packet_type"]
        _as_ethernet(frames.records, headers)
        return self._selected(frames, sightings)

    def check(self) -> bool:
        members = self._selection.check()
        if self._selection.is_one_interface and self._handle:
            indices = [link.number for link in members.chosen]
            if indices != [self._index]:
                self._lost_at = self._lost_at or time.time_ns()
        if self._lost_at and self._has_read_all_before(self._lost_at):
            self._close_handle()
        if not self._handle:
            self._try_to_open()
        return bool(self._handle) and not self._lost_at and self._selection.has_carrier(members)

    def _has_read_all_before(self, moment: int) -> bool:
        """An interface's last frames come a little after it has gone, and may be many."""
        if abs(time.time_ns() - moment) <= LATENCY:  # the clock may step back
            return False
        return self._read_until is None or self._read_until > moment

    def _try_to_open(self) -> None:
        try:
            self._open()
        except UserError as error:
            if str(error) != self._last_failure:
                log.warning(str(error))
            self._last_failure = str(error)

    def counters(self) -> Counters:
        members = self._selection.members
        knows_interfaces = self._link_type == protocols.LINKTYPE_LINUX_SLL2
        if self._options.interface == ANY and not knows_interfaces and members.ignored:
            return Counters(hints=(_COUNTED_TWICE,))
        return super().counters()

    def _take_kernel_drops(self) -> int:
        statistics = self._pcap.pcap_stat()
        if not self._handle or self._pcap.pcap_stats(self._handle, ctypes.byref(statistics)):
            return 0
        before = self._dropped_so_far
        self._dropped_so_far = int(statistics.ps_drop)
        return (self._dropped_so_far - before) % 2**32

    def _close_handle(self) -> None:
        if self._handle:
            self._pcap.pcap_close(self._handle)
        self._handle = None

    def close(self) -> None:
        self._close_handle()
        self._selection.close()


def _as_ethernet(records: NDArray[np.void], headers: NDArray[np.void]) -> None:
    """Gives the frames their lengths on the wire, which libpcap's own header has changed.

    Where that header stands for Ethernet's, its end is made into one, with meaningless addresses.
    Other frames lose it if they are IP.
    """
    headers["ethertype"] = headers["protocol"]
    is_ethernet = np.isin(headers["hardware"], [ARPHRD_ETHER, ARPHRD_LOOPBACK])
    is_ip = np.isin(headers["protocol"], [protocols.ETHERTYPE_IPV4, protocols.ETHERTYPE_IPV6])
    is_bare = is_ip & ~is_ethernet
    cut = np.where(is_bare, _SLL2.itemsize, _SLL2.itemsize - protocols.ETHERNET_HEADER_SIZE)
    records["link_type"] = np.where(is_bare, protocols.LINKTYPE_RAW, protocols.LINKTYPE_ETHERNET)
    records["direction"] = np.where(headers["packet_type"] == PACKET_OUTGOING, Seen.OUT, Seen.IN)
    records["offset"] = records["offset"] + cut
    records["captured"] = records["captured"] - cut
    records["length"] = records["length"] - cut
