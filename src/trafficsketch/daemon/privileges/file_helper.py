"""A small process that opens the settings' files for a reload, which the daemon's user may not.

It is given its list of files at the start. All that it takes after that is a place in the list, so
whoever takes over the daemon cannot make it open anything else.

Every message is one byte. The daemon sends a file's place in the list. The helper answers with _OK
and the open descriptor, or with the errno.
"""

import array  # noqa: F401  Python 3.15 would import it for send_fds, after root is given up
import contextlib
import errno
import os
import socket
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from trafficsketch.daemon.privileges.user import CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH, User, become

_OK = b"\0"


class FileHelper:
    """Starts the helper, and asks it for files. Make it while the process is still root."""

    def __init__(self, user: User, paths: Iterable[Path]) -> None:
        self._paths = list(paths)
        self._socket, theirs = socket.socketpair()
        arguments = [str(argument) for argument in (user.uid, user.gid, *self._paths)]
        with theirs:
            self._process = subprocess.Popen(
                # -B writes no bytecode, and -P imports nothing from the current folder.
                [sys.executable, "-BPm", __name__, *arguments],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the daemon. This ends when that does.
            )
        self._socket.recv(1)  # it has given up root

    def open(self, path: Path) -> int:
        """Gives a descriptor for reading."""
        # The path may not be in the list, or the helper may have gone.
        with contextlib.suppress(ValueError, ConnectionError):
            self._socket.send(bytes([self._paths.index(path)]))
            answer, descriptors, *_ = socket.recv_fds(self._socket, bufsize=1, maxfds=1)
            if descriptors:
                return descriptors[0]
            if answer:
                [error_number] = answer
                raise OSError(error_number, os.strerror(error_number))
        raise OSError(errno.EACCES, "the daemon has given up root, so this needs a restart")


def _serve(uid: str, gid: str, *paths: str) -> None:
    """Runs in the helper, whose standard input is its socket to the daemon."""
    with contextlib.suppress(OSError):  # the daemon fails in the same way, and says so
        become(int(uid), int(gid), [CAP_DAC_READ_SEARCH, CAP_DAC_OVERRIDE])
    with socket.socket(fileno=0) as daemon, contextlib.suppress(ConnectionError):
        daemon.send(_OK)
        while request := daemon.recv(1):
            [place] = request
            try:
                descriptor = os.open(paths[place], os.O_RDONLY | os.O_NONBLOCK)
            except OSError as error:
                daemon.send(bytes([error.errno or errno.EIO]))
            else:
                socket.send_fds(daemon, [_OK], [descriptor])
                os.close(descriptor)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
