"""Sends a trace of `benchmarks.traces` on an interface, as fast as the kernel takes it.

python -m benchmarks.sender INTERFACE TRACE LOOPS

It prints its rate in packets a second.
"""

import ctypes
import os
import socket
import sys
import time

import numpy as np
from numpy.typing import NDArray

_FILE_HEADER_SIZE = 24
_RECORD_HEADER_SIZE = 16
_CAPTURED_LENGTH_AT = _FILE_HEADER_SIZE + 8
_MESSAGES_A_CALL = 1024

# The structures of sendmmsg(2), as far as they are not zero.
_IOVEC = np.dtype([("base", np.uintp), ("length", np.uintp)])
_MMSGHDR = np.dtype([("name", "V16"), ("iov", np.uintp), ("iov_length", np.uintp), ("rest", "V32")])

_libc = ctypes.CDLL(None, use_errno=True)


def frames_in(trace: NDArray[np.uint8]) -> NDArray[np.void]:
    """Gives an iovec for each frame. The generated traces have frames of one size."""
    [size] = np.frombuffer(trace, "<u4", 1, _CAPTURED_LENGTH_AT)
    starts = np.arange(_FILE_HEADER_SIZE, len(trace), _RECORD_HEADER_SIZE + int(size))
    frames = np.zeros(len(starts), _IOVEC)
    frames["base"] = trace.ctypes.data + starts + _RECORD_HEADER_SIZE
    frames["length"] = size
    return frames


def send(sender: socket.socket, frames: NDArray[np.void]) -> None:
    messages = np.zeros(_MESSAGES_A_CALL, _MMSGHDR)
    messages["iov_length"] = 1
    sent = 0
    while sent < len(frames):
        messages["iov"] = frames[sent:].ctypes.data + np.arange(len(messages)) * _IOVEC.itemsize
        count = min(len(messages), len(frames) - sent)
        taken = _libc.sendmmsg(sender.fileno(), ctypes.c_void_p(messages.ctypes.data), count, 0)
        if taken < 0:
            raise SystemExit(f"sendmmsg: {os.strerror(ctypes.get_errno())}")
        sent += taken


def main(interface: str, path: str, loops: str) -> None:
    trace = np.fromfile(path, np.uint8)
    frames = frames_in(trace)
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as sender:
        sender.bind((interface, 0))
        began = time.monotonic()
        for _ in range(int(loops)):
            send(sender, frames)
    print(round(int(loops) * len(frames) / (time.monotonic() - began)))


if __name__ == "__main__":
    main(*sys.argv[1:])
