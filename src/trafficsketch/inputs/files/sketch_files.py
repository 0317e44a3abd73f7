"""Reads sketch files, which are encoded summaries, one after another."""

import contextlib
from collections.abc import Iterator

from trafficsketch.errors import UserError
from trafficsketch.inputs.files.streams import Stream
from trafficsketch.traffic.format import encoding
from trafficsketch.traffic.format.checking import unpack
from trafficsketch.traffic.format.encoding import Header, UnlikeError
from trafficsketch.traffic.summary.compression import FormatError
from trafficsketch.traffic.summary.derived_keys import DerivedKeys
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.summary.packing import Piece
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import MEBIBYTE

_LARGEST_WITH_KEYS = 256 * MEBIBYTE

_ADVICE = {
    "secret": "Give --secret-file as it was when the file was made.",
    "format version": "Upgrade trafficsketch.",
}


@contextlib.contextmanager
def _as_user_errors(stream: Stream, number: int) -> Iterator[None]:
    """Turns a fault in the summary with this number into an error that names the file."""
    try:
        yield
    except UnlikeError as error:
        advice = _ADVICE.get(error.parameter, "Only sketches of one shape can be added.")
        raise UserError(f"{stream.name} {error}. {advice}") from None
    except FormatError as error:
        raise UserError(f"{stream.name} is damaged: summary {number:,} {error}.") from None


def first_header(stream: Stream) -> Header | None:
    """Gives the header of the first summary, or None if this is no sketch file."""
    if stream.peek(len(encoding.MAGIC)) != encoding.MAGIC:
        return None
    with _as_user_errors(stream, 1):
        return encoding.decode_header(stream.peek(encoding.HEADER_SIZE))


def keys_of(stream: Stream, header: Header) -> DerivedKeys | None:
    """Gives the keys that the first summary carries, if it is from a daemon without a secret."""
    if header.size > _LARGEST_WITH_KEYS:
        return None
    with contextlib.suppress(FormatError):  # reading the file will say what is wrong with it
        return encoding.keys_in(stream.peek(header.size))
    return None


def read_windows(stream: Stream, layout: Layout) -> Iterator[tuple[PackedWindow, list[Piece]]]:
    """Gives each window with its cells, checked. A file without its last summary is damaged."""
    number = 1
    last = False
    while (start := stream.peek(encoding.HEADER_SIZE)) or stream.cut_off or not last:
        with _as_user_errors(stream, number):
            header = encoding.decode_header(start)
            header.require_like(layout)
            labelled = encoding.decode(stream.read(header.size), layout)
            window = labelled.window
            last = labelled.last
            unpacked = unpack(layout, window.sections, window.totals, window.gaps)
        yield window, unpacked
        number += 1
