"""An interface's speed, as `ethtool` shows it. See linux/ethtool.h."""

import ctypes
import fcntl
import os
import socket
import struct
from typing import Any

_SIOCETHTOOL = 0x8946
_IFREQ = struct.Struct("16sP16x")  # name, address of the command
_ETHTOOL_GSET = 1
_ETHTOOL_GDRVINFO = 3
_ETHTOOL_CMD = struct.Struct("12xH14xH14x")  # the low and the high half of the megabits a second
_ETHTOOL_DRVINFO = struct.Struct("4x32s160x")  # driver
_SPEED_UNKNOWN = 0xFFFFFFFF

# The adapters of virtual machines that pass for hardware, and state a speed that limits nothing.
_VIRTUAL_DRIVERS = (b"vmxnet3", b"hv_netvsc")


def speed_of(sock: socket.socket, name: str) -> int | None:
    """Gives bits a second. Any socket in the interface's namespace will do."""
    try:
        low, high = _ask(sock, name, _ETHTOOL_GSET, _ETHTOOL_CMD)
        [driver] = _ask(sock, name, _ETHTOOL_GDRVINFO, _ETHTOOL_DRVINFO)
    except OSError:
        return None
    megabits: int = high << 16 | low
    if megabits in (0, _SPEED_UNKNOWN) or driver.rstrip(b"\0") in _VIRTUAL_DRIVERS:
        return None
    return megabits * 10**6


def _ask(sock: socket.socket, name: str, command: int, answer: struct.Struct) -> tuple[Any, ...]:
    buffer = ctypes.create_string_buffer(struct.pack("I", command), answer.size)
    fcntl.ioctl(sock, _SIOCETHTOOL, _IFREQ.pack(os.fsencode(name), ctypes.addressof(buffer)))
    return answer.unpack(buffer.raw)
