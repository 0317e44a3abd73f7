"""Live capture on Linux, through an AF_PACKET TPACKET_V3 ring. See packet(7).

The ring is memory that is shared with the kernel, and divided into blocks. The kernel fills one
block after another with frames, and hands each over when it is full or its time is up. If it comes
round to a block that has not been given back, it drops frames, and counts them.

Nothing is copied: the frames that `read` gives lie in the ring. So it holds their blocks until the
next call, and gives them back then.
"""

import contextlib
import errno
import logging
import select
import socket
import threading
import time
from dataclasses import replace

import numpy as np

from trafficsketch._core import FRAME, SIGHTING, native
from trafficsketch.errors import UsageError, UserError
from trafficsketch.inputs.bpf import Program
from trafficsketch.inputs.feed import LATENCY
from trafficsketch.inputs.interface import packet_socket
from trafficsketch.inputs.interface.fanout import Fanout
from trafficsketch.inputs.interface.interfaces import missing_privilege
from trafficsketch.inputs.interface.kernel_filter import (
    REJECT,
    check_filter_suits,
    kernel_program,
    without_links,
)
from trafficsketch.inputs.interface.links import Link
from trafficsketch.inputs.interface.live_feed import LiveFeed
from trafficsketch.inputs.interface.options import LiveOptions
from trafficsketch.inputs.interface.pacing import Pacing
from trafficsketch.inputs.interface.selection import Members, Selection
from trafficsketch.traffic.frames import Frames

log = logging.getLogger(__name__)

_SMALLEST_BLOCK_SIZE = 1 << 17
_LARGEST_BLOCK_SIZE = 1 << 19
_WANTED_BLOCKS = 32
_BLOCK_TIMEOUT_MS = 50  # twice this must stay below feed.LATENCY

# Many blocks in one call keep the thread from queueing for the GIL when it is behind.
_BYTES_AT_ONCE = 1 << 21
_SMALLEST_SLOT = 64  # no frame takes fewer bytes of a block

_ALL_INTERFACES = 0  # as an index to bind to


