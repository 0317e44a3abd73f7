"""Which sketches a summary has, where their cells lie, and how the secret seeds them.

A summary is one array of cells, and a cell is two 64-bit numbers. In a CountMin or a tree those are
packets and bytes. Each sketch has a region of the array. The C core writes the cells and Python
reads them, so both take their hash keys and positions from here. docs/format.md specifies it all.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch._core import DISTINCT, IDENTITIES, MAX_DEPTH, TABLE, TUG, Field
from trafficsketch.sketches import CountMin, DistinctSample, DyadicCountMin, TugOfWar
from trafficsketch.sketches._internal import (
    Words,
    counters_of,
    delta_of,
    derive_words,
    epsilon_of,
    levels_of,
    rank_key_of,
    row_keys_of,
    without_counters,
)
from trafficsketch.traffic.addresses import ADDRESS_BITS, End
from trafficsketch.traffic.summary.derived_keys import DerivedKeys, derive
from trafficsketch.traffic.summary.id_keys import IdKeys

# What the file commands use unless given a secret, so that their results can be reproduced.
PUBLIC_SECRET = b"trafficsketch public secret"

STRIDES = (1, 2, 4, 8)
MIN_WIDTH = 64
MAX_CELLS = 1 << 26

CELL_SIZE = 16  # bytes

# A port is counted with its protocol above it. Few protocols are in use, so two levels will do.
PORT_BITS = 24
PORT_STRIDE = 12

FLOW_TUG_WIDTH = 2048
FLOW_TUG_DEPTH = 3
# One wide row has less noise than the median of several narrow ones.
PACKET_TUG_WIDTH = 1 << 17
PACKET_TUG_DEPTH = 1

PACKET_SAMPLE_SIZE = 1024
PACKET_TUG = "packet_tug"
PACKET_SAMPLE = "packet_sample"
# A point with `nat` has those two a second time, of ids that leave out addresses and ports.
NAT_TUG = "nat_tug"
NAT_SAMPLE = "nat_sample"
NAT_TWINS = {NAT_TUG: PACKET_TUG, NAT_SAMPLE: PACKET_SAMPLE}
# Its one cell counts the IP packets that went into them, so a sum knows whether that is all.
NAT_PACKETS = "nat_packets"
PACKET_SECTIONS = frozenset([PACKET_TUG, PACKET_SAMPLE, *NAT_TWINS, NAT_PACKETS])

# These two are as in the core.
SIZE_BITS = 14  # of a packet's length
DISTINCT_SIZE = 4096

# A distinct sample has one run of cells, and that of pairs two more for its addresses.
DISTINCT_RUNS = {"sources": 1, "destinations": 1, "flows": 1, "pairs": 3}
DISTINCT_SECTIONS = frozenset(f"distinct_{name}" for name in DISTINCT_RUNS)

# This one section is a list of flows, and has no cells.
FLOW_SAMPLE = "flow_sample"

# A summary may come without these, and a sum then keeps count of the gap. Any other section that is
# absent is empty. A new section belongs here, since older files and senders do not have it.
OPTIONAL_SECTIONS = DISTINCT_SECTIONS | {FLOW_SAMPLE}

# The tug-of-war sketches and the packet sizes have single counters, which lie two to a cell.
_COUNTERS_PER_CELL = 2
_SIZE_CELLS = (1 << SIZE_BITS) // _COUNTERS_PER_CELL
# These are the large regions that do not depend on the shape.
_FIXED_CELLS = (
    PACKET_TUG_WIDTH // _COUNTERS_PER_CELL
    + _SIZE_CELLS
    + DISTINCT_SIZE * sum(DISTINCT_RUNS.values())
)

_FINGERPRINT_SIZE = 8
PUBLIC_FINGERPRINT = derive(PUBLIC_SECRET, "fingerprint")[:_FINGERPRINT_SIZE]
_SEED_SIZE = 16
_ITEM_BITS = 64  # of a CountMin


def address_field(end: End, version: int) -> Field:
    return Field[f"{end.name}_IPV{version}"]


def port_field(end: End) -> Field:
    return Field[f"{end.name}_PORT"]


@dataclass(frozen=True, slots=True)
class Shape:
    """A shape is the size of each CountMin, and the bits from one level of a tree to the next."""

    width: int = 4096
    depth: int = 4
    stride: int = 8

    @property
    def epsilon(self) -> float:
        return epsilon_of(self.width)

    @property
    def delta(self) -> float:
        return delta_of(self.depth)

    @property
    def most_cells(self) -> int:
        """A summary has about this many cells. Exact levels make it a little less."""
        address_levels = len(End) * sum(ADDRESS_BITS.values()) // self.stride
        port_levels = len(End) * PORT_BITS // PORT_STRIDE
        count_mins = len((Field.PAIR, Field.SERVICE, Field.FLOW))
        tables = address_levels + port_levels + count_mins
        return tables * self.width * self.depth + _FIXED_CELLS

    def check(self) -> None:
        if self.width < MIN_WIDTH or not 1 <= self.depth <= MAX_DEPTH or self.stride not in STRIDES:
            raise ValueError(f"no summary has {self}")
        if (cells := self.most_cells) > MAX_CELLS:
            raise ValueError(
                f"a summary of this shape takes up to {cells * CELL_SIZE >> 20:,} MiB, and the "
                f"limit is {MAX_CELLS * CELL_SIZE >> 20:,}. Lower width or depth, or raise stride"
            )


class Kind(Enum):
    """A region's kind decides how its cells are stored, checked and merged."""

    COUNTS = auto()  # counters that are never negative
    SIGNED = auto()  # a tug-of-war
    SAMPLE = auto()  # the packet sample
    DISTINCT = auto()  # a distinct sample


