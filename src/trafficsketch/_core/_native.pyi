from mmap import mmap
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bytes: TypeAlias = bytes | bytearray | memoryview | mmap | NDArray[Any]
_Words: TypeAlias = NDArray[np.uint64]
_Records: TypeAlias = NDArray[np.void]

VECTOR_CODE: str  # the instruction set in use, "unsupported" or "not built"
MAX_RECORD_SIZE: int
LARGEST_DATAGRAM: int
DATAGRAMS_A_CALL: int
PACKET_WEIGHT: int
CAUCHY_SCALE: int

def columns(key: _Words, width: int, items: _Words, out: NDArray[np.int64], /) -> None:
    """Hash each item to its column in one row."""

def signed_columns(key: _Words, width: int, items: _Words, out: NDArray[np.int64], /) -> None:
    """Hash each item for one tug-of-war row. `out` has two rows: the columns and the signs."""

def fold(key: _Words, x: _Words, y: _Words, mixed: bool, out: _Words, /) -> None:
    """Hash each two words to one item."""

def sift(
    rows: _Words,
    heavy: NDArray[np.bool_],
    fold_key: _Words | bytes,
    x: _Words,
    y: _Words,
    z: _Words,
    out: NDArray[np.int64],
    /,
) -> int:
    """List i * len(z) + j for each fold(x[i], y[i] + z[j]) that is heavy in every row.

    With an empty key, the item is y[i] + z[j]. Return how many.
    """

def add_cauchy(
    keys: _Words,
    items: _Words,
    entries: _Words,
    counts: NDArray[np.int64],
    cells: NDArray[np.int64],
    /,
) -> None:
    """In the table of each key, add each count times its entry's variate to its item's cell."""

def parse_frames(buffer: _Bytes, frames: _Records, tunnels: int, out: _Records, /) -> None:
    """Fill a RECORD for each frame."""

def time_range(frames: _Records, /) -> tuple[int, int]:
    """The earliest and the latest time. NumPy is several times slower on such a column."""

def knows_link_type(link_type: int, /) -> bool: ...
def scan_records(
    buffer: _Bytes,
    pcapng: bool,
    big_endian: bool,
    interfaces: _Records,
    time: int,
    frames: _Records,
    /,
) -> tuple[int, int, int]:
    """Fill `frames` from whole records. Return the Stop, the frames found and the bytes used."""

def match_filter(
    program: _Records, link_type: int, buffer: _Bytes, frames: _Records, out: NDArray[np.bool_], /
) -> None:
    """For the frames of one link type, set `out` to whether the program accepts them."""

def select_frames(
    buffer: _Bytes,
    frames: _Records,
    sightings: _Records,
    rules: _Records,
    transit: tuple[_Words, _Words, _Words, _Words, bool] | None,
    /,
) -> tuple[int, int]:
    """Move the frames that count to the front. Count them, and those of links without a rule.

    `transit` has the fields of Transit in selection.h.
    """

def scan_ring(
    ring: _Bytes,
    block_size: int,
    first: int,
    most_blocks: int,
    frames: _Records,
    sightings: _Records = ...,
    /,
) -> tuple[int, int, int]:
    """Fill `frames` from the blocks that are ready. Count blocks, frames and unfilled slots."""

def release_ring(ring: _Bytes, block_size: int, first: int, blocks: int, /) -> None: ...
def receive_datagrams(descriptor: int, room: _Bytes, /) -> list[tuple[bytes, int, bytes]]:
    """Give the sender's address, its port and the payload of datagrams that wait on a socket.

    Each needs LARGEST_DATAGRAM bytes of `room` on its way, and at most DATAGRAMS_A_CALL are taken.
    """

class Accumulator:
    """Counts frames into cells, through a cache. Pass the same cells until `flush`."""

    def __new__(
        cls,
        tables: _Records,
        id_keys: _Words,
        flows: _Records,
        identities: _Records,
        distinct: _Records,
        sizes_first_cell: int,
        cell_count: int,
        cache_limit: int,
        sample_size: int,
        seed: int,
        /,
    ) -> Accumulator: ...
    def count(
        self,
        buffer: _Bytes,
        frames: _Records,
        tunnels: int,
        cells: NDArray[np.int64],
        totals: _Words,
        /,
    ) -> None: ...
    def count_records(
        self, records: _Records, cells: NDArray[np.int64], totals: _Words, /
    ) -> None: ...
    def flush(self, cells: NDArray[np.int64], /) -> tuple[bytes, float, float]:
        """Return the flow sample: an array of FLOW, its threshold and its grain."""