def _block_size_for(buffer: int) -> int:
    """Chooses the largest power of two that leaves the ring enough blocks, within bounds.

    Waking up for a block costs as much as counting a thousand packets, so large blocks are cheaper.
    But a block is also handed over when its time is up, so few blocks cannot bridge a long pause.
    """
    exponent = (buffer // _WANTED_BLOCKS).bit_length() - 1
    return min(max(1 << exponent, _SMALLEST_BLOCK_SIZE), _LARGEST_BLOCK_SIZE)


class Ring(LiveFeed):
    """Captures the frames of a point's interfaces, or with a `fanout` its share of them.

    While its one interface is not there, it has its socket and its memory, and waits unbound.
    """

    def __init__(
        self, options: LiveOptions, selection: Selection, fanout: Fanout | None = None
    ) -> None:
        super().__init__(options, selection)
        self._fanout = fanout
        self._fanout_id: int | None = None
        self._program = kernel_program(options)
        self._block_size = _block_size_for(options.buffer)
        self._block_count = options.buffer // self._block_size
        # The kernel keeps at least three quarters of the ring to write to.
        self._blocks_at_once = min(_BYTES_AT_ONCE // self._block_size, self._block_count // 4)
        self._records = np.empty(_BYTES_AT_ONCE // _SMALLEST_SLOT, FRAME)
        self._sightings = np.empty(len(self._records) if selection.selects_frames else 0, SIGHTING)
        self._pacing = Pacing(options.buffer, time.monotonic())
        self._has_warned = False
        self._changing = threading.Lock()  # a reload changes the program from another thread
        self._followed: Members | None = None
        self._lost_at: int | None = None  # when it found that its interface had gone
        self._is_empty = True
        if options.filter and not selection.is_one_interface:
            check_filter_suits(options.filter, hardware=None)
        elif options.filter and selection.members.chosen:
            check_filter_suits(options.filter, selection.members.chosen[0].hardware)
        try:
            self._start()
        except PermissionError:
            raise missing_privilege(options.interface) from None
        except OSError as error:
            message = f"Cannot capture on {options.interface}: {error.strerror}."
            if error.errno == errno.ENOMEM:
                message += " Lower the point's buffer, or shorten its filter."
            raise UserError(message) from None

    def _start(self) -> None:
        self._open()
        try:
            self._follow(self._selection.members)
        except OSError as error:
            if error.errno not in (errno.ENODEV, errno.ENETDOWN):  # or it has just gone
                self.close()
                raise

    def _open(self) -> None:
        """Makes a new socket and ring, as yet unbound. If that fails, the old ones stay."""
        with contextlib.ExitStack() as on_failure:
            sock = on_failure.enter_context(packet_socket.create())
            packet_socket.attach_filter(sock, self._program)  # to hear now if it is too long
            packet_socket.attach_filter(sock, REJECT)
            memory = on_failure.enter_context(
                packet_socket.map_ring(sock, self._block_size, self._block_count, _BLOCK_TIMEOUT_MS)
            )
            on_failure.pop_all()
        self._socket = sock
        self._memory = memory
        self._attached = REJECT
        self._has_joined = False
        self._first_block = 0  # of those that are held, or else the next to come
        self._blocks_held = 0
        self._poll = select.poll()
        self._poll.register(sock, select.POLLIN)
        if self._selection.news:
            self._poll.register(self._selection.news, select.POLLIN)

    def _follow(self, members: Members) -> bool:
        """Points the socket at these interfaces. Gives whether it now gets their frames."""
        with self._changing:
            if self._selection.is_one_interface:
                return self._follow_one(members.chosen[0] if members.chosen else None)
            if members is not self._followed:
                self._connect(_ALL_INTERFACES, is_up=True)
                try:
                    self._attach(without_links(self._program, members.ignored))
                except OSError:  # no room for it, and the core selects the frames in any case
                    self._attach(self._program)
                self._followed = members
            return True

    def _follow_one(self, link: Link | None) -> bool:
        # The kernel resumes by itself after down and up, but not on an interface made anew.
        if link is None or not packet_socket.is_bound_to(self._socket, link.number):
            self._attach(REJECT)  # the interface that it was bound to may only have been renamed
            if not self._can_be_bound_again() or link is None:
                return False
            if self._has_joined:
                self._start_afresh()
            self._warn_unless_filter_suits(link)
        if not self._connect(link.number, link.is_up):
            return False
        self._attach(self._program)
        self._lost_at = None
        return True

    def _can_be_bound_again(self) -> bool:
        """A member of a group needs a new ring for that, so the old one must be read to its end."""
        if not self._has_joined:
            return True
        self._lost_at = self._lost_at or time.monotonic_ns()
        return self._is_empty and time.monotonic_ns() > self._lost_at + LATENCY

    def _start_afresh(self) -> None:
        old_memory = self._memory
        old_socket = self._socket
        self._dropped += self._take_kernel_drops()
        self._open()
        old_memory.close()
        old_socket.close()

    def _warn_unless_filter_suits(self, link: Link) -> None:
        try:
            if self._options.filter:
                check_filter_suits(self._options.filter, link.hardware)
        except UsageError as error:
            log.warning(f"Nothing counts on {link.name}. {error}")

    def _connect(self, index: int, is_up: bool) -> bool:
        """Binds the socket and joins the group, unless that is done. Gives whether it is."""
        if not packet_socket.is_bound_to(self._socket, index):
            promiscuous = self._options.promiscuous and index != _ALL_INTERFACES
            packet_socket.bind(self._socket, index, promiscuous)
        if self._fanout and not self._has_joined:
            # Until it has joined, it would get the frames of the others too.
            if not is_up:  # older kernels let no socket join
                return False
            self._fanout_id = self._fanout.join(self._socket, left=self._fanout_id)
            self._has_joined = True
        return True

    def _attach(self, program: Program) -> None:
        if program is not self._attached and not np.array_equal(program, self._attached):
            packet_socket.attach_filter(self._socket, program)
        self._attached = program

    def prepare_for_loss(self) -> None:
        if self._options.for_loss:
            return
        program = kernel_program(replace(self._options, for_loss=True))
        with self._changing:
            if self._attached is not REJECT:
                self._attach(program)
            self._program = program
            self._followed = None
            self._options = replace(self._options, for_loss=True)

    def read(self, timeout: float) -> Frames | None:
        native.release_ring(self._memory, self._block_size, self._first_block, self._blocks_held)
        self._first_block = (self._first_block + self._blocks_held) % self._block_count
        frame_count = self._hold_ready_blocks()
        if not self._blocks_held:
            if pause := self._pacing.pause(time.monotonic()):
                time.sleep(min(pause, timeout))
            self._wait(timeout)
            frame_count = self._hold_ready_blocks()
        is_behind = self._blocks_held == self._blocks_at_once
        self._pacing.note_read(self._blocks_held * self._block_size, frame_count, is_behind)
        if self._is_empty:
            return None
        frames = Frames(self._memory, self._records[:frame_count], self._options.tunnels)
        if self._selection.selects_frames:
            return self._selected(frames, self._sightings[:frame_count])
        return frames

    def _wait(self, timeout: float) -> None:
        """A change of the host's interfaces ends the wait too, and is followed at once."""
        for descriptor, events in self._poll.poll(timeout * 1000):
            if descriptor != self._socket.fileno():
                self._try_to_follow(self._selection.follow())
            elif events & select.POLLERR:
                # The interface went down. Until the error is read, poll would return at once.
                self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)

    def _hold_ready_blocks(self) -> int:
        """Lists the frames of the blocks that have been handed over, and gives their number."""
        self._blocks_held, frame_count, unfilled_slots = native.scan_ring(
            self._memory,
            self._block_size,
            self._first_block,
            self._blocks_at_once,
            self._records,
            self._sightings,
        )
        self._is_empty = not self._blocks_held
        if unfilled_slots and not self._has_warned:
            self._has_warned = True
            log.warning(
                f"The kernel drops offloaded frames on {self._options.interface} that it cannot "
                "describe. Use a newer one, or turn the offload off, or set the backend to scapy."
            )
        return frame_count

    def check(self) -> bool:
        members = self._selection.check()
        return self._try_to_follow(members) and self._selection.has_carrier(members)

    def _try_to_follow(self, members: Members) -> bool:
        try:
            return self._follow(members)
        except OSError:  # the interface has gone again
            return False

    def _take_kernel_drops(self) -> int:
        return packet_socket.take_drops(self._socket)

    def close(self) -> None:
        self._memory.close()
        self._socket.close()
        self._selection.close()