class Region(NamedTuple):
    """A region is the cells that one section of an encoded summary holds."""

    name: str
    cells: slice
    kind: Kind


class FieldSketch(NamedTuple):
    """This is one CountMin or tree of a summary."""

    name: str
    field: Field
    sketch: CountMin | DyadicCountMin  # has the hashes, but no counters of its own
    cells: slice

    @property
    def key(self) -> str:
        """This is the same for the IPv4 and the IPv6 tree of an address."""
        return self.name.partition("_ipv")[0]

    @property
    def first_row_size(self) -> int:
        """Like every row, the first one sums to the sketch's total."""
        if isinstance(self.sketch, DyadicCountMin):
            top = levels_of(self.sketch)[0]
            if top.is_exact:
                return top.size
        return self.sketch.width

    def for_core(self) -> list[NDArray[np.void]]:
        """Describes the CountMin as one table, or the tree as a table for each level."""
        if isinstance(self.sketch, CountMin):
            return [self._core_table(_ITEM_BITS, 0, row_keys_of(self.sketch))]
        tables = []
        for level in levels_of(self.sketch):
            table = self._core_table(level.length, level.start, level.keys)
            table["fold"] = level.fold_key
            tables.append(table)
        return tables

    def _core_table(self, prefix_length: int, start: int, keys: Words | None) -> NDArray[np.void]:
        table = np.zeros(1, TABLE)
        table["field"] = self.field
        table["prefix_length"] = prefix_length
        table["first_cell"] = self.cells.start + start
        table["width"] = self.sketch.width
        if keys is not None:  # an exact level keeps a depth of 0
            table["depth"] = len(keys)
            table["rows"][0, : len(keys)] = keys
        return table


class Tug(NamedTuple):
    """This is one tug-of-war sketch of a summary."""

    sketch: TugOfWar  # has the hashes, but no counters of its own
    cells: slice

    def for_core(self) -> NDArray[np.void]:
        tug = np.zeros(1, TUG)
        tug["first_cell"] = self.cells.start
        tug["width"] = self.sketch.width
        tug["depth"] = self.sketch.depth
        tug["rows"][0, : self.sketch.depth] = row_keys_of(self.sketch)
        return tug


class Distinct(NamedTuple):
    """This is one distinct sample of a summary."""

    sample: DistinctSample  # has the hash, but no entries of its own
    cells: slice


