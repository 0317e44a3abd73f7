"""Writes sketch files. A regular file is replaced as a whole, or not at all."""

import contextlib
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

from trafficsketch.errors import UserError
from trafficsketch.traffic.format import encoding
from trafficsketch.traffic.format.encoding import Labelled
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.span import window_start
from trafficsketch.traffic.windows.window import OpenWindow, PackedWindow

STANDARD_OUTPUT = "-"


class _Place(NamedTuple):
    """This is where an encoded window lies in the spool."""

    checksum: bytes  # flow samples merge by chance, so they do it in an order that never varies
    offset: int
    size: int


def write_sketch_file(
    path: str, windows: Iterable[PackedWindow], layout: Layout, length: int
) -> int:
    """Writes one summary for each window of `length`, in order, and returns how many.

    The windows may come in any order, so they wait on disk until all are there.
    """
    import tempfile  # which imports lzma and bz2

    with _writing(path) as target:
        # Not in /tmp if it can be helped, which is often memory.
        spool = tempfile.TemporaryFile(dir=target.parent if target else None)  # noqa: SIM115
        with spool:
            places = _spool(windows, spool, layout, length)
            starts = sorted(places) or [0]  # a file always has a summary, to say what it is
            # Only now, so that a kill while the inputs are read leaves no draft behind.
            with _output(path, target) as output:
                for start in starts:
                    window = _merged(spool, places.get(start, []), layout, start, start + length)
                    output.write(_encode(window, layout, last=start == starts[-1]))
    return len(places)


def write_summaries(path: str, summaries: Iterable[bytes]) -> None:
    """Writes a sketch file whose summaries are already encoded, and in order."""
    with _writing(path) as target, _output(path, target) as output:
        output.writelines(summaries)


@contextlib.contextmanager
def _writing(path: str) -> Iterator[Path | None]:
    """Gives the file to replace, or None for the likes of a pipe. It words the errors."""
    is_file = path != STANDARD_OUTPUT and (os.path.isfile(path) or not os.path.exists(path))
    if os.path.isdir(path):
        raise UserError(f"{path} cannot be written: it is a folder.")
    try:
        yield Path(os.path.realpath(path)) if is_file else None
    except BrokenPipeError:
        sys.exit(1)
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}.") from None


def _spool(
    windows: Iterable[PackedWindow], spool: IO[bytes], layout: Layout, length: int
) -> dict[int, list[_Place]]:
    """Gives the places of what belongs in each window of `length`, by its start."""
    places = defaultdict(list)
    for window in windows:
        if window.span.covered or window.totals.packets:
            data = _encode(window, layout)
            place = _Place(data[-encoding.CHECKSUM_SIZE :], spool.tell(), len(data))
            places[window_start(window.span.start, length)].append(place)
            spool.write(data)
    return places


def _encode(window: PackedWindow, layout: Layout, last: bool = False) -> bytes:
    bare = replace(window, contributions=(), missing=(), by_pattern=False)
    return encoding.encode(Labelled("", "", bare, last), layout)


def _merged(
    spool: IO[bytes], places: list[_Place], layout: Layout, start: int, end: int
) -> PackedWindow:
    def read(place: _Place) -> PackedWindow:
        spool.seek(place.offset)
        return encoding.decode(spool.read(place.size), layout).window

    if len(places) == 1:  # as nearly always, and then it need not be unpacked
        window = read(places[0])
        return replace(window, span=replace(window.span, start=start, end=end))
    total = OpenWindow.empty(layout, start, end)
    is_live = bool(places)
    missing: set[str] = set()
    for place in sorted(places):
        window = read(place)
        is_live &= window.is_live
        missing.update(window.missing)
        total.add(window, live=is_live)
    return replace(total.packed(), missing=tuple(sorted(missing)), is_live=is_live)


def _output(path: str, target: Path | None) -> contextlib.AbstractContextManager[IO[bytes]]:
    """Opens a draft of the `target`, or else whatever is at `path`, such as a pipe."""
    if target:
        return _replacing(target)
    if path == STANDARD_OUTPUT:
        return open(sys.stdout.fileno(), "wb", closefd=False)
    return open(path, "wb")


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[IO[bytes]]:
    """Whatever happens, `target` is afterwards either as it was or complete."""
    draft = target.with_name(f".trafficsketch-{os.urandom(4).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                os.fchmod(file.fileno(), target.stat().st_mode & 0o777)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
