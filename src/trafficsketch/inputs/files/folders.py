"""A folder stands for the captures in it, as `tcpdump -C` or `dumpcap -b` leaves them."""

import logging
import os
from collections import defaultdict

from trafficsketch.errors import UserError, some_of
from trafficsketch.inputs.files.capture import CaptureFile, NotACaptureError
from trafficsketch.inputs.files.streams import Stream
from trafficsketch.traffic.format.encoding import MAGIC as SKETCH_MAGIC

log = logging.getLogger(__name__)

MAX_ENTRIES = 100_000

_NAMES_SHOWN = 3
_COMPRESSED_SUFFIXES = (".gz", ".zst", ".xz", ".bz2")


class _LeftOutError(Exception):
    """An entry does not count. The message says why, and fits any number of entries."""


def captures_in(folder: str) -> list[str]:
    """Gives the paths of the captures, and warns of everything else in the folder.

    They are in the order of their first packets. Names would not do: a ring of files starts again
    at 0, and logrotate gives the oldest file the highest number. A capture that cannot be read is
    an error, since the totals would lack it.
    """
    first_times: dict[str, int] = {}  # by path
    left_out = defaultdict(list)  # names, by the reason
    inodes: set[tuple[int, int]] = set()
    for name in _names_in(folder):
        path = os.path.join(folder, name)
        try:
            first_time = _first_time(path)
            status = os.stat(path)
            if (status.st_dev, status.st_ino) in inodes:
                raise _LeftOutError("another name of a capture that is counted")
            stem, suffix = os.path.splitext(path)
            if suffix in _COMPRESSED_SUFFIXES and first_times.get(stem) == first_time:
                raise _LeftOutError("a compressed copy of a capture that is counted")
        except _LeftOutError as reason:
            left_out[str(reason)].append(name)
        except OSError as error:
            raise UserError(f"{path} cannot be read: {error.strerror}.") from None
        else:
            first_times[path] = first_time
            inodes.add((status.st_dev, status.st_ino))

    remarks = [f"{some_of(names, _NAMES_SHOWN)} ({reason})" for reason, names in left_out.items()]
    if not first_times:
        others = f", only {'; '.join(remarks)}" if remarks else ""
        raise UserError(f"The folder {folder} has no captures{others}.")
    for remark in remarks:
        log.warning(f"Left out of {folder}: {remark}.")
    return sorted(first_times, key=first_times.__getitem__)


def _names_in(folder: str) -> list[str]:
    names = []
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                names.append(entry.name)
                if len(names) > MAX_ENTRIES:
                    raise UserError(
                        f"The folder {folder} has over {MAX_ENTRIES:,} entries. Split it up."
                    )
    except OSError as error:
        raise UserError(f"{folder} cannot be read: {error.strerror}.") from None
    return sorted(names)


def _first_time(path: str) -> int:
    """Gives the time of a capture's first packet, or 0 if it has none."""
    if os.path.basename(path).startswith("."):
        raise _LeftOutError("hidden")  # such as rsync's draft of the file beside it
    if os.path.isdir(path):
        raise _LeftOutError("a folder, which is read only if it is named")
    if not os.path.isfile(path):
        raise _LeftOutError("not a regular file")
    with Stream(path) as stream:
        if not stream.peek(1):
            if stream.cut_off:  # bzip2 gives nothing until a block of up to 900 kB is whole
                raise _LeftOutError("cut off before anything can be decompressed")
            raise _LeftOutError("empty")
        if stream.peek(len(SKETCH_MAGIC)) == SKETCH_MAGIC:
            # It may well have been made from these very captures.
            raise _LeftOutError("a sketch file, which is read only if it is named")
        try:
            return CaptureFile(stream).first_time() or 0
        except NotACaptureError:
            raise _LeftOutError("not a capture") from None
