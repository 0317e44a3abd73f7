"""The system calls on an AF_PACKET socket, with the names of packet(7) and linux/if_packet.h."""

import contextlib
import ctypes
import mmap
import os
import socket
import struct
from collections.abc import Mapping

from trafficsketch.inputs.bpf import Program

_libc = ctypes.CDLL(None, use_errno=True)

PACKET_OUTGOING = 4  # the packet type of a frame that the host sends

_SO_ATTACH_FILTER = 26
_ETH_P_ALL = 3

_SOL_PACKET = 263
_PACKET_ADD_MEMBERSHIP = 1
_PACKET_DROP_MEMBERSHIP = 2
_PACKET_RX_RING = 5
_PACKET_STATISTICS = 6
_PACKET_VERSION = 10
_PACKET_VNET_HDR = 15
_PACKET_FANOUT = 18

_TPACKET_V3 = 2
_PACKET_MR_PROMISC = 1
_PACKET_FANOUT_HASH = 0
_PACKET_FANOUT_FLAG_ROLLOVER = 0x1000
_PACKET_FANOUT_FLAG_UNIQUEID = 0x2000

_SOCK_FPROG = struct.Struct("HP")  # number of instructions, their address
_SOCKADDR_LL = struct.Struct("HHi12x")  # family, protocol, interface
_PACKET_MREQ = struct.Struct("iH10x")  # interface, type
_TPACKET_REQ3 = struct.Struct("5I8x")  # size and number of blocks, the same of frames, timeout
_TPACKET_STATS_V3 = struct.Struct("4xI4x")  # drops

_NOMINAL_FRAME_SIZE = 2048  # the kernel checks it, but packs frames tightly whatever it is


def create() -> socket.socket:
    """Opens a socket that receives nothing until it is bound, so no frame gets in unfiltered."""
    return socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)


def attach_filter(sock: socket.socket, program: Program) -> None:
    """Sets the socket's program. The kernel swaps it for an earlier one between two frames."""
    request = _SOCK_FPROG.pack(len(program), program.ctypes.data)
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, request)


def map_ring(sock: socket.socket, block_size: int, block_count: int, timeout_ms: int) -> mmap.mmap:
    """Gives the socket a ring, in which each frame comes with a description of its offload."""
    size = block_size * block_count
    frame_count = size // _NOMINAL_FRAME_SIZE
    request = _TPACKET_REQ3.pack(
        block_size, block_count, _NOMINAL_FRAME_SIZE, frame_count, timeout_ms
    )
    sock.setsockopt(_SOL_PACKET, _PACKET_VERSION, _TPACKET_V3)
    sock.setsockopt(_SOL_PACKET, _PACKET_VNET_HDR, 1)
    sock.setsockopt(_SOL_PACKET, _PACKET_RX_RING, request)
    return mmap.mmap(sock.fileno(), size)


def bind(sock: socket.socket, index: int, promiscuous: bool) -> None:
    """Starts capture on the interface with this index."""
    # Python's own bind takes only a name, and `any` is the index 0.
    address = _SOCKADDR_LL.pack(socket.AF_PACKET, socket.htons(_ETH_P_ALL), index)
    if _libc.bind(sock.fileno(), address, len(address)):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    if promiscuous:
        _change_promiscuity(sock, _PACKET_ADD_MEMBERSHIP, index)


def _change_promiscuity(sock: socket.socket, change: int, index: int) -> None:
    sock.setsockopt(_SOL_PACKET, change, _PACKET_MREQ.pack(index, _PACKET_MR_PROMISC))


def is_bound_to(sock: socket.socket, index: int) -> bool:
    """Says no if the interface has gone, even if another now has the same index."""
    # Python's own getsockname fails on a name that is not UTF-8.
    address = ctypes.create_string_buffer(_SOCKADDR_LL.size)
    _libc.getsockname(sock.fileno(), address, ctypes.byref(ctypes.c_uint32(len(address))))
    _family, protocol, bound_index = _SOCKADDR_LL.unpack(address.raw)
    return bool(protocol and bound_index == index)


class Promiscuous:
    """Keeps a changing set of interfaces promiscuous, through a socket that receives nothing."""

    def __init__(self) -> None:
        self._socket = create()
        self._held: set[int] = set()

    def hold(self, is_promiscuous: Mapping[int, bool]) -> None:
        """Holds these interfaces and no others. The mapping says whether each is promiscuous."""
        for index in self._held - is_promiscuous.keys():
            self._change(_PACKET_DROP_MEMBERSHIP, index)
        for index, is_already in is_promiscuous.items():
            # The kernel lets go of one that has left the namespace, though it may be back by now.
            if index in self._held and not is_already:
                self._change(_PACKET_DROP_MEMBERSHIP, index)
            if index not in self._held or not is_already:
                self._change(_PACKET_ADD_MEMBERSHIP, index)
        self._held = set(is_promiscuous)

    def _change(self, change: int, index: int) -> None:
        with contextlib.suppress(OSError):  # the interface has gone meanwhile
            _change_promiscuity(self._socket, change, index)

    def close(self) -> None:
        self._socket.close()


def join_fanout(sock: socket.socket, group: int | None) -> int:
    """Joins this fanout group, or with None a new one. Gives the group's id."""
    # By the hash of the flow, but to another ring if that is full, as one fast flow could make it.
    mode = _PACKET_FANOUT_HASH | _PACKET_FANOUT_FLAG_ROLLOVER
    if group is None:
        mode |= _PACKET_FANOUT_FLAG_UNIQUEID
        group = 0
    # The mode is in the upper 16 bits, and the id in the lower.
    sock.setsockopt(_SOL_PACKET, _PACKET_FANOUT, struct.pack("I", mode << 16 | group))
    return sock.getsockopt(_SOL_PACKET, _PACKET_FANOUT) & 0xFFFF


def take_drops(sock: socket.socket) -> int:
    """Gives the number of frames that the kernel has dropped since the last call."""
    statistics = sock.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, _TPACKET_STATS_V3.size)
    [drops] = _TPACKET_STATS_V3.unpack(statistics)
    return int(drops)