class Layout:
    """A layout is all that follows from a shape and a secret.

    Summaries can be added exactly when their shapes and secrets are the same. Their flow samples
    may differ in size. Without a `sample_size`, a sum takes that of its largest part.
    """

    def __init__(
        self,
        shape: Shape,
        secret: bytes | DerivedKeys,
        sample_size: int | None = None,
        is_drawn: bool = False,
    ) -> None:
        """A secret `is_drawn` if a daemon has made it up. Files then carry its keys."""
        shape.check()
        self.shape = shape
        self.sample_size = sample_size
        self.is_drawn = is_drawn
        self._secret = secret
        self._derived: dict[str, bytes] = {}
        self.fingerprint = self.derive("fingerprint")[:_FINGERPRINT_SIZE]
        self.id_keys = IdKeys.from_seed(self.seed("ids"))

        # Each step below reserves the next cells, so their order is that of the regions.
        self.regions: list[Region] = []
        self.cell_count = 0
        self.sections = {field: self._add_section(field) for field in Field}
        self.flow_tug = self._add_tug("flow_tug", FLOW_TUG_WIDTH, FLOW_TUG_DEPTH)
        self.packet_tug = self._add_tug(PACKET_TUG, PACKET_TUG_WIDTH, PACKET_TUG_DEPTH)
        # The sample's extra cell is for the size of the largest packet.
        self.packet_sample = self._reserve(PACKET_SAMPLE, PACKET_SAMPLE_SIZE + 1, Kind.SAMPLE)
        self.packet_sizes = self._reserve("sizes", _SIZE_CELLS, Kind.COUNTS)
        self.distinct = {
            name: self._add_distinct(f"distinct_{name}", runs)
            for name, runs in DISTINCT_RUNS.items()
        }
        self.nat_packets = self._reserve(NAT_PACKETS, 1, Kind.COUNTS)
        self.nat_tug = self._add_tug(NAT_TUG, PACKET_TUG_WIDTH, PACKET_TUG_DEPTH)
        self.nat_sample = self._reserve(NAT_SAMPLE, PACKET_SAMPLE_SIZE + 1, Kind.SAMPLE)
        self.keys = DerivedKeys(dict(self._derived))  # all that the sections depend on

    def derive(self, purpose: str) -> bytes:
        """Returns a key for one purpose, which tells nothing of the secret or of other keys."""
        secret = self._secret
        key = (
            secret.key_for(purpose) if isinstance(secret, DerivedKeys) else derive(secret, purpose)
        )
        self._derived[purpose] = key
        return key

    def seed(self, name: str) -> int:
        return int.from_bytes(self.derive(f"seed/{name}")[:_SEED_SIZE], "little")

    def core_tables(self) -> NDArray[np.void]:
        """Describes the CountMins and the trees for the core."""
        sections = self.sections.values()
        return np.concatenate([table for section in sections for table in section.for_core()])

    def core_identities(self, nat: bool = False) -> NDArray[np.void]:
        """Tells the core how to make a packet's ids of one kind, and where to count them."""
        plan = np.zeros(1, IDENTITIES)
        plan["tug"] = (self.nat_tug if nat else self.packet_tug).for_core()
        plan["sample_first_cell"] = (self.nat_sample if nat else self.packet_sample).start
        plan["sample_size"] = PACKET_SAMPLE_SIZE
        plan["keys"] = derive_words(self.seed("ids"), "packet", plan["keys"].size)
        return plan

    def core_distinct(self) -> NDArray[np.void]:
        """Describes the distinct samples for the core."""
        samples = [(cells.start, rank_key_of(sample)) for sample, cells in self.distinct.values()]
        return np.array(samples, DISTINCT)

    def _new_sketch(self, field: Field, seed: int) -> CountMin | DyadicCountMin:
        shape = self.shape
        match field:
            case Field.SOURCE_IPV4 | Field.DESTINATION_IPV4:
                return DyadicCountMin(ADDRESS_BITS[4], shape.width, shape.depth, seed, shape.stride)
            case Field.SOURCE_IPV6 | Field.DESTINATION_IPV6:
                return DyadicCountMin(ADDRESS_BITS[6], shape.width, shape.depth, seed, shape.stride)
            case Field.SOURCE_PORT | Field.DESTINATION_PORT:
                return DyadicCountMin(PORT_BITS, shape.width, shape.depth, seed, PORT_STRIDE)
            case Field.PAIR | Field.SERVICE | Field.FLOW:
                return CountMin(shape.width, shape.depth, seed)

    def _add_section(self, field: Field) -> FieldSketch:
        name = field.name.lower()
        sketch = self._new_sketch(field, self.seed(name))
        cells = self._reserve(name, len(counters_of(sketch)), Kind.COUNTS)
        return FieldSketch(name, field, without_counters(sketch), cells)

    def _add_tug(self, name: str, width: int, depth: int) -> Tug:
        sketch = TugOfWar(width, depth, self.seed(name))
        cells = self._reserve(name, width * depth // _COUNTERS_PER_CELL, Kind.SIGNED)
        return Tug(without_counters(sketch), cells)

    def _add_distinct(self, name: str, runs: int) -> Distinct:
        cells = self._reserve(name, runs * DISTINCT_SIZE, Kind.DISTINCT)
        return Distinct(DistinctSample(DISTINCT_SIZE, self.seed(name)), cells)

    def _reserve(self, name: str, size: int, kind: Kind) -> slice:
        cells = slice(self.cell_count, self.cell_count + size)
        self.regions.append(Region(name, cells, kind))
        self.cell_count += size
        return cells
